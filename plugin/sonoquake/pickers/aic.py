"""Onsets at the minimum of Akaike's information criterion, taken from the samples' variance (Maeda 1985).

P is sought on the vertical round the trigger. S is sought on the horizontals, between P and their largest swing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoquake.pickers.base import Picker
from sonoquake.pickers.measure import describe
from sonoquake.pickers.onsets import aic_onset, filtered
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Detection, Pick
from sonoquake_schemas.waveforms import Samples, Window


@dataclass(frozen=True)
class AicParameters:
    low_hz: float = 2.0
    high_hz: float = 20.0
    lead_s: float = 1.5
    """How long before the trigger the onset may lie."""
    lag_s: float = 0.5
    same_s: float = 0.3
    """Onsets closer than this are one."""
    least_rise: float = 2.0
    """The rise in RMS that S, and any predicted phase, must show."""


class AicPicker(Picker):
    name = "aic"
    looks_s = (1.5, 12.0)
    parameters = AicParameters()

    def pick(self, window: Window, detection: Detection, look: int, known: Sequence[Pick]) -> list[Pick]:
        found = self._p(window, detection.time) if look == 0 else self._s(window, detection.time, known)
        if found is None or any(abs(found.time - other.time) < self.parameters.same_s for other in known):
            return []
        return [found]

    def search(self, window: Window, phase: str, time: float, tolerance_s: float) -> Pick | None:
        motion = self._motion(window)
        rows = motion[:1] if phase.startswith("P") else _across(motion)
        earliest, latest = window.index(time - tolerance_s), window.index(time + tolerance_s)
        margin = self._samples(window, self.parameters.lag_s)
        index, span, rise = aic_onset(rows, earliest - 2 * margin, latest + margin, 0, motion.shape[1])
        if rise < self.parameters.least_rise or not earliest <= index <= latest:
            return None
        return self._describe(window, motion, phase, index, span, rise)

    def _p(self, window: Window, trigger: float) -> Pick | None:
        motion, at = self._motion(window), window.index(trigger)
        lead, lag = self._samples(window, self.parameters.lead_s), self._samples(window, self.parameters.lag_s)
        index, span, rise = aic_onset(motion[:1], at - 2 * lead, at + lag, at - lead, at + lag)
        return self._describe(window, motion, "P", index, span, rise) if rise else None

    def _s(self, window: Window, trigger: float, known: Sequence[Pick]) -> Pick | None:
        station = station_of(window.seed_id)
        onsets = [pick.time for pick in known if pick.phase == "P" and station_of(pick.seed_id) == station]
        if not onsets:
            return None
        motion = self._motion(window)
        rows = _across(motion)
        first = max(window.index(min(onsets, key=lambda time: abs(time - trigger)) + self.parameters.same_s), 0)
        if first >= rows.shape[1]:
            return None
        peak = first + int(np.abs(rows[:, first:]).max(axis=0).argmax())
        index, span, rise = aic_onset(rows, first, peak + self._samples(window, 0.2), first + 5, peak)
        return self._describe(window, motion, "S", index, span, rise) if rise >= self.parameters.least_rise else None

    def _motion(self, window: Window) -> Samples:
        return filtered(window, self.parameters.low_hz, self.parameters.high_hz)

    def _describe(self, window: Window, motion: Samples, phase: str, index: int, span: int, rise: float) -> Pick | None:
        uncertainty_s = span / 2 / window.rate_hz + (0.1 if phase.startswith("P") else 0.25) / rise
        return describe(self, window, motion, phase, index, uncertainty_s, 1 - 1 / rise)

    @staticmethod
    def _samples(window: Window, seconds: float) -> int:
        return max(round(seconds * window.rate_hz), 4)


def _across(motion: Samples) -> Samples:
    """The horizontals, or the vertical where there are none."""
    return motion[1:] if motion[1:].any() else motion[:1]
