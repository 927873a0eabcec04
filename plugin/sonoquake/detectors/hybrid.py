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
from sonoquake.detectors.dropouts import Dropouts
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
    horizontals: float = 0.8
    """The weight of the horizontals' joint power, which is tested beside the vertical. 0 leaves them out."""
    threshold: float = 6.0
    """In standard deviations."""


class Hybrid(ScoredBank):
    name = "hybrid"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, sta_s=1.8, lta_s=30.0, unrest_s=600.0, release=0.0),
    }
    MAY_BE_ZERO = ("release", "horizontals")

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.sta_s < p.lta_s, "sta_s must be below lta_s")
        self.require(p.bands <= 64, "bands must be at most 64")
        low_hz, high_hz = fit_band(p.low_hz, p.high_hz, self.rate_hz)
        sta_s, lta_s, unrest_s = np.array([p.sta_s, p.lta_s, p.unrest_s]) * p.low_hz / low_hz
        hop = max(1, round(sta_s / 6 * self.rate_hz))
        self.set_frames(hop, warmup_s=3.4 * sta_s, rise_s=sta_s, dead_s=1.25 * sta_s)
        self.memory_s = float(unrest_s + 15 * lta_s)
        self.edges_hz, self.sta_s, self.lta_s = np.geomspace(low_hz, high_hz, p.bands + 1), sta_s, lta_s
        self.part = self.frames(unrest_s / PARTS)
        self._vertical = _Deflection(self, inputs=1)
        if p.horizontals:
            self.components = 3
            self._horizontal, self._dropouts = _Deflection(self, inputs=2), Dropouts(self)
            self.keep("has horizontals", dtype=bool)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        if self.components == 1:
            return self._vertical(rows, block)
        scores, heard = self._vertical(rows, np.ascontiguousarray(block[:, 0])), self.memory["has horizontals"]
        heard[rows] |= block[:, 1:].any(axis=(1, 2))
        beside = np.zeros_like(scores)
        # Zeros change nothing once the filters have begun, so a lone vertical costs no more than one channel.
        needed = np.flatnonzero(heard[rows] | (self.memory["count"][rows] == self.memory["first"][rows]))
        if len(needed):
            beside[needed] = self._horizontal(rows[needed], block[needed, 1], block[needed, 2])
        return np.maximum(scores, self.parameters.horizontals * self._dropouts(rows, block, beside))


class _Deflection:
    """The three steps, on the summed power of one or two components."""

    def __init__(self, bank: Hybrid, inputs: int) -> None:
        p, self._bank = bank.parameters, bank
        self._ratios = BandRatios(bank, bank.edges_hz, bank.sta_s, bank.lta_s, p.release, inputs)
        gaussian = 0.5 / np.sqrt(inputs * (np.diff(bank.edges_hz) * bank.sta_s + 0.5))
        self._settings = (bank.hop, bank.part, p.clip, gaussian)
        self._unrest = bank.keep(f"unrest of {inputs}", PARTS + 1, p.bands + 1)
        self._weights = bank.keep(f"weights of {inputs}", p.bands)

    def __call__(self, rows: Rows, *blocks: Samples) -> Floats:
        memory, (ratios, _) = self._bank.memory, self._ratios(rows, *blocks)
        state = (memory[self._unrest], memory[self._weights])
        return _join(rows, ratios, memory["count"], blocks[0].shape[1], *self._settings, *state)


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
    scores = np.zeros(ratios.shape[:2])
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
