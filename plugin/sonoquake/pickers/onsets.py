"""What the pickers share: a causal band-pass for one window, and Akaike's information criterion (Maeda 1985)."""

import math
from dataclasses import replace

import numpy as np

from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.waveforms import Samples, Window

_AIC_SUPPORT = 4.0
"""Onsets whose criterion is within this much of the minimum are about as likely as the best."""
_SWELL = 4.0
"""A ratio of powers."""


def filtered(window: Window, low_hz: float, high_hz: float = math.inf) -> Samples:
    """The window through two poles at each corner. Corners that the rate cannot carry are lowered or left out."""
    samples = np.ascontiguousarray(window.samples, dtype=np.float32)
    return _band_pass(samples, min(low_hz / window.rate_hz, 0.1), high_hz / window.rate_hz)


def loudest_swell(window: Window, after_s: float) -> float | None:
    """When the loudest second ends, from `after_s` into the window, that is well above one of the three before it."""
    second = max(round(window.rate_hz), 1)
    across = replace(window, samples=window.samples[-2:])
    motion = filtered(across if across.samples.any() else window, 1.5, 15.0)
    motion = motion[:, : motion.shape[1] // second * second].reshape(len(motion), -1, second)
    power = np.einsum("rst,rst->s", motion, motion, dtype=np.float64).tolist()
    swells = [k for k in range(max(int(after_s), 1), len(power)) if power[k] > _SWELL * min(power[max(k - 3, 0) : k])]
    return window.start + max(swells, key=power.__getitem__) + 1 if swells else None


@fast_kernel
def biquad(corner: float, high_pass: bool) -> tuple[float, float, float, float]:
    """b0 (which is also b2), b1, a1 and a2 of a two-pole Butterworth filter. `corner` is in cycles per sample."""
    k = math.tan(math.pi * corner)
    scale = 1.0 / (1.0 + math.sqrt(2.0) * k + k * k)
    b0 = scale if high_pass else k * k * scale
    return (
        b0,
        (-2.0 if high_pass else 2.0) * b0,
        2.0 * (k * k - 1.0) * scale,
        (1.0 - math.sqrt(2.0) * k + k * k) * scale,
    )


@fast_kernel
def _band_pass(samples: Samples, low: float, high: float) -> Samples:
    out = np.empty_like(samples)
    b0, b1, a1, a2 = biquad(low, True)
    c0, c1, d1, d2 = biquad(min(high, 0.45), False)
    for row in range(samples.shape[0] if samples.shape[1] else 0):
        offset = np.float64(samples[row, 0])
        u1 = u2 = v1 = v2 = 0.0
        for i in range(samples.shape[1]):
            x = samples[row, i] - offset
            y = b0 * x + u1
            u1, u2 = b1 * x + u2 - a1 * y, b0 * x - a2 * y
            if high < 0.45:
                x, y = y, c0 * y + v1
                v1, v2 = c1 * x + v2 - d1 * y, c0 * x - d2 * y
            out[row, i] = y
    return out


@fast_kernel
def aic_onset(rows: Samples, first: int, last: int, earliest: int, latest: int) -> tuple[int, int, float]:
    """The sample from `earliest` to `latest` that best splits `first:last` into a quiet part and a loud one.

    Returns it, the span in samples of the onsets that are about as good, and the ratio of the RMS after to the RMS
    before. The ratio is 0 where the power rises nowhere.
    """
    first, last = max(first, 0), min(last, rows.shape[1])
    count = last - first
    earliest, latest = max(earliest, first + 2), min(latest, last - 2)
    if latest < earliest:
        return first, 0, 0.0
    energy = np.zeros(count + 1)
    for i in range(count):
        power = 0.0
        for row in range(rows.shape[0]):
            power += np.float64(rows[row, first + i]) ** 2
        energy[i + 1] = energy[i] + power
    floor = 1e-12 * energy[count] / count
    criterion = np.full(count, np.inf)
    best, ratio = 0, 0.0
    for k in range(earliest - first, latest - first + 1):
        before, after = energy[k] / k + floor, (energy[count] - energy[k]) / (count - k)
        if after > before:
            criterion[k] = k * math.log(before) + (count - k) * math.log(after)
            if criterion[k] < criterion[best]:
                best, ratio = k, math.sqrt(after / before)
    low = high = best
    for k in range(count):
        if criterion[k] < criterion[best] + _AIC_SUPPORT:
            low, high = min(low, k), max(high, k)
    return first + best, high - low, ratio
