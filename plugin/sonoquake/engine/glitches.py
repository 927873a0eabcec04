"""Keeps picks off samples that the engine filled in, and off calibration pulses."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sonoquake.pickers.base import Picker
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.records import Detection, Pick
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Samples, Window

_AFTER_BRIDGE_S = 0.5
_AFTER_NEW_GAIN_S = 3.0
# The sharpest of some 900 onsets that analysts picked had a kink of 65 times its coda.
_SURE_KINK, _LEAST_KINK = 100.0, 10.0


class GuardedPicker(Picker):
    """Any picker, less its picks on what is not ground motion."""

    def __init__(self, picker: Picker, stations: Stations) -> None:
        super().__init__(picker.settings)
        self._picker, self._stations = picker, stations
        self.before_s, self.looks_s = picker.before_s, picker.looks_s

    def pick(self, window: Window, detection: Detection, look: int, known: Sequence[Pick]) -> list[Pick]:
        picks = self._picker.pick(window, detection, look, known)
        return [pick for pick in picks if not self.is_artefact(window, pick.time)] if picks else picks

    def search(self, window: Window, phase: str, time: float, tolerance_s: float) -> Pick | None:
        pick = self._picker.search(window, phase, time, tolerance_s)
        return None if pick is None or self.is_artefact(window, pick.time) else pick

    def is_artefact(self, window: Window, time: float) -> bool:
        for start, end in window.bridged:
            if start <= time <= end + min(_AFTER_BRIDGE_S, 10 * (end - start)):
                return True
        before = self._stations.channel(window.seed_id, time - _AFTER_NEW_GAIN_S)
        after = before and self._stations.channel(window.seed_id, time + 1)
        if before and after and before.sensitivity != after.sensitivity:
            return True
        return _is_calibration(window.samples[0], window.index(time), max(round(window.rate_hz), 40))


@fast_kernel
def _is_calibration(x: Samples, onset: int, second: int) -> bool:
    """Compares the largest third difference near the onset, the kink, with their RMS just after it, the coda.

    A calibration pulse or sine starts with a kink and then swings far and smoothly. Ground motion has a coda.
    """
    peak, peak_at = 0.0, 0
    for i in range(max(onset - second // 2, 3), min(onset + second // 2, len(x))):
        third = abs(np.float64(x[i]) - x[i - 3] + 3.0 * (np.float64(x[i - 2]) - x[i - 1]))
        if third > peak:
            peak, peak_at = third, i
    first = peak_at + max(second // 8, 12)
    last = min(first + second // 2, len(x))
    if last - first < 8:
        return False
    coda = 0.0
    for i in range(first, last):
        coda += (np.float64(x[i]) - x[i - 3] + 3.0 * (np.float64(x[i - 2]) - x[i - 1])) ** 2
    ratio = peak / np.sqrt(coda / (last - first) + 1e-300)
    if ratio <= _LEAST_KINK or peak_at < 8:
        return False
    swing, usual_swing = np.ptp(x[first:last]), np.ptp(x[max(peak_at - second, 0) : peak_at - 4])
    return bool(ratio > _SURE_KINK or (swing > 5 * peak and swing > 5 * usual_swing))
