"""Three classic detectors in one, on one filter bank, as Berger and Sax (1981, chapter III) recommend.

1. The conventional power detector runs in each of eight bands, which whitens the noise (Freiberger 1963).
2. Each band is standardised by its own unrest of the last minutes, as in the Z detector (Swindell and Snell 1977),
   so a band that traffic or machines keep busy counts for less.
3. The positive deflections are joined as a root sum of squares. That lies between the maximum and the average
   deflection (Shensa 1977), and finds narrow-band and broad-band signals alike.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import BandRatios, completed
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats, fit_band
from sonoquake_schemas.waveforms import Samples

PARTS = 10
"""The unrest is kept in this many parts of `unrest_s`, so that it is forgotten entirely after that time."""


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 1.2
    high_hz: float = 40.0
    bands: int = 8
    sta_s: float = 0.8
    lta_s: float = 10.0
    unrest_s: float = 150.0
    clip: float = 3.0
    """A deflection adds to the unrest only up to this many deviations of Gaussian noise, so events add little."""
    release: float = 3.0
    threshold: float = 6.0
    """In standard deviations."""


class Hybrid(ScoredBank):
    name = "hybrid"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, sta_s=1.8, lta_s=30.0, unrest_s=600.0, release=0.0),
    }
    MAY_BE_ZERO = ("release",)

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.sta_s < p.lta_s, "sta_s must be below lta_s")
        self.require(p.bands <= 64, "bands must be at most 64")
        low_hz, high_hz = fit_band(p.low_hz, p.high_hz, self.rate_hz)
        sta_s, lta_s, unrest_s = np.array([p.sta_s, p.lta_s, p.unrest_s]) * p.low_hz / low_hz
        hop = max(1, round(sta_s / 6 * self.rate_hz))
        self.set_frames(hop, warmup_s=3.4 * sta_s, rise_s=sta_s, dead_s=1.25 * sta_s)
        self.memory_s = float(unrest_s + 15 * lta_s)
        edges_hz = np.geomspace(low_hz, high_hz, p.bands + 1)
        self._ratios = BandRatios(self, edges_hz, sta_s, lta_s, p.release)
        self._gaussian = 0.5 / np.sqrt(np.diff(edges_hz) * sta_s + 0.5)
        self._part = self.frames(unrest_s / PARTS)
        self.keep("unrest", PARTS + 1, p.bands + 1)
        self.keep("weights", p.bands)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        memory, (ratios, _) = self.memory, self._ratios(rows, block)
        settings = (block.shape[1], self.hop, self._part, self.parameters.clip, self._gaussian)
        return _join(rows, ratios, memory["count"], *settings, memory["unrest"], memory["weights"])


@kernel
def _join(
    rows: Rows,
    ratios: Floats,
    counts: Rows,
    length: int,
    hop: int,
    part: int,
    clip: float,
    gaussian: Floats,
    unrest: Floats,
    weights: Floats,
) -> Floats:
    """unrest[row, part] holds each band's sum of squared deflections, then their number; the last part is filling."""
    bands = len(gaussian)
    scores = np.empty(ratios.shape[:2])
    for index, row in enumerate(rows):
        if not weights[row, 0]:
            for band in range(bands):
                weights[row, band] = 1 / gaussian[band] ** 2
        number = counts[row] // hop
        left = part - number % part
        for frame in range(completed(counts[row], length, hop)):
            total = 0.0
            for band in range(bands):
                deflection = max(np.sqrt(ratios[index, frame, band]) - 1, 0.0)
                total += deflection * deflection * weights[row, band]
                unrest[row, PARTS, band] += min(deflection, clip * gaussian[band]) ** 2
            scores[index, frame] = np.sqrt(total)
            unrest[row, PARTS, bands] += ratios[index, frame, 0] > 0
            left -= 1
            if left == 0:
                left, slot = part, (number + frame) // part % PARTS
                for band in range(bands + 1):
                    unrest[row, slot, band], unrest[row, PARTS, band] = unrest[row, PARTS, band], 0.0
                frames = unrest[row, :, bands].sum()
                for band in range(bands):  # two parts of Gaussian noise steady the estimate
                    squares = 2 * unrest[row, :, band].sum() + 2 * part * gaussian[band] ** 2
                    weights[row, band] = (frames + 2 * part) / squares
    return scores
