"""The multiple arrival recognition system (Masso and others 1979; Berger and Sax 1981, section 2.8).

About 20 narrow filters give an envelope each. A peak of an envelope counts if it exceeds the threshold times the
band's long average; its size then plays no further part. An event is peaks in `aligned` bands within `align_s`, as an
undispersed body wave makes them. The bands are equally wide, so that their delays are equal.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import BandRatios, completed, nth_largest
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats, fit_band
from sonoquake_schemas.waveforms import Samples


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 2.0
    high_hz: float = 32.0
    bands: int = 20
    aligned: int = 5
    align_s: float = 1.0
    lta_s: float = 15.0
    release: float = 5.0
    threshold: float = 4.5
    """A ratio of powers."""


class Mars(ScoredBank):
    name = "mars"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.5, high_hz=5.0, aligned=7, align_s=3.0, lta_s=100.0, release=0.0, threshold=3.0),
    }
    MAY_BE_ZERO = ("release",)
    rest = 1.0

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.aligned <= p.bands <= 64, "aligned must be at most bands, and bands at most 64")
        low_hz, high_hz = fit_band(p.low_hz, p.high_hz, self.rate_hz)
        ringing_s = p.bands / (high_hz - low_hz)
        slower = (p.high_hz - p.low_hz) / (high_hz - low_hz)
        align_s, lta_s = p.align_s * np.sqrt(slower), p.lta_s * np.sqrt(slower)
        hop = max(1, round(ringing_s / 6 * self.rate_hz))
        self.set_frames(hop, 12 * ringing_s, rise_s=align_s / 2, delay_s=1.5 * ringing_s, dead_s=align_s + ringing_s)
        self.memory_s = float(20 * lta_s)
        self._ratios = BandRatios(self, np.linspace(low_hz, high_hz, p.bands + 1), ringing_s / 2, lta_s, p.release)
        self.keep("envelopes", 2, p.bands)
        self.keep("peaks", self.frames(align_s), p.bands)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        memory, (ratios, _) = self.memory, self._ratios(rows, block)
        timing = (memory["count"], block.shape[1], self.hop)
        return _line_up(rows, ratios, *timing, self.parameters.aligned, memory["envelopes"], memory["peaks"])


@kernel
def _line_up(
    rows: Rows, ratios: Floats, counts: Rows, length: int, hop: int, aligned: int, envelopes: Floats, peaks: Floats
) -> Floats:
    _, span, bands = peaks.shape
    scores, highest = np.zeros(ratios.shape[:2]), np.empty(bands)
    for index, row in enumerate(rows):
        for frame in range(completed(counts[row], length, hop)):
            slot = (counts[row] // hop + frame) % span
            for band in range(bands):
                before, middle, after = envelopes[row, 0, band], envelopes[row, 1, band], ratios[index, frame, band]
                peaks[row, slot, band] = middle if before < middle >= after else 0.0
                envelopes[row, 0, band], envelopes[row, 1, band], highest[band] = middle, after, 0.0
            for k in range(span):
                for band in range(bands):
                    highest[band] = max(highest[band], peaks[row, k, band])
            scores[index, frame] = nth_largest(highest, aligned)
    return scores
