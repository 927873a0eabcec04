"""The deflection detectors, on a moving power spectrum (Shensa 1977; Berger and Sax 1981, section 2.3).

`power` standardises the average power of the band, and suits broad signals in stable noise. `maximum` standardises
each frequency and takes the largest, and suits narrow signals. `average` takes their mean, and suits unstable noise.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import BandPass, Standardised, Windows
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples


@dataclass(frozen=True)
class Parameters:
    form: str = "average"
    low_hz: float = 2.0
    high_hz: float = 35.0
    window_s: float = 0.8
    lta_s: float = 30.0
    freeze: float = 12.0
    """A frequency's mean and deviation are frozen beyond this many deviations."""
    longest_freeze_s: float = 30.0
    threshold: float = 1.8
    """In standard deviations."""


class Deflection(ScoredBank):
    name = "deflection"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(
            "power", low_hz=0.9, high_hz=3.6, window_s=3.2, lta_s=120.0, longest_freeze_s=600.0, threshold=7.0
        ),
    }
    FORMS: ClassVar = {"power": 7.0, "maximum": 18.0, "average": 1.8}

    def prepare(self) -> None:
        p = self.parameters
        self._band = BandPass(self, p.low_hz, p.high_hz)
        window_s, lta_s = p.window_s * self._band.stretch, p.lta_s * self._band.stretch
        hop = max(1, round(window_s / 4 * self.rate_hz))
        self.set_frames(hop, warmup_s=20 * window_s, rise_s=window_s / 2, delay_s=window_s / 4, dead_s=1.25 * window_s)
        self.memory_s = 20 * lta_s + 2 * p.longest_freeze_s
        frequencies = np.fft.rfftfreq(4 * hop, 1 / self.rate_hz)
        self.cells = np.flatnonzero((frequencies >= self._band.band[0]) & (frequencies <= self._band.band[1]))
        self.require(len(self.cells) > 0, "window_s is too short to resolve the band")
        self._windows, self._taper = Windows(self, "samples", 4 * hop), np.hanning(4 * hop + 2)[1:-1]
        cells = 1 if p.form == "power" else len(self.cells)
        self._z = Standardised(self, cells, lta_s, p.freeze, 2 * window_s, p.longest_freeze_s)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        spectra = np.fft.rfft(self._windows(rows, self._band(rows, block)) * self._taper)
        spectra = spectra[..., self.cells[0] : self.cells[-1] + 1]
        power = spectra.real**2 + spectra.imag**2
        if self.parameters.form == "power":
            power = power.mean(axis=2, keepdims=True)
        z = self._z(rows, power, block.shape[1], len(self._taper))
        return np.maximum(z.max(axis=2) if self.parameters.form == "maximum" else z.mean(axis=2), 0.0)
