"""Continuous classification in sliding windows, for `dhmm` (Beyreuther 2011, section 2.2.4).

Each class is scored in a window of its own length, averaged over its chains (equation 2.6). It is declared where it
beats the noise in a minimum number of windows in a row. A window is a coarse ruler, and one may span several events,
so the best path through the declared classes then gives each event's start and end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.markov import graph
from sonoquake.classifiers.markov.decoding import Segment, StreamDecoder
from sonoquake.classifiers.markov.fitting import IMPOSSIBLE
from sonoquake.classifiers.markov.graph import Chain
from sonoquake.classifiers.markov.kernels import sliding_forward
from sonoquake.signal.features import Table

_LEAST_SHARE = 0.2  # of its window's length, for which a class must beat the noise
_OUTSIDE = -2.0  # the log ratio of the frames before and after the data


class Windows:
    """The classes' windows, which are as long as their events, up to `longest` frames.

    With `whole`, as in the thesis, an event must fill its window; otherwise it may return to noise before the end.
    """

    def __init__(self, chains: Sequence[Chain], per_class: int, longest: int, odds: float, whole: bool) -> None:
        usual = np.reshape([sum(1 / state.leave[-1] for state in chain) for chain in chains], (-1, per_class))
        self.lengths = np.clip(usual.mean(axis=1), 4, longest).astype(int)
        self.least_runs = np.ceil(_LEAST_SHARE * self.lengths).astype(int)
        self.lag = int((self.lengths + self.least_runs).max())
        """The frames until no window can declare a frame any more."""
        self.class_of = np.concatenate([[-1], *([n // per_class] * len(chain) for n, chain in enumerate(chains))])
        """The class of each column of the emissions."""
        self._least_gains = math.log(odds) * self.lengths
        self._per_class = per_class
        self._graphs = [graph.bare([*c[:-1], replace(c[-1], leave=(0.0,))] if whole else c) for c in chains]

    def beat_noise(self, ratios: Table, count: int) -> NDArray[np.bool_]:
        """[frame, class] for the windows that end with each of the last `count` frames."""
        gains = np.zeros((count, len(self.lengths)))
        for number, bare in enumerate(self._graphs):
            length = int(self.lengths[number // self._per_class])
            gains[:, number // self._per_class] += sliding_forward(bare, ratios[1 - count - length :], length, count)
        return gains / self._per_class > self._least_gains


class SlidingDecoder:
    """Takes log likelihood ratios to noise. `paths` must begin `windows.lag` frames before the first of them."""

    def __init__(self, windows: Windows, paths: StreamDecoder) -> None:
        self._windows, self._paths = windows, paths
        self.memory: dict[str, NDArray[Any]] = paths.memory | {
            "ratios": self._outside(),
            "declared": np.zeros((windows.lag, len(windows.lengths)), bool),
            "runs": np.zeros(len(windows.lengths), np.int64),
        }

    def feed(self, ratios: Table) -> list[Segment]:
        windows, memory, count = self._windows, self.memory, len(ratios)
        ratios = np.vstack([memory["ratios"], ratios])
        beaten = windows.beat_noise(ratios, count)
        steps = np.arange(count)[:, None]
        runs = steps - np.maximum.accumulate(np.where(beaten, -1 - memory["runs"], steps))
        declared = np.vstack([memory["declared"], np.zeros_like(beaten)])
        for step, kind in np.argwhere(runs >= windows.least_runs).tolist():
            end = windows.lag + step + 1
            declared[end + 1 - windows.lengths[kind] - windows.least_runs[kind] : end, kind] = True
        allowed = declared[:count, windows.class_of] | (windows.class_of < 0)
        segments = self._paths.feed(np.ascontiguousarray(np.where(allowed, ratios[:count], IMPOSSIBLE)))
        memory["ratios"][:], memory["declared"][:], memory["runs"][:] = ratios[count:], declared[count:], runs[-1]
        return [segment._replace(known=segment.known + windows.lag) for segment in segments]

    def finish(self) -> list[Segment]:
        segments = self.feed(self._outside())
        return segments + [each._replace(known=each.known + self._windows.lag) for each in self._paths.finish()]

    def _outside(self) -> Table:
        return np.tile(np.where(self._windows.class_of < 0, 0.0, _OUTSIDE), (self._windows.lag, 1))
