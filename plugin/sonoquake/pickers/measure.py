"""Turns an onset into a whole pick: amplitude, period, signal-to-noise ratio, first motion, direction and weight.

The back azimuth is that of the horizontal motion that goes with the vertical (Roberts, Christoffersson and
Cassidy 1989).
"""

import math
from bisect import bisect_left

import numpy as np

from sonoquake.pickers.base import Picker
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.records import Pick, Polarity
from sonoquake_schemas.waveforms import Samples, Window

WEIGHT_LIMITS_S = (0.05, 0.1, 0.2, 0.4)
"""The largest uncertainty of the weights 0 to 3."""

_POLARITIES: dict[int, Polarity] = {1: "positive", -1: "negative", 0: ""}
_SIGNAL_S, _NOISE_S, _DIRECTION_S = 1.0, 3.0, 0.4
_FIRST_MOTION_SNR = 4.0
_PRECURSOR = 0.15
"""A swing this much smaller than the next may be the ringing of a recorder's zero-phase filter."""
_LEAST_COHERENCE = 0.3


def describe(
    picker: Picker, window: Window, motion: Samples, phase: str, index: int, uncertainty_s: float, confidence: float
) -> Pick | None:
    """The pick at sample `index` of `motion`, which is the high-passed window. There is none on bridged samples."""
    time, rate_hz = window.time(index), window.rate_hz
    if any(start <= time <= end + 1.5 / rate_hz for start, end in window.bridged):
        return None
    is_p = phase.startswith("P")
    row, peak, noise, period, sign, azimuth = _measure(motion, index, float(rate_hz), is_p)
    if not 0 < peak < math.inf:
        return None
    uncertainty_s = max(uncertainty_s, 1 / rate_hz)
    return Pick(
        *picker.identify(window.channels[row], phase, time),
        uncertainty_s=round(uncertainty_s, 3),
        polarity=_POLARITIES[sign if is_p and uncertainty_s <= WEIGHT_LIMITS_S[2] else 0],
        weight=bisect_left(WEIGHT_LIMITS_S, uncertainty_s),
        confidence=round(confidence, 3),
        snr=round(peak / max(noise, 1e-6 * peak), 2),
        amplitude=float(f"{peak:.5g}"),
        period_s=round(period / rate_hz, 4),
        back_azimuth_deg=round(azimuth, 1) % 360 if azimuth >= 0 else None,
        method=picker.name,
    )


@fast_kernel
def _measure(motion: Samples, index: int, rate_hz: float, is_p: bool) -> tuple[int, float, float, float, int, float]:
    """The pick's row, its peak, the RMS before, the period in samples, the first motion and the back azimuth or -1."""
    three = motion.shape[0] == 3
    last = min(index + max(int(_SIGNAL_S * rate_hz), 10), motion.shape[1])
    row, peak = 0, 0.0
    for candidate in range(1 if is_p else motion.shape[0]):
        for i in range(index, last):
            size = abs(np.float64(motion[candidate, i]))
            if size > peak or (candidate > 0 and row == 0 and size > 0):  # S goes on a horizontal that is alive
                row, peak = candidate, size
    trace = motion[row]
    first = max(index - max(int(_NOISE_S * rate_hz), 10), 0)
    noise = power = change = 0.0
    for i in range(first, index):
        noise += np.float64(trace[i]) ** 2
    noise = math.sqrt(noise / max(index - first, 1))
    for i in range(max(index, 1), last):
        power += np.float64(trace[i]) ** 2
        change += (np.float64(trace[i]) - trace[i - 1]) ** 2
    period = math.pi / math.asin(min(0.5 * math.sqrt(change / power), 1.0)) if change > 0 and power > 0 else 2.0

    sign = (
        _first_motion(trace[index : min(index + max(int(period), 6), last)], noise)
        if peak > 2 * _FIRST_MOTION_SNR * noise
        else 0
    )

    azimuth = -1.0
    if is_p and three:
        zz = hh = zn = ze = 0.0
        for i in range(index, min(index + int(max(_DIRECTION_S * rate_hz, 1.5 * period)), motion.shape[1])):
            z, n, e = np.float64(motion[0, i]), np.float64(motion[1, i]), np.float64(motion[2, i])
            zz, hh, zn, ze = zz + z * z, hh + n * n + e * e, zn + z * n, ze + z * e
        if zn != 0 and ze != 0 and math.hypot(zn, ze) > _LEAST_COHERENCE * math.sqrt(zz * hh):
            azimuth = math.degrees(math.atan2(-ze, -zn)) % 360.0
    return row, peak, noise, period, sign, azimuth


@fast_kernel
def _first_motion(start: Samples, noise: float) -> int:
    """The sign of the first clear swing, or 0 if there is none or one nearly as clear goes before it the other way."""
    clear = _FIRST_MOTION_SNR * noise
    for value in start:
        clear = max(clear, _PRECURSOR * abs(value))
    highest = lowest = 0.0
    for value in start:
        highest, lowest = max(highest, value), min(lowest, value)
        if abs(value) > clear:
            return 0 if min(highest, -lowest) > clear / 2 else 1 if value > 0 else -1
    return 0
