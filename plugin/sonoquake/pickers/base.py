"""The contract of a picker: a pure function of a window round a detection.

The engine looks at each detection once for each of `looks_s`, in order of data time on that sensor. The first look
is early, so that P leaves at once; later ones find S. A first look that yields nothing ends the detection,
unless it is `Undecided`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from sonoquake_schemas import ids
from sonoquake_schemas.records import Detection, Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Window


class Undecided(list[Pick]):
    """No pick yet, from a first look that wants to see more."""


class Picker(ABC):
    name: ClassVar[str]
    before_s: float = 10.0
    """A window starts this long before the detection, or later where the data does."""
    looks_s: tuple[float, ...] = (2.0,)
    """The windows end this long after the detection, or earlier where the data does."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def pick(self, window: Window, detection: Detection, look: int, known: Sequence[Pick]) -> list[Pick]:
        """The new picks. `known` are the sensor's picks of the last minute, oldest first; none is returned again."""

    @abstractmethod
    def search(self, window: Window, phase: str, time: float, tolerance_s: float) -> Pick | None:
        """The onset of a phase that a location predicts at `time`, if there is one.

        The window starts `before_s` before `time`, and ends `tolerance_s` plus the first look after it.
        """

    def identify(self, seed_id: str, phase: str, time: float) -> tuple[str, str, str, float]:
        """The first four fields of a pick, with its time to the millisecond."""
        time = round(time, 3)
        return ids.pick_id(self.settings.instance, seed_id, phase, time), seed_id, phase, time
