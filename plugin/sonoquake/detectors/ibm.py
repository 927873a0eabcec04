"""The LASA and NORSAR detector (Vanderkulk and others 1965; Berger and Sax 1981, section 2.1).

The band-passed signal is rectified, not squared, and feeds two leaky integrators. The short one is tested three
times in `sta_s`, and the long one takes it in once, twice as fast during an event. An event is declared when the
ratio passes the threshold in `passes` of `tests` successive tests.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import SILENCE, BandPass, Windows, completed, nth_largest
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 4.0
    high_hz: float = 25.0
    sta_s: float = 0.6
    lta_s: float = 15.0
    passes: int = 2
    tests: int = 3
    event_ratio: float = 3.0
    """Above this ratio the long average's time constant is halved."""
    threshold: float = 1.7
    """A ratio of amplitudes."""


class Ibm(ScoredBank):
    name = "ibm"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.8, high_hz=2.5, sta_s=1.8, lta_s=30.0, threshold=3.0),
    }
    rest = 1.0

    def prepare(self) -> None:
        p = self.parameters
        self.require(2 * p.sta_s < p.lta_s, "sta_s must be below half of lta_s")
        self.require(p.passes <= p.tests <= 100, "passes must be at most tests, and tests at most 100")
        self._band = BandPass(self, p.low_hz, p.high_hz)
        sta_s, lta_s = p.sta_s * self._band.stretch, p.lta_s * self._band.stretch
        hop = max(1, round(sta_s / 3 * self.rate_hz))
        self.set_frames(hop, 6 * sta_s, rise_s=sta_s, delay_s=(p.passes - 1) * hop / self.rate_hz, dead_s=2 * sta_s)
        self.memory_s = 20 * lta_s
        self._groups = Windows(self, "group", hop)
        self._settings = (1 / self.frames(sta_s), min(0.5, 3 * self.hop_s / lta_s), p.event_ratio, p.passes)
        self.keep("averages", 4)
        self.keep("ratios", p.tests)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        memory, groups = self.memory, self._groups(rows, np.abs(self._band(rows, block))).mean(axis=2)
        timing = (memory["count"], block.shape[1], self.hop)
        return _test(rows, groups, *timing, *self._settings, memory["averages"], memory["ratios"])


@kernel
def _test(
    rows: Rows,
    groups: Floats,
    counts: Rows,
    length: int,
    hop: int,
    short_weight: float,
    long_weight: float,
    event_ratio: float,
    passes: int,
    averages: Floats,
    ratios: Floats,
) -> Floats:
    scores = np.zeros(groups.shape)
    for index, row in enumerate(rows):
        short, long, seen, taken = averages[row]
        for frame in range(completed(counts[row], length, hop)):
            number = counts[row] // hop + frame
            seen += 1
            short += (groups[index, frame] - short) * max(short_weight, 1 / seen)
            ratio = short / long if long * long > SILENCE else 0.0
            ratios[row, number % ratios.shape[1]] = ratio
            scores[index, frame] = nth_largest(ratios[row], passes)
            if number % 3 == 0 and seen >= 3:
                taken += 1
                long += (short - long) * max(long_weight * (2 if ratio > event_ratio else 1), 1 / taken)
        for k, value in enumerate((short, long, seen, taken)):
            averages[row, k] = value
    return scores
