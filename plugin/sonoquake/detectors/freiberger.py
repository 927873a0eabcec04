"""The optimum power detector for a Gaussian signal in Gaussian noise (Freiberger 1963; Berger and Sax 1981, 1.2).

The input's spectrum is weighted by S / (N (S + N)) and summed. N is the running noise spectrum. S is the expected
signal: flat up to `corner_hz`, falling with the square of frequency above it, and `snr_db` over the noise on the
average of the bands. The sum is divided by its value in noise, so the threshold is a ratio of powers.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import BandRatios
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats, fit_band
from sonoquake_schemas.waveforms import Samples

BANDS = 16


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 1.5
    high_hz: float = 35.0
    corner_hz: float = 12.0
    snr_db: float = 6.0
    sta_s: float = 1.0
    lta_s: float = 15.0
    release: float = 4.0
    threshold: float = 2.4


class Freiberger(ScoredBank):
    name = "freiberger"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, corner_hz=2.0, sta_s=1.8, lta_s=30.0, release=0.0, threshold=3.0),
    }
    MAY_BE_ZERO = ("release", "snr_db")
    rest = 1.0

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.snr_db <= 100, "snr_db must be at most 100")
        low_hz, high_hz = fit_band(p.low_hz, p.high_hz, self.rate_hz)
        sta_s, lta_s = np.array([p.sta_s, p.lta_s]) * p.low_hz / low_hz
        self.set_frames(max(1, round(sta_s / 6 * self.rate_hz)), warmup_s=5 * sta_s, rise_s=sta_s, dead_s=1.25 * sta_s)
        self.memory_s = float(20 * lta_s)
        edges_hz = np.geomspace(low_hz, high_hz, BANDS + 1)
        self._ratios = BandRatios(self, edges_hz, sta_s, lta_s, p.release)
        self.widths_hz = np.diff(edges_hz)
        self.signal = self.widths_hz / (1 + edges_hz[:-1] * edges_hz[1:] / p.corner_hz**2)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        return _weigh(*self._ratios(rows, block), self.signal, self.widths_hz, 10 ** (self.parameters.snr_db / 10))


@kernel
def _weigh(ratios: Floats, noise: Floats, signal: Floats, widths_hz: Floats, snr: float) -> Floats:
    scores = np.zeros(ratios.shape[:2])
    for index, frame in np.ndindex(scores.shape):
        mean_snr = 0.0
        for band in range(BANDS):
            mean_snr += signal[band] / noise[index, frame, band] / BANDS
        if np.isfinite(mean_snr):
            total = in_noise = 0.0
            for band in range(BANDS):
                expected = signal[band] * snr / mean_snr
                weight = widths_hz[band] * expected / (expected + noise[index, frame, band])
                total += weight * ratios[index, frame, band]
                in_noise += weight
            scores[index, frame] = total / in_noise
    return scores
