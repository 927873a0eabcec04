"""A detector for three-component sensors, as Berger and Sax (1981, chapter III) call for.

It is the power detector in whichever direction of ground motion gives the highest ratio: the largest generalised
eigenvalue of the short-term and the long-term covariance. So it sees a polarised arrival on any component, looks away
from polarised noise, and does not depend on how the sensor is turned. On a vertical alone it is `stalta`.
"""

from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.dropouts import Dropouts
from sonoquake.detectors.features import RECENT_S, SILENCE, BandPass
from sonoquake.detectors.scored import ScoredBank
from sonoquake.detectors.stalta import Parameters
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples


class ThreeComponent(ScoredBank):
    name = "three-component"
    components = 3
    PRESETS: ClassVar = {
        "default": Parameters(low_hz=4.0, high_hz=25.0, sta_s=0.8),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, sta_s=1.8, lta_s=30.0, release=0.0, threshold=4.5),
    }
    MAY_BE_ZERO = ("release",)
    rest = 1.0

    def prepare(self) -> None:
        p = self.parameters
        self._band = BandPass(self, p.low_hz, p.high_hz)
        sta_s, lta_s = p.sta_s * self._band.stretch, p.lta_s * self._band.stretch
        self.set_frames(max(1, round(sta_s / 6 * self.rate_hz)), 3.5 * sta_s, rise_s=sta_s, dead_s=1.5 * sta_s)
        self.memory_s = 30 * lta_s
        self._weights = (1 / self.frames(lta_s), 1 / self.frames(max(RECENT_S, 2 * sta_s)), p.release)
        self._dropouts = Dropouts(self)
        self.keep("short", self.frames(sta_s), 6)
        self.keep("sums", 3, 6)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        memory, filtered = self.memory, self._band(rows, block)
        timing = (memory["count"], memory["first"], self.hop)
        scores = _best_direction(rows, filtered, *timing, *self._weights, memory["short"], memory["sums"])
        return self._dropouts(rows, block, scores)


@kernel
def largest_ratio(short: Floats, long: Floats) -> float:
    """The largest root of det(short - x long). A matrix is its entries zz, nn, ee, zn, ze, ne."""
    scale = long[0] + long[1] + long[2]
    if scale <= SILENCE:
        return 0.0
    floor = 1e-6 * scale  # a missing component must not make the noise singular
    # Take each component's noise out of the later ones: then the noise is diagonal.
    dz = long[0] + floor
    a, b = long[3] / dz, long[4] / dz
    dn = long[1] + floor - a * long[3]
    c = (long[5] - a * long[4]) / dn
    de = long[2] + floor - b * long[4] - c * c * dn
    zz, zn, ze = short[0], short[3] - a * short[0], short[4] - b * short[0]
    nn, ne, ee = short[1] - a * (short[3] + zn), short[5] - a * short[4] - b * zn, short[2] - b * (short[4] + ze)
    ze, ee, ne = ze - c * zn, ee - c * (2 * ne - c * nn), ne - c * nn
    zz, nn, ee = zz / dz, nn / dn, ee / de
    zn, ze, ne = zn / np.sqrt(dz * dn), ze / np.sqrt(dz * de), ne / np.sqrt(dn * de)
    # The largest eigenvalue of a symmetric matrix, in closed form (Smith 1961).
    mean = (zz + nn + ee) / 3
    zz, nn, ee = zz - mean, nn - mean, ee - mean
    spread = np.sqrt((zz * zz + nn * nn + ee * ee + 2 * (zn * zn + ze * ze + ne * ne)) / 6)
    if spread < 1e-30:
        return mean
    determinant = zz * (nn * ee - ne * ne) - zn * (zn * ee - ne * ze) + ze * (zn * ne - nn * ze)
    return mean + 2 * spread * np.cos(np.arccos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3)


@kernel
def _best_direction(
    rows: Rows,
    filtered: Floats,
    counts: Rows,
    firsts: Rows,
    hop: int,
    long_weight: float,
    recent_weight: float,
    release: float,
    windows: Floats,
    sums: Floats,
) -> Floats:
    length, span = filtered.shape[2], windows.shape[1]
    scores, short = np.zeros((len(rows), length // hop + 1)), np.empty(6)
    for index, row in enumerate(rows):
        filling, long, recent = sums[row, 0], sums[row, 1], sums[row, 2]
        frame, left = 0, hop - counts[row] % hop
        for i in range(length):
            z, n, e = filtered[index, 0, i], filtered[index, 1, i], filtered[index, 2, i]
            for k, product in enumerate((z * z, n * n, e * e, z * n, z * e, n * e)):
                filling[k] += product
            left -= 1
            if left:
                continue
            number = counts[row] // hop + frame
            passed, slot = number + 1 - firsts[row] // hop - span, number % span
            so_far = 1 / passed if passed > 0 else 0.0
            for k in range(6):
                leaving, windows[row, slot, k], filling[k] = windows[row, slot, k], filling[k], 0.0
                long[k] += (leaving - long[k]) * max(long_weight, so_far)
                recent[k] += (leaving - recent[k]) * max(recent_weight, so_far)
                short[k] = windows[row, :, k].sum() / span
            excess = (long[0] + long[1] + long[2]) / (release * (recent[0] + recent[1] + recent[2]))
            if release and excess > 1:
                for k in range(6):  # towards the recent covariance, so that the event's direction is forgotten too
                    long[k] = release * recent[k] + (long[k] / excess - release * recent[k]) / excess
            scores[index, frame] = largest_ratio(short, long)
            frame, left = frame + 1, hop
    return scores
