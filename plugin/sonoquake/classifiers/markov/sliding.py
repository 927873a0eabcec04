"""Continuous classification in sliding windows, for `dhmm` (Beyreuther 2011, section 2.2.4).

Each class is scored in a window of its own length round every frame, averaged over its chains (equation 2.6). It counts
where it beats the noise for a minimum duration. Of overlapping windows the most confident takes all, and the best path
through it gives the event's start and end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.markov import graph
from sonoquake.classifiers.markov.decoding import Segment
from sonoquake.classifiers.markov.graph import Chain
from sonoquake.classifiers.markov.kernels import sliding_forward, viterbi
from sonoquake.signal.features import Table

_LEAST_SHARE = 0.2  # of its window, for which a class must beat the noise
_OUTSIDE = -2.0  # the log ratio of the frames before and after the data


class Windows:
    """The classes' windows, which are as long as their events, up to `longest` frames.

    With `whole`, as in the thesis, an event must fill its window; otherwise it may return to noise before the end.
    """

    def __init__(self, chains: Sequence[Chain], per_class: int, longest: int, odds: float, whole: bool) -> None:
        lengths = np.array([sum(1 / state.leave[-1] for state in chain) for chain in chains])
        self.halves = np.clip(lengths.reshape(-1, per_class).mean(axis=1) // 2, 2, max(longest // 2, 2)).astype(int)
        self.reach = int(self.halves.max())
        self.per_class = per_class
        self.least_gains = math.log(odds) * (2 * self.halves + 1)
        self.bare = [graph.bare([*c[:-1], replace(c[-1], leave=(0.0,))] if whole else c) for c in chains]
        self.singles = [graph.single(chain) for chain in chains[per_class // 2 :: per_class]]
        self.columns = max(state.column for chain in chains for state in chain) + 1
        self.delay = 4 * self.reach + 1
        """The most frames from an event's start until it is known."""

    def gains(self, ratios: Table, count: int) -> Table:
        """[frame, class] for the last `count` frames that have `reach` frames after them."""
        gains = np.zeros((count, len(self.halves)))
        for number, bare in enumerate(self.bare):
            half = self.halves[number // self.per_class]
            first = len(ratios) - self.reach - count - half
            gains[:, number // self.per_class] += sliding_forward(bare, ratios[first:], 2 * half + 1, count)
        return gains / self.per_class


class SlidingDecoder:
    """Takes log likelihood ratios to noise, like `StreamDecoder`."""

    def __init__(self, windows: Windows, first_frame: int) -> None:
        self._windows = windows
        self.memory: dict[str, NDArray[Any]] = {
            "ratios": self._outside(4 * windows.reach),
            "gains": np.full((2 * windows.reach, len(windows.halves)), -1e9),
            "frames": np.array([first_frame, first_frame]),  # the next one, and the end of the last event
        }

    def feed(self, ratios: Table) -> list[Segment]:
        windows, memory, count = self._windows, self.memory, len(ratios)
        reach, next_frame = windows.reach, int(memory["frames"][0])
        ratios = np.vstack([memory["ratios"], ratios])
        gains = np.vstack([memory["gains"], windows.gains(ratios, count)])
        segments = []
        for step in np.flatnonzero((gains[reach : reach + count] > windows.least_gains).any(axis=1)).tolist():
            winner = self._winner(gains[step : step + 2 * reach + 1])
            if winner is None:
                continue
            # Row `step + 2 * reach` of the ratios is the window's middle.
            origin, half = next_frame - 4 * reach, int(windows.halves[winner])
            first = max(step + 2 * reach - half - reach, int(memory["frames"][1]) - origin)
            single = windows.singles[winner]
            inside = np.flatnonzero(single.column[viterbi(single, ratios[first : step + 4 * reach + 1])[1]])
            if len(inside):
                start, end = origin + first + int(inside[0]), origin + first + int(inside[-1]) + 1
                gain = float(gains[step + reach, winner])
                segments.append(Segment(start, end, winner * windows.per_class, next_frame + step, gain))
                memory["frames"][1] = end
        memory["ratios"], memory["gains"] = ratios[count:].copy(), gains[count:].copy()
        memory["frames"][0] += count
        return segments

    def finish(self) -> list[Segment]:
        return self.feed(self._outside(2 * self._windows.reach))

    def _winner(self, gains: Table) -> int | None:
        """The class of the window round the middle row, if it lasts and no better one overlaps it."""
        windows, reach = self._windows, self._windows.reach
        counting = gains > windows.least_gains
        gains = np.where(counting, gains, -np.inf)
        best = int(np.argmax(gains[reach]))
        near = np.abs(np.arange(-reach, reach + 1))[:, None] <= np.maximum(windows.halves, windows.halves[best])
        if np.argmax(np.where(near, gains, -np.inf)) != reach * gains.shape[1] + best:
            return None
        run = np.cumprod(counting[reach:, best]).sum() + np.cumprod(counting[reach::-1, best]).sum() - 1
        return best if run >= _LEAST_SHARE * (2 * windows.halves[best] + 1) else None

    def _outside(self, count: int) -> Table:
        ratios = np.full((count, self._windows.columns), _OUTSIDE)
        ratios[:, graph.NOISE_COLUMN] = 0.0
        return ratios
