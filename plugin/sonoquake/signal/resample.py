"""Changes the sample rate of a window by any ratio, with a polyphase Kaiser-windowed sinc."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.waveforms import Samples, Window

_REACH = 16  # samples of the slower rate on each side
_CUTOFF = 0.89  # of the slower Nyquist frequency: flat to 0.78, and 55 dB down from 1.0
_KAISER_BETA = 5.5
_MOST_PHASES = 512


def resample(window: Window, rate_hz: float) -> Window:
    """The window at `rate_hz`, with the same start and no delay. It is returned as it is when the rates agree."""
    if math.isclose(window.rate_hz, rate_hz, rel_tol=1e-7):
        return window
    step = window.rate_hz / rate_hz
    rows, length = window.samples.shape
    count = math.ceil(length / step - 1e-9)
    result = np.zeros((rows, count), np.float32)
    if count:
        taps = _taps(step)
        reach = taps.shape[1] // 2
        for row, samples in zip(result, window.samples, strict=True):
            # Without its offset, a trace keeps its precision in single floats.
            offset = np.float32(samples.mean(dtype=np.float64))
            padded = np.empty(length + 2 * reach + 1, np.float32)
            padded[reach : reach + length] = samples - offset
            padded[:reach] = padded[reach]
            padded[reach + length :] = padded[reach + length - 1]
            _interpolate(padded, taps, step, row)
            row += offset
    return replace(window, rate_hz=rate_hz, samples=result)


@lru_cache(maxsize=32)
def _taps(step: float) -> Samples:
    """One filter for each fraction of a sample at which an output can fall."""
    ratio = Fraction(step).limit_denominator(_MOST_PHASES)
    phases = ratio.denominator if math.isclose(ratio, step, rel_tol=1e-9) else _MOST_PHASES
    stretch = max(step, 1.0)
    reach = math.ceil(_REACH * stretch)
    lag = np.arange(-reach, reach) - np.arange(phases)[:, None] / phases
    taper = np.i0(_KAISER_BETA * np.sqrt(np.clip(1 - (lag / reach) ** 2, 0, None)))
    taps = np.sinc(_CUTOFF * lag / stretch) * taper
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@fast_kernel
def _interpolate(padded: Samples, taps: Samples, step: float, result: Samples) -> None:
    phases, width = taps.shape
    for index in range(len(result)):
        position = int(index * step * phases + 0.5)
        first = position // phases
        weights = taps[position - first * phases]
        stretch = padded[first : first + width]
        total = np.float32(0.0)
        for tap in range(width):
            total += weights[tap] * stretch[tap]
        result[index] = total
