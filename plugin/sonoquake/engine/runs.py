"""A run: the recent samples of one channel, without a gap."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake_schemas.waveforms import Samples


@dataclass(frozen=True, slots=True)
class Grid:
    """Counts samples from 1970, so that the count of a sample is the same wherever its data began."""

    rate_hz: float
    phase_s: float

    @classmethod
    def through(cls, time: float, rate_hz: float) -> Grid:
        rate_hz = float(f"{rate_hz:.7g}")
        # The odd offsets keep usual start times, such as half a sample, away from where the rounding flips.
        phase_s = time - math.floor(time * rate_hz + 0.2137) / rate_hz
        return cls(rate_hz, round(phase_s + 2.3e-5, 3) if rate_hz <= 250 else round(phase_s, 6))

    def index(self, time: float) -> int:
        return round((time - self.phase_s) * self.rate_hz)

    def time(self, index: int) -> float:
        return index / self.rate_hz + self.phase_s


class Run:
    """Samples `first` to `end` exist, those from `base` on are still held, and those before `sound` are judged.

    Samples from `keep` on are never dropped. `followed` is how far the run has been handed to detectors.
    """

    __slots__ = ("base", "bridged", "closed", "data", "end", "first", "followed", "grid", "keep", "sound")

    def __init__(self, grid: Grid, first: int) -> None:
        self.grid = grid
        self.first = self.base = self.keep = self.sound = self.end = self.followed = first
        self.data: Samples = np.empty(0, np.float32)
        self.bridged: list[tuple[int, int]] = []
        self.closed = False

    @property
    def start_time(self) -> float:
        return self.grid.time(self.first)

    @property
    def sound_time(self) -> float:
        return self.grid.time(self.sound)

    def samples(self, first: int, last: int) -> Samples:
        """A view that the next `extend` may overwrite."""
        return self.data[first - self.base : last - self.base]

    def extend(self, samples: NDArray[Any]) -> None:
        if self.end + len(samples) - self.base > len(self.data):
            self._make_room(len(samples))
        at = self.end - self.base
        self.data[at : at + len(samples)] = samples
        self.end += len(samples)

    def bridge(self, index: int, value: float) -> None:
        """Fill in up to `index`, where the data goes on with `value`.

        The fill is the past turned about its last sample and tilted to meet `value`. It has the noise's own level,
        so running averages neither sink nor ring.
        """
        count = index - self.end
        past = self.samples(max(self.end - count - 2, self.base), self.end).astype(np.float64)
        fill = np.pad(past, (0, count + 1), "reflect", reflect_type="odd")[len(past) :]
        fill += (value - fill[-1]) * np.arange(1, count + 2) / (count + 1)
        self.bridged.append((self.gap_start(), index))
        self.extend(fill[:-1])

    def gap_start(self) -> int:
        """The end of the last recorded sample."""
        return self.bridged[-1][0] if self.bridged and self.bridged[-1][1] >= self.end else self.end

    def cut(self, index: int) -> Samples:
        """Remove and return the samples from `index` on."""
        rest = self.samples(index, self.end).copy()
        self.end = index
        return rest

    def close(self) -> None:
        self.closed, self.sound = True, self.end
        if len(self.data) > 2 * (self.end - self.base):
            self.data = self.samples(self.base, self.end).copy()

    def _make_room(self, count: int) -> None:
        base = min(max(self.keep, self.base), self.sound)
        kept = self.samples(base, self.end)
        needed = len(kept) + count
        if not needed + len(kept) // 16 <= len(self.data) <= 2 * needed:
            self.data = np.empty(needed + max(len(kept) // 4, 256), np.float32)
        self.data[: len(kept)] = kept
        self.base = base
        if self.bridged:
            self.bridged = [span for span in self.bridged if span[1] > base]
