"""Butterworth filters for whole windows. They are designed here because importing scipy.signal takes a second."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import kernel

Floats = NDArray[np.float64]

TINY = 1e-100
"""Added inside every recursion. Far below any sample, it keeps a dead channel's state from becoming denormal."""
HIGHEST_SHARE = 0.45
"""No corner lies above this share of the sample rate."""


def fit_band(low_hz: float, high_hz: float, rate_hz: float) -> tuple[float, float]:
    """The band, lowered as far as a slow channel needs. It keeps its width in octaves, or at least 1.5 of them."""
    top_hz = HIGHEST_SHARE * rate_hz
    if high_hz <= top_hz:
        return low_hz, high_hz
    return min(low_hz, top_hz / min(high_hz / low_hz, 3.0)), top_hz


@lru_cache(maxsize=1024)
def butterworth(low_hz: float | None, high_hz: float | None, rate_hz: float, order: int = 4) -> Floats:
    """Second-order sections in SciPy's layout, shared between callers: do not change them.

    Without `low_hz` it is a low-pass, and without `high_hz` a high-pass. Corners must lie below half the rate.
    """
    corners = [hz for hz in (low_hz, high_hz) if hz is not None]
    if not corners or not all(0 < hz < rate_hz / 2 for hz in corners) or corners != sorted(set(corners)):
        raise ValueError(f"no filter from {low_hz} to {high_hz} Hz at {rate_hz} Hz")
    warped = np.tan(np.pi * np.array(corners) / rate_hz)
    prototype = np.exp(1j * np.pi * (2 * np.arange(order // 2) + order + 1) / (2 * order))
    if len(corners) == 2:
        return _band_pass(prototype, order % 2 == 1, *warped)
    sign = 1.0 if low_hz is None else -1.0
    sections = [[1, 2 * sign, 1, *_denominator(pole, pole.conjugate())] for pole in prototype * warped[0]]
    if order % 2:
        sections.append([1, sign, 0, 1, -(1 - warped[0]) / (1 + warped[0]), 0])
    return _with_unit_gain(sections, sign)


def _band_pass(prototype: NDArray[Any], odd: bool, low: float, high: float) -> Floats:
    def split(pole: complex) -> tuple[complex, complex]:
        half = pole * (high - low) / 2
        root = np.sqrt(half * half - low * high + 0j)
        return half + root, half - root

    pairs = [(pole, pole.conjugate()) for original in prototype for pole in split(original)]
    if odd:
        pairs.append(split(-1.0))
    centre = np.exp(2j * np.arctan(np.sqrt(low * high)))
    return _with_unit_gain([[1, 0, -1, *_denominator(*pair)] for pair in pairs], centre)


def _denominator(one: complex, two: complex) -> list[float]:
    """The bilinear transform of two analogue poles."""
    one, two = (1 + one) / (1 - one), (1 + two) / (1 - two)
    return [1.0, -(one + two).real, (one * two).real]


def _with_unit_gain(rows: list[list[float]], z: complex) -> Floats:
    sections = np.array(rows, dtype=np.float64)
    powers = np.array([1, 1 / z, 1 / z**2])
    sections[:, :3] /= np.abs((sections[:, :3] @ powers) / (sections[:, 3:] @ powers))[:, None]
    return sections


def sosfilt(sections: Floats, samples: NDArray[Any], zero_phase: bool = False) -> Floats:
    """Filter along the last axis, as if the first sample had always been there: an offset leaves no transient."""
    result = np.array(samples, dtype=np.float64, order="C")
    if result.size:
        _filter_in_place(sections, result.reshape(-1, result.shape[-1]))
    if zero_phase:
        return np.ascontiguousarray(sosfilt(sections, result[..., ::-1])[..., ::-1])
    return result


def bandpass(
    samples: NDArray[Any], low_hz: float, high_hz: float, rate_hz: float, order: int = 4, zero_phase: bool = False
) -> Floats:
    """A Butterworth band-pass along the last axis, with the band lowered to fit the rate."""
    return sosfilt(butterworth(*fit_band(low_hz, high_hz, rate_hz), rate_hz, order), samples, zero_phase)


@kernel
def _filter_in_place(sections: Floats, traces: Floats) -> None:
    """Sections go in pairs, since two recursions overlap in the processor and take the time of one."""
    for trace in traces:
        for first in range(0, len(sections), 2):
            b0, b1, b2, _, a1, a2 = sections[first]
            d0, d1, d2, c1, c2 = 1.0, 0.0, 0.0, 0.0, 0.0
            if first + 1 < len(sections):
                d0, d1, d2, _, c1, c2 = sections[first + 1]
            x1 = x2 = trace[0]
            y1 = y2 = x1 * (b0 + b1 + b2) / (1 + a1 + a2)
            z1 = z2 = y1 * (d0 + d1 + d2) / (1 + c1 + c2)
            for i in range(len(trace)):
                x = trace[i]
                y = b0 * x + b1 * x1 + b2 * x2 + TINY - a2 * y2 - a1 * y1
                z = d0 * y + d1 * y1 + d2 * y2 + TINY - c2 * z2 - c1 * z1
                x1, x2, y1, y2, z1, z2 = x, x1, y, y1, z, z1
                trace[i] = z
