"""Three classic detectors in one, on one filter bank, as Berger and Sax (1981, chapter III) recommend.

1. The conventional power detector runs in each of eight bands, which whitens the noise (Freiberger 1963).
2. Each band is standardised by its own unrest of the last minutes, as in the Z detector (Swindell and Snell 1977),
   so a band that traffic or machines keep busy counts for less.
3. The positive deflections are joined as a root sum of squares. That lies between the maximum and the average
   deflection (Shensa 1977), and finds narrow-band and broad-band signals alike.

The same runs on the joint power of the horizontals, where there are any, and the higher score counts.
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
from sonoquake.signal.lanes import WIDTH, if_above, load, pick, root, spread, store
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
    rise_s: float = 0.8
    """How far the onset is traced back while the score stays above the noise."""
    unrest_s: float = 150.0
    clip: float = 3.0
    """A deflection adds to the unrest only up to this many deviations of Gaussian noise, so events add little."""
    release: float = 3.0
    horizontals: float = 0.8
    """The weight of the horizontals' joint power, which is tested beside the vertical. 0 leaves them out."""
    threshold: float = 7.0
    """In standard deviations."""


class Hybrid(ScoredBank):
    name = "hybrid"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "weak": Parameters(sta_s=1.5, lta_s=15.0, rise_s=3.0, clip=2.0, threshold=8.0),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, sta_s=1.8, lta_s=30.0, unrest_s=600.0, release=0.0),
    }
    MAY_BE_ZERO = ("release", "horizontals")

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.bands <= WIDTH, f"bands must be at most {WIDTH}")
        low_hz, high_hz = fit_band(p.low_hz, p.high_hz, self.rate_hz)
        sta_s, lta_s, rise_s, unrest_s = np.array([p.sta_s, p.lta_s, p.rise_s, p.unrest_s]) * p.low_hz / low_hz
        hop = max(1, round(sta_s / 6 * self.rate_hz))
        self.set_frames(hop, warmup_s=3.4 * sta_s, rise_s=rise_s, dead_s=1.25 * sta_s)
        self.memory_s = float(unrest_s + 15 * lta_s)
        self.edges_hz, self.sta_s, self.lta_s = np.geomspace(low_hz, high_hz, p.bands + 1), sta_s, lta_s
        self.part = self.frames(unrest_s / PARTS)
        self._vertical = _Deflection(self, range(1))
        if p.horizontals:
            self.components = 3
            self._horizontal, self._dropouts = _Deflection(self, range(1, 3)), Dropouts(self)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        scores = self._vertical(rows, block)
        if self.components == 3 and len(heard := self._dropouts.heard(rows, block)):
            some = slice(None) if len(heard) == len(rows) else heard
            rows, block = rows[some], block[some]
            beside = self._dropouts(rows, block, self._horizontal(rows, block))
            scores[some] = np.maximum(scores[some], self.parameters.horizontals * beside)
        return scores


class _Deflection:
    """The three steps, on the summed power of some components."""

    def __init__(self, bank: Hybrid, components: range) -> None:
        p, self._bank = bank.parameters, bank
        self._ratios = BandRatios(bank, bank.edges_hz, bank.sta_s, bank.lta_s, p.release, components)
        gaussian = np.ones(WIDTH)
        gaussian[: p.bands] = 0.5 / np.sqrt(len(components) * (np.diff(bank.edges_hz) * bank.sta_s + 0.5))
        self._settings = (bank.hop, bank.part, p.clip, gaussian)
        self._unrest = bank.keep(f"unrest {components.start}", PARTS + 2, WIDTH)
        self._frames = bank.keep(f"frames {components.start}", PARTS + 1)

    def __call__(self, rows: Rows, block: Samples) -> Floats:
        memory, (ratios, _) = self._bank.memory, self._ratios(rows, block)
        state = (memory[self._unrest], memory[self._frames])
        return _join(rows, ratios, memory["count"], block.shape[-1], *self._settings, *state)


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
    unrests: Floats,
    frames: Floats,
) -> Floats:
    """unrests[row] holds each part's sum of squared deflections, the part that is filling, and the weights."""
    scores, zero, one, usual = np.zeros(ratios.shape[:2]), spread(0.0), spread(1.0), load(gaussian, 0)
    highest = spread(clip) * usual
    for index, row in enumerate(rows):
        unrest, number = unrests[row], counts[row] // hop
        filling, weights = load(unrest, PARTS * WIDTH), load(unrest, (PARTS + 1) * WIDTH)
        weights, left = if_above(weights, zero, weights, one / (usual * usual)), part - number % part
        for frame in range(completed(counts[row], length, hop)):
            deflection = root(load(ratios, (index * ratios.shape[1] + frame) * WIDTH)) - one
            deflection = if_above(deflection, zero, deflection, zero)
            squares, total = deflection * deflection * weights, 0.0
            for band in range(WIDTH):
                total += pick(squares, band)
            scores[index, frame] = np.sqrt(total)
            clipped = if_above(deflection, highest, highest, deflection)
            filling, left = filling + clipped * clipped, left - 1
            frames[row, PARTS] += ratios[index, frame, 0] > 0
            if left == 0:
                slot = (number + frame) // part % PARTS
                store(unrest, slot * WIDTH, filling)
                filling, left, frames[row, slot], frames[row, PARTS] = zero, part, frames[row, PARTS], 0.0
                squares = spread(part) * usual * usual  # two parts of Gaussian noise steady the estimate
                for k in range(PARTS):
                    squares = squares + load(unrest, k * WIDTH)
                weights = spread(frames[row].sum() / 2 + part) / squares  # half of the deflections are positive
        store(unrest, PARTS * WIDTH, filling)
        store(unrest, (PARTS + 1) * WIDTH, weights)
    return scores
