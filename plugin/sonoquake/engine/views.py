"""What the engine shows to whatever works across stations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from sonoquake_schemas.records import Change
from sonoquake_schemas.waveforms import Window


class Waveforms(Protocol):
    """The buffered data, up to the network's clock and `buffer_s` back. Sensors are named by their vertical."""

    def sensors(self) -> Sequence[str]:
        """Every sensor seen so far, sorted. Some may not have started yet at the clock's time: ask `alive`."""

    def window(self, seed_id: str, start: float, end: float, around: float | None = None) -> Window | None:
        """The gapless part of the span that holds `around`, else the longest. Any channel names its sensor."""

    def vertical(self, seed_id: str, start: float, end: float) -> Window | None:
        """As `window`, but one component only. Its samples are the buffer's own, to be used at once."""

    def alive(self, seed_id: str, time: float) -> bool:
        """Whether the sensor had sound data at `time` and could have picked: only then is its silence evidence."""

    def sick(self, seed_id: str, time: float) -> bool:
        """Whether the sensor's picks at `time` are to be left out of association."""

    def set_sick(self, seed_id: str, time: float, sick: bool) -> None: ...


class Watcher(Protocol):
    """Work at regular steps of data time: the noise monitor, a beam, a network's matched filter."""

    period_s: float

    def step(self, now: float, waveforms: Waveforms, changes: Sequence[Change]) -> list[Change]:
        """Called at each multiple of `period_s` that has data before it, with the changes since the last call.

        It is called once more, at the next multiple, when the data ends. New picks in the result go to association.
        """
