"""The conventional power detector: band-pass, square, short over long average (Berger and Sax 1981, section 1.1).

The long average takes in what leaves the short window, and starts as the mean of the data so far. After an event it
is released: it may not exceed `release` times the power of the last second or two, so the next event is not hidden.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import RECENT_S, SILENCE, BandPass, completed
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 3.0
    high_hz: float = 15.0
    sta_s: float = 0.6
    lta_s: float = 10.0
    threshold: float = 3.5
    """A ratio of powers."""
    release: float = 2.0
    """0 leaves the long average alone."""


class StaLta(ScoredBank):
    name = "stalta"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, sta_s=2.0, lta_s=30.0, threshold=3.0, release=0.0),
    }
    MAY_BE_ZERO = ("release",)
    rest = 1.0

    def prepare(self) -> None:
        p = self.parameters
        self._band = BandPass(self, p.low_hz, p.high_hz)
        stretch = self._band.stretch
        sta_s, lta_s = p.sta_s * stretch, p.lta_s * stretch
        hop = max(1, round(sta_s / 6 * self.rate_hz))
        self.set_frames(hop, warmup_s=4.5 * sta_s, rise_s=2 * sta_s, dead_s=max(1.0, 1.5 * sta_s))
        self.memory_s = 30 * lta_s
        self._weights = (1 / self.frames(lta_s), 1 / self.frames(max(RECENT_S * stretch, 2 * sta_s)), p.release)
        self.keep("averages", 3)
        self.keep("window", self.frames(sta_s))

    def scores(self, rows: Rows, block: Samples) -> Floats:
        memory, energies = self.memory, self._band(rows, block, self.hop)
        timing = (memory["count"], block.shape[1], self.hop)
        _to_ratios(rows, energies, *timing, *self._weights, memory["averages"], memory["window"])
        return energies


@kernel
def _to_ratios(
    rows: Rows,
    frames: Floats,
    counts: Rows,
    length: int,
    hop: int,
    long_weight: float,
    recent_weight: float,
    release: float,
    averages: Floats,
    windows: Floats,
) -> None:
    """Replace each frame's energy by the ratio."""
    short = windows.shape[1]
    line, totals = np.empty(short + frames.shape[1]), np.empty(frames.shape[1])
    for index, row in enumerate(rows):
        long, recent, seen = averages[row]
        count, slot = completed(counts[row], length, hop), counts[row] // hop % short
        for k in range(short):
            line[k] = windows[row, (slot + k) % short]
        for frame in range(count):
            line[short + frame], totals[frame] = frames[index, frame], 0.0
        for k in range(1, short + 1):  # all frames at once, so that the sums run on vector instructions
            later = line[k:]
            for frame in range(count):
                totals[frame] += later[frame]
        for k in range(short):
            windows[row, (slot + count + k) % short] = line[count + k]
        for frame in range(count):
            leaving, total, seen = line[frame], totals[frame], seen + 1
            if seen > short:
                so_far = 1 / (seen - short) if (seen - short) * min(long_weight, recent_weight) < 1 else 0.0
                slow, fast = max(long_weight, so_far), max(recent_weight, so_far)
                long, recent = long * (1 - slow) + leaving * slow, recent * (1 - fast) + leaving * fast
                if release and long > release * recent:
                    long = release * recent
            frames[index, frame] = total / (short * long) if long > SILENCE else 0.0
        averages[row, 0], averages[row, 1], averages[row, 2] = long, recent, seen
