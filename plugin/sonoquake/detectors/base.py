"""The contract of a detector: a bank of rows, one for each sensor, fed in blocks.

A detector never sees a gap, an overlap or a change of rate; the engine resets the row instead. Samples are counted
from 1970, so frames can start at multiples of their hop wherever the data began. The triggers must not depend on
how the samples were cut into blocks, on the other rows, or on data older than `memory_s`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sonoquake_schemas.records import Verdict
from sonoquake_schemas.waveforms import Example, Samples

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

Rows = NDArray[np.int64]


@dataclass(frozen=True, slots=True)
class Trigger:
    """`onset` and `end` are sample counts. `declared` is the count of samples that had to be seen to know it."""

    row: int
    onset: int
    declared: int
    strength: float
    end: int | None = None
    verdict: Verdict | None = None
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Context:
    """What a detector may need besides its parameters."""

    false_alarms_per_day: float | None = None
    model: Model | None = None
    templates: Sequence[Example] = ()


class Detector(ABC):
    """A constructor raises InputError for bad parameters, and `RateTooLow` for data that it cannot work on."""

    name: ClassVar[str]
    components: int = 1
    """1: blocks are [row, sample] of the vertical. 3: [row, component, sample], with zeros for a missing one."""
    warmup_s: float = 3.0
    """The time from a reset to the first possible trigger."""
    latency_s: float = 1.0
    """The longest time from an onset to its trigger."""
    memory_s: float = 300.0
    """Data older than this no longer changes a trigger."""

    @abstractmethod
    def __init__(self, rate_hz: float, parameters: Mapping[str, float | str], context: Context) -> None: ...

    @abstractmethod
    def reset(self, row: int, seed_id: str, first: int) -> None:
        """Start a row afresh, growing the bank if need be. `first` is the count of the next sample."""

    @abstractmethod
    def feed(self, rows: Rows, block: Samples) -> list[Trigger]:
        """Take the next raw samples of distinct rows. The block is contiguous, finite and must not be changed."""

    @abstractmethod
    def state(self, row: int) -> dict[str, NDArray[Any]]:
        """A copy of all that the row remembers."""

    @abstractmethod
    def restore(self, row: int, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue a row that has been reset from `state`."""

    def finish(self, row: int) -> list[Trigger]:
        """The triggers still pending when the row's data ends."""
        return []

    def habit(self, row: int) -> Any:
        """Small JSON of what the row took hours to learn, such as its threshold. It outlives gaps and restarts."""
        return None

    def adopt(self, row: int, habit: Any) -> None:  # noqa: B027
        """Give a row that has just been reset an earlier `habit`."""


class RateTooLow(ValueError):
    """The channel is sampled too slowly for this detector's band."""
