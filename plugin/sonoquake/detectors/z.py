"""The Z detector, of constant false-alarm rate (Swindell and Snell 1977; Berger and Sax 1981, section 2.2).

Z is the logarithm of the short-term power, less its running mean, over its running deviation. Both are frozen during
an event. The coda suppressor then allows a new detection only if the power exceeds the peak of the preceding gate by
`coda_db`, until Z has stayed below `freeze` for `reset_s`.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import SILENCE, BandPass, Standardised, Windows, completed
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 4.0
    high_hz: float = 25.0
    sta_s: float = 0.8
    lta_s: float = 30.0
    freeze: float = 4.0
    """An event lasts while Z is above this."""
    longest_freeze_s: float = 60.0
    gate_s: float = 2.0
    reset_s: float = 3.0
    coda_db: float = 6.0
    threshold: float = 4.0
    """In standard deviations."""


class Z(ScoredBank):
    name = "z"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(
            low_hz=0.5, high_hz=4.0, sta_s=1.6, lta_s=120.0, longest_freeze_s=600.0, gate_s=15.0, reset_s=20.0
        ),
    }

    def prepare(self) -> None:
        p = self.parameters
        self._band = BandPass(self, p.low_hz, p.high_hz)
        sta_s, lta_s = p.sta_s * self._band.stretch, p.lta_s * self._band.stretch
        hop = max(1, round(sta_s / 4 * self.rate_hz))
        self.set_frames(hop, warmup_s=15 * sta_s, rise_s=sta_s, dead_s=p.gate_s)
        self.memory_s = 20 * lta_s + 2 * p.longest_freeze_s
        self._span = self.frames(sta_s) * hop
        self._short = Windows(self, "squares", self._span)
        self._z = Standardised(self, 1, lta_s, p.freeze, p.reset_s, p.longest_freeze_s)
        self._settings = (p.freeze, self.frames(p.gate_s), self.frames(p.reset_s), p.coda_db)
        self.keep("coda", 4)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        power = self._short(rows, self._band(rows, block) ** 2).mean(axis=2, keepdims=True)
        level_db = 10 * np.log10(np.maximum(power, SILENCE))
        z = self._z(rows, level_db, block.shape[1], self._span)
        timing = (self.memory["count"], block.shape[1], self.hop)
        return _suppress_coda(rows, z, level_db, *timing, *self._settings, self.memory["coda"])


@kernel
def _suppress_coda(
    rows: Rows,
    z: Floats,
    level_db: Floats,
    counts: Rows,
    length: int,
    hop: int,
    freeze: float,
    gate: int,
    reset: int,
    coda_db: float,
    states: Floats,
) -> Floats:
    scores = np.zeros(z.shape[:2])
    for index, row in enumerate(rows):
        age, hold, peak, peak_before = states[row]
        for frame in range(completed(counts[row], length, hop)):
            value, level = z[index, frame, 0], level_db[index, frame, 0]
            hold = reset if value > freeze else max(hold - 1, 0.0)
            age = age + 1 if hold else 0.0
            if (age - 1) % gate == 0:
                peak_before, peak = peak, level
            peak = max(peak, level)
            if age <= gate or level > peak_before + coda_db:
                scores[index, frame] = max(value, 0.0)
        for k, kept in enumerate((age, hold, peak, peak_before)):
            states[row, k] = kept
    return scores
