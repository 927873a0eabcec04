"""What the built-in detectors share: state in arrays by row, a threshold for each row, and threads for large blocks."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, ClassVar

import numba
import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors.base import Context, Detector, RateTooLow, Rows, Trigger
from sonoquake.detectors.budget import Budget
from sonoquake.parameters import parse_parameters
from sonoquake.signal.filters import Floats
from sonoquake.signal.lanes import WIDTH
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Samples

PIECE_SAMPLES = 65_536
"""Blocks are worked through in pieces of this size, which stay in the processor's cache."""
THREAD_SAMPLES = 4_000_000
"""A block of this size is shared between threads."""
_LONGEST_S = 3600.0


class Bank(Detector):
    """A subclass has `PRESETS` of a dataclass with a `threshold`, declares its state in `prepare`, and has `run`.

    `run` must use `self.memory["threshold"][row]`, which a false-alarm budget changes.
    """

    PRESETS: ClassVar[Mapping[str, Any]]
    MAY_BE_ZERO: ClassVar[tuple[str, ...]] = ()
    """Every other number among the parameters must be positive."""
    FORMS: ClassVar[Mapping[str, float]] = {}
    """The choices of a parameter `form`, each with its own default threshold."""
    lowest_rate_hz: ClassVar[float] = 1.0
    rest: float = 0.0
    """The level of the statistic in plain noise. Thresholds lie above it."""
    grows_with_size = False
    """Whether the statistic grows with an event's amplitude. Only then can a budget tell bursts from earthquakes."""
    is_twin = False
    """Whether this bank only serves another's budget."""

    def __init__(self, rate_hz: float, parameters: Mapping[str, float | str], context: Context) -> None:
        self.parameters = parse_parameters(self.name, self.PRESETS, parameters)
        self._check_parameters()
        if "form" in parameters and "threshold" not in parameters:
            self.parameters = dataclasses.replace(self.parameters, threshold=self.FORMS[self.parameters.form])
        if rate_hz < self.lowest_rate_hz:
            raise RateTooLow(f"{self.name} needs at least {self.lowest_rate_hz:g} samples a second")
        self.rate_hz, self.given, self.context = rate_hz, dict(parameters), context
        self.memory: dict[str, NDArray[Any]] = {}
        self.keep("count", dtype=np.int64)
        self.keep("first", dtype=np.int64)
        self.keep("threshold")
        self.prepare()
        self.require(self.parameters.threshold > self.rest, f"threshold must be above {self.rest:g}")
        self._budget = Budget(self, context.false_alarms_per_day) if context.false_alarms_per_day else None

    @abstractmethod
    def prepare(self) -> None:
        """Turn the parameters into samples, and `keep` the state."""

    @abstractmethod
    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        """Take a block that is not empty. `self.memory["count"][row]` is the count of its first sample."""

    def keep(self, name: str, *shape: int, dtype: Any = np.float64) -> str:
        """Declare state: `self.memory[name][row]` has this shape, and is zero after a reset."""
        self.memory[name] = np.zeros((1, *shape), dtype)
        return name

    def require(self, condition: bool, rule: str) -> None:
        if not condition:
            raise InputError(f"The parameters of {self.name} do not fit: {rule}.")

    def reset(self, row: int, seed_id: str, first: int) -> None:
        for name, array in self.memory.items():
            if row >= len(array):
                array = self.memory[name] = np.concatenate([array, np.zeros((row + 1, *array.shape[1:]), array.dtype)])
            array[row] = 0
        self.memory["count"][row] = self.memory["first"][row] = first
        self.memory["threshold"][row] = self.parameters.threshold
        if self._budget:
            self._budget.reset(row, seed_id, first)

    def feed(self, rows: Rows, block: Samples) -> list[Trigger]:
        if not block.size:
            return []
        return self._budget.feed(rows, block, self._share) if self._budget else self._share(rows, block)

    def _share(self, rows: Rows, block: Samples) -> list[Trigger]:
        if block.size <= PIECE_SAMPLES:
            return self._advance(rows, block)
        threads = min(numba.config.NUMBA_NUM_THREADS, len(rows) // WIDTH, 2 * block.size // THREAD_SAMPLES)
        if threads < 2:
            return self._in_pieces(rows, block)
        with ThreadPoolExecutor(threads) as pool:
            parts = pool.map(self._in_pieces, np.array_split(rows, threads), np.array_split(block, threads))
            return [trigger for part in parts for trigger in part]

    def state(self, row: int) -> dict[str, NDArray[Any]]:
        own = {name: array[row, ...].copy() for name, array in self.memory.items()}
        return own | self._budget.state(row) if self._budget else own

    def restore(self, row: int, state: Mapping[str, NDArray[Any]]) -> None:
        for name, array in self.memory.items():
            array[row] = state[name]
        if self._budget:
            self._budget.restore(row, state)

    def habit(self, row: int) -> Any:
        return self._budget.habit(row) if self._budget else None

    def adopt(self, row: int, habit: Any) -> None:
        if self._budget:
            self._budget.adopt(row, habit)

    def sweep(self, samples: Samples, thresholds: Floats) -> Iterable[Rows]:
        """The onsets in one record, as indices, for each threshold. It uses up row 0, which names the sensor."""
        for threshold in thresholds:
            self.reset(0, "", 0)
            self.memory["threshold"][0] = threshold
            triggers = self._in_pieces(np.zeros(1, np.int64), samples[None])
            yield np.array([trigger.onset for trigger in triggers], np.int64)

    def _in_pieces(self, rows: Rows, block: Samples) -> list[Trigger]:
        height = max(WIDTH, PIECE_SAMPLES // block[0].size // WIDTH * WIDTH)
        length = max(1, PIECE_SAMPLES // block[:height, ..., 0].size)
        triggers = []
        for top in range(0, len(rows), height):
            for start in range(0, block.shape[-1], length):
                piece = np.ascontiguousarray(block[top : top + height, ..., start : start + length])
                triggers += self._advance(rows[top : top + height], piece)
        return triggers

    def _advance(self, rows: Rows, block: Samples) -> list[Trigger]:
        triggers = self.run(rows, block)
        self.memory["count"][rows] += block.shape[-1]
        return triggers

    def _check_parameters(self) -> None:
        values = dataclasses.asdict(self.parameters)
        for name, value in values.items():
            if isinstance(value, bool | str):
                continue
            if name in self.MAY_BE_ZERO:
                self.require(value >= 0, f"{name} must not be negative")
            else:
                self.require(value > 0, f"{name} must be above 0")
            self.require(value <= 1e6, f"{name} must be at most a million")
            self.require(not name.endswith("_s") or value <= _LONGEST_S, f"{name} must be at most {_LONGEST_S:g}")
            self.require(not name.endswith("_hz") or 0.005 <= value <= 1e5, f"{name} must lie from 0.005 to 100000")
        if self.FORMS:
            self.require(values["form"] in self.FORMS, f"form must be one of {', '.join(self.FORMS)}")
        for low, high in (("low_hz", "high_hz"), ("sta_s", "lta_s")):
            if low in values and high in values:
                self.require(values[low] < values[high], f"{low} must be below {high}")
