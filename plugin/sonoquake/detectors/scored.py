"""Detectors that give each frame a score, and the one rule that turns scores into triggers.

A score is the highest threshold at which the detector, with its own confirmation logic, would declare at that frame.
It does not depend on the threshold, so one pass over the data gives a whole ROC curve.

The rule works on the score's excess over its level at rest. It triggers when the excess reaches the threshold's, and
is twice the lowest since the last trigger. So it re-arms in noise at half the threshold, and in a coda at once.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors.bank import PIECE_SAMPLES, Bank
from sonoquake.detectors.base import Rows, Trigger
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples

HOLD_S = 0.3
"""A trigger waits this long for the peak that is its strength."""
_LOWEST, _QUIET, _ONSET, _PEAK, _DUE, _DEAD = range(6)


class ScoredBank(Bank):
    """A subclass calls `set_frames` in `prepare`, and has `scores`."""

    grows_with_size = True

    def set_frames(self, hop: int, warmup_s: float, rise_s: float, delay_s: float = 0.0, dead_s: float = 1.0) -> None:
        """Frames end at multiples of `hop` samples.

        The onset is where the score began to rise, at most `rise_s` before it passed the threshold, less the
        score's own `delay_s`. No trigger follows another within `dead_s`.
        """
        self.hop, self.hop_s = hop, hop / self.rate_hz
        hold, rise, delay = round(HOLD_S / self.hop_s), self.frames(rise_s), round(delay_s * self.rate_hz)
        self._timing = np.array([hop, int(warmup_s * self.rate_hz), rise, delay, hold, self.frames(dead_s)])
        self.warmup_s = float(warmup_s)
        self.latency_s = (rise + hold + 1) * self.hop_s + delay / self.rate_hz
        self.keep("trigger", 6)

    def _levels(self) -> tuple[float, float]:
        """The score at rest, and the excess below which nothing has begun yet."""
        usual = self.FORMS[self.parameters.form] if self.FORMS else self.PRESETS["default"].threshold
        return float(self.rest), (usual - self.rest) / 2

    def frames(self, seconds: float) -> int:
        return max(1, round(seconds / self.hop_s))

    @abstractmethod
    def scores(self, rows: Rows, block: Samples) -> Floats:
        """[i, frame] for the frames that block[i] completes, with room for `length // hop + 1` of them."""

    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        return self.decide(rows, self.scores(rows, block), block.shape[-1])

    def decide(self, rows: Rows, scores: Floats, length: int) -> list[Trigger]:
        memory = self.memory
        found = _triggers(
            rows,
            scores,
            length,
            memory["count"],
            memory["first"],
            memory["threshold"],
            self._levels(),
            self._timing,
            memory["trigger"],
        )
        return [Trigger(int(row), int(onset), int(declared), peak) for row, onset, declared, peak in found.tolist()]

    def sweep(self, samples: Samples, thresholds: Floats) -> Iterable[Rows]:
        self.reset(0, "", 0)
        row, parts = np.zeros(1, np.int64), []
        step = max(1, PIECE_SAMPLES // self.hop) * self.hop
        for start in range(0, samples.shape[-1], step):
            piece = np.ascontiguousarray(samples[None, ..., start : start + step])
            parts.append(self.scores(row, piece)[:, : piece.shape[-1] // self.hop])
            self.memory["count"][0] += piece.shape[-1]
        scores, length = np.concatenate(parts, axis=1), samples.shape[-1]
        found = (
            _triggers(row, scores, length, row, row, np.array([level]), self._levels(), self._timing, np.zeros((1, 6)))
            for level in thresholds
        )
        return (lines[:, 1].astype(np.int64) for lines in found)

    def finish(self, row: int) -> list[Trigger]:
        state = self.memory["trigger"][row]
        if not state[_DUE]:
            return []
        state[_DUE] = 0
        return [Trigger(row, int(state[_ONSET]), int(self.memory["count"][row]), float(state[_PEAK] + self.rest))]


@kernel
def _triggers(
    rows: Rows,
    scores: Floats,
    length: int,
    counts: Rows,
    firsts: Rows,
    thresholds: Floats,
    levels: tuple[float, float],
    timing: NDArray[np.int64],
    states: Floats,
) -> Floats:
    """Lines of row, onset, declared and strength."""
    (hop, warmup, rise, delay, hold, dead), (rest, calm) = timing, levels
    found, total = np.empty((len(rows) * (scores.shape[1] // (hold + 1) + 1), 4)), 0
    for index, row in enumerate(rows):
        lowest, quiet, onset, peak, due, dead_until = states[row]
        needed, ready = thresholds[row] - rest, firsts[row] + warmup
        end = counts[row] // hop * hop
        for frame in range((counts[row] + length) // hop - counts[row] // hop):
            end += hop
            excess = scores[index, frame] - rest
            if due:
                peak = max(peak, excess)
            elif (peak and end <= dead_until) or end < ready:
                lowest, quiet = (excess if end >= ready else 0.0), end
            else:
                lowest = min(lowest, excess)
                level = max(needed, 2 * lowest)
                if excess >= level:
                    onset = max(max(quiet, end - rise * hop) - delay, firsts[row])
                    peak, due, dead_until = excess, end + hold * hop, end + max(dead, hold + 1) * hop
                elif excess <= min(level / 2, max(calm, 1.3 * lowest)):
                    quiet = end
            if due and end >= due:
                found[total, 0], found[total, 1], found[total, 2], found[total, 3] = row, onset, end, peak + rest
                total, due = total + 1, 0.0
        for k, value in enumerate((lowest, quiet, onset, peak, due, dead_until)):
            states[row, k] = value
    return found[:total]
