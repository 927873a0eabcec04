"""The onsets that the scorer sees in one window, and what its features say about them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonoquake.pickers.features import BANDS_HZ, FRAME_S, LEVELS, RISES, features
from sonoquake.pickers.scorer import Scorer
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.waveforms import Samples, Window


class Onset(NamedTuple):
    phase: str
    time: float
    confidence: float
    spread_s: float


class Candidates:
    """`onsets` has the likeliest first."""

    def __init__(self, window: Window, scorer: Scorer) -> None:
        self.window = window
        self._frames = features(window.samples, window.rate_hz)
        peaks = _peaks(scorer.logits(self._frames)).tolist() if len(self._frames) else []
        self.onsets = [
            Onset("PS"[int(column)], window.start + (frame + 0.5) * FRAME_S, confidence, spread * FRAME_S)
            for column, frame, confidence, spread in sorted(peaks, key=lambda peak: -peak[2])
        ]

    def clear_band(self, onset: Onset) -> tuple[float, float]:
        """The corners round the bands in which the onset stands out."""
        frame = self._frame(onset.time)
        rises = self._frames[frame : frame + 10, RISES[onset.phase]].sum(axis=0).tolist()
        clear = [band for band, rise in enumerate(rises) if rise >= min(0.5 * max(rises), 10.0)] or [1, 4]
        return BANDS_HZ[clear[0]][0], 1.5 * BANDS_HZ[clear[-1]][1]

    def lasting_rise(self, time: float) -> float:
        """The vertical's amplitude after `time` over that early in the window, in the band where that is largest.

        The quieter half of what follows counts, so that a short burst has no lasting rise.
        """
        at = self._frame(time)
        middle = (at + len(self._frames)) // 2
        if not 1 < at < middle:
            return 0.0
        parts = np.add.reduceat(self._frames[:, LEVELS], [0, at // 2, at, middle]).T.tolist()
        rises = (
            min(early / (middle - at), late / (len(self._frames) - middle)) - before / (at // 2)
            for before, _, early, late in parts
        )
        return math.exp(2 * max(rises))

    def _frame(self, time: float) -> int:
        return int((time - self.window.start) / FRAME_S)


@fast_kernel
def _peaks(logits: Samples) -> NDArray[np.float64]:
    """Rows of column, frame, confidence and spread in frames.

    The scorer was taught bells of equal area, so the area under a peak is the probability of an onset there.
    """
    area, reach, core = 3.0, 8, 2
    count = len(logits)
    found, total = np.empty((count, 4)), 0
    chance = np.zeros(count)
    for column in range(2):
        for frame in range(count):
            chance[frame] = 1 / (1 + math.exp(-logits[frame, column])) if logits[frame, column] > -7 else 0.0
        for frame in range(count):
            if chance[frame] < 0.015:
                continue
            mass = square = near = moment = 0.0
            highest = True
            for other in range(max(frame - reach, 0), min(frame + reach + 1, count)):
                highest &= chance[other] < chance[frame] or (chance[other] == chance[frame] and other >= frame)
                mass, square = mass + chance[other], square + chance[other] * (other - frame) ** 2
                if abs(other - frame) <= core:
                    near, moment = near + chance[other], moment + chance[other] * other
            if highest:
                found[total, 0], found[total, 1] = column, moment / near
                found[total, 2], found[total, 3] = min(mass / area, 1.0), math.sqrt(max(square / mass - 1.4, 0.1))
                total += 1
    return found[:total]
