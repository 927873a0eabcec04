"""The Walsh detector (Goforth and Herrin 1980; Berger and Sax 1981, section 2.7).

Windows of 64 samples, half overlapping, are Walsh-transformed. The coefficients of a sequency band are whitened and
their magnitudes summed. With the median Y50 and upper quartile Y75 of the last 512 sums, an event is two successive
sums above Y50 + threshold (Y75 - Y50). The sums of an event are not ranked. Faster data is decimated so that a
window lasts about `window_s`. The whitening weights follow the noise; in the paper they are fixed beforehand.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import SILENCE, BandPass, Windows, completed
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples

SIZE = 64
RANKED = 512
_LEARN = 24
"""Windows that are ranked before the first test."""
_WHITENING = 128
"""The time constant of the whitening weights, in windows."""


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 3.0
    high_hz: float = 30.0
    window_s: float = 0.64
    freeze: float = 8.0
    """Sums above this level, in the threshold's unit, belong to an event."""
    longest_freeze_s: float = 30.0
    threshold: float = 6.0


def sequency_order() -> Rows:
    """For each sequency, the place of its coefficient in the fast Hadamard transform."""
    return np.array([int(f"{k ^ (k >> 1):06b}"[::-1], 2) for k in range(SIZE)])


class Walsh(ScoredBank):
    name = "walsh"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.6, high_hz=4.0, window_s=3.2, freeze=5.0, longest_freeze_s=600.0, threshold=5.0),
    }

    def prepare(self) -> None:
        p = self.parameters
        step = max(1, round(p.window_s * self.rate_hz / SIZE))
        self._band = BandPass(self, p.low_hz, p.high_hz, step)
        hop_s = SIZE // 2 * step / self.rate_hz
        self.set_frames(SIZE // 2 * step, (_LEARN + 3) * hop_s, hop_s, delay_s=1.2 * hop_s, dead_s=3 * hop_s)
        self.memory_s = (RANKED + 15 * _WHITENING) * hop_s + p.longest_freeze_s
        lowest, highest = (round(4 * hop_s * hz) for hz in self._band.band)
        self.places = sequency_order()[max(lowest, 1) : max(highest, 1) + 1]
        self._windows = Windows(self, "samples", SIZE, step)
        self._settings = (self.places, p.freeze, self.frames(p.longest_freeze_s))
        self.keep("means", len(self.places))
        self.keep("sums", 2, RANKED)
        self.keep("ranking", 3)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        memory, windows = self.memory, self._windows(rows, self._band(rows, block))
        timing = (memory["count"], block.shape[1], self.hop)
        return _rank(rows, windows, *timing, *self._settings, memory["means"], memory["sums"], memory["ranking"])


@kernel
def hadamard(values: Floats) -> None:
    """The fast transform in place, with additions alone."""
    for stage in range(6):
        half = 1 << stage
        for start in range(0, SIZE, 2 * half):
            for k in range(start, start + half):
                values[k], values[k + half] = values[k] + values[k + half], values[k] - values[k + half]


@kernel
def _rank(
    rows: Rows,
    windows: Floats,
    counts: Rows,
    length: int,
    hop: int,
    places: Rows,
    freeze: float,
    longest: int,
    means: Floats,
    sums: Floats,
    states: Floats,
) -> Floats:
    """sums[row] holds the last sums twice: in order of time as a ring, and in order of size."""
    scores = np.zeros(windows.shape[:2])
    for index, row in enumerate(rows):
        seen, before, frozen = int(states[row, 0]), states[row, 1], states[row, 2]
        ring, ordered = sums[row, 0], sums[row, 1]
        for frame in range(completed(counts[row], length, hop)):
            window, size = windows[index, frame], min(seen, RANKED)
            hadamard(window)
            total = 0.0
            for k, place in enumerate(places):
                total += abs(window[place]) / means[row, k] if means[row, k] ** 2 > SILENCE else 1.0
            median, quartile = ordered[size // 2], ordered[3 * size // 4]
            level = (total - median) / (quartile - median) if seen >= _LEARN and quartile > median else 0.0
            scores[index, frame], before = max(min(level, before), 0.0), level
            frozen = frozen + 1 if level > freeze else 0.0
            if 0 < frozen <= longest:
                continue
            for k, place in enumerate(places):
                means[row, k] += (abs(window[place]) - means[row, k]) / min(seen + 1, _WHITENING)
            free = size if seen < RANKED else np.searchsorted(ordered, ring[seen % RANKED])
            while free > 0 and ordered[free - 1] > total:
                ordered[free], free = ordered[free - 1], free - 1
            while free < size - 1 and ordered[free + 1] < total:
                ordered[free], free = ordered[free + 1], free + 1
            ordered[free] = ring[seen % RANKED] = total
            seen += 1
        states[row, 0], states[row, 1], states[row, 2] = seen, before, frozen
    return scores
