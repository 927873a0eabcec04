"""Local magnitude from simulated Wood-Anderson records (Richter 1935; Hutton and Boore 1987), or else from duration
(Lee, Bennett and Meagher 1972).

The Wood-Anderson seismometer has a period of 0.8 s, a damping of 0.7 and a gain of 2080 (Uhrhammer and Collins 1990).
"""

import math
import statistics
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Magnitude, StationMagnitude
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import PolesZeros, Stations
from sonoquake_schemas.waveforms import Samples, Window

MARGIN_S = 4.0
"""A window starts this long before the span that is measured, so that the simulation has settled."""

_GAIN, _CORNER, _DAMPING = 2080.0, 2 * math.pi / 0.8, 0.7
DERIVATIVES = {"m": 0, "m/s": 1, "m/s**2": 2}
_MD = {"a": -0.87, "b": 2.0, "c": 0.0035}


class Amplitude(NamedTuple):
    """Zero to peak on a Wood-Anderson record. `flat` says that only an overall sensitivity was known."""

    seed_id: str
    millimetres: float
    time: float
    period_s: float | None
    flat: bool


class Scales:
    """The distance corrections of both magnitudes."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        try:
            points = sorted((float(km), value) for km, value in settings.network.ml_correction.items())
        except ValueError:
            points = [(math.nan, 0.0)]
        if not all(0 <= km < math.inf for km, _ in points):
            raise InputError("The keys of network.ml_correction must be distances in km, such as 100: 3.0.")
        self._distances, self._corrections = [km for km, _ in points], [value for _, value in points]
        self._md = _MD | settings.network.md_coefficients
        if self._md.keys() != _MD.keys():
            raise InputError("The keys of network.md_coefficients must be a, b and c.")

    def ml(self, amplitude: Amplitude, pick_id: str, hypocentral_km: float) -> StationMagnitude:
        if self._distances:
            correction = float(np.interp(hypocentral_km, self._distances, self._corrections))
        else:
            correction = 1.11 * math.log10(max(hypocentral_km, 0.1) / 100) + 0.00189 * (hypocentral_km - 100) + 3.0
        seed_id, millimetres, time, period_s, _ = amplitude
        value = math.log10(millimetres) + correction + self._settings.binding(seed_id).magnitude_correction
        return StationMagnitude(seed_id, pick_id, round(value, 2), millimetres, time, period_s)

    def md(self, seed_id: str, pick_id: str, time: float, duration_s: float, distance_km: float) -> StationMagnitude:
        value = self._md["a"] + self._md["b"] * math.log10(duration_s) + self._md["c"] * distance_km
        value += self._settings.binding(seed_id).magnitude_correction
        return StationMagnitude(seed_id, pick_id, round(value, 2), duration_s, time)


def network_magnitude(kind: str, stations: Sequence[StationMagnitude], flat: bool = False) -> Magnitude | None:
    """The median, with the stations' robust standard deviation."""
    if not stations:
        return None
    median = statistics.median(one.value for one in stations)
    spread = 1.4826 * statistics.median(abs(one.value - median) for one in stations)
    return Magnitude(kind, round(median, 2), round(spread, 2) if len(stations) > 1 else None, tuple(stations), flat)


def wood_anderson(window: Window, start: float, stations: Stations) -> Amplitude | None:
    """The geometric mean of the horizontals' peaks from `start` on, or the vertical's peak where there are none.

    Channels that are clipped, or have no response at that time, are left out.
    """
    first, length = max(window.index(start), 1), window.samples.shape[1]
    if length - first < 8:
        return None
    size = min(3 << (length // 3).bit_length(), 1 << length.bit_length())
    peaks = []
    for row in range(1, 3) if len(window.channels) == 3 else range(1):
        channel = stations.channel(window.channels[row], start)
        if channel is None or not channel.sensitivity or channel.unit not in DERIVATIVES:
            continue
        tapered, clipped = _prepare(window.samples[row], first, size)
        if clipped:
            continue
        transfer = _transfer(channel.response, DERIVATIVES[channel.unit], size, window.rate_hz)
        peak, at, period = _peak(np.fft.irfft(np.fft.rfft(tapered) * transfer).astype(np.float32), first, length)
        if 0 < peak < math.inf:
            peaks.append((peak / abs(channel.sensitivity), at, period, channel.seed_id, channel.response is None))
    if not peaks:
        return None
    _, at, period, seed_id, _ = max(peaks)
    mean = math.prod(one[0] for one in peaks) ** (1 / len(peaks))
    flat = any(one[4] for one in peaks)
    return Amplitude(seed_id, float(f"{mean:.4g}"), round(window.time(at), 3), round(period / window.rate_hz, 3), flat)


@lru_cache(maxsize=256)
def _transfer(response: PolesZeros | None, derivative: int, size: int, rate_hz: float) -> NDArray[np.complex64]:
    """From counts over sensitivity to millimetres on the Wood-Anderson record."""
    hertz = np.fft.rfftfreq(size, 1 / rate_hz)[1:]
    s = 2j * np.pi * hertz
    transfer = 1000 * _GAIN * s ** (2 - derivative) / (s**2 + 2 * _DAMPING * _CORNER * s + _CORNER**2)
    high = s / (2 * np.pi * 0.3)  # takes out the microseism, and an accelerometer's drift
    transfer *= high**2 / (high**2 + math.sqrt(2) * high + 1)
    if response:
        sensor = np.full_like(s, response.gain)
        for zero in response.zeros:
            sensor *= s - zero
        for pole in response.poles:
            sensor /= s - pole
        transfer *= sensor.conj() / np.maximum(abs(sensor) ** 2, 1e-5)  # a water level, 50 dB down
    return np.concatenate([[0], transfer]).astype(np.complex64)


@fast_kernel
def _prepare(raw: Samples, first: int, size: int) -> tuple[Samples, bool]:
    """The samples without offset, tapered and padded; and whether they rest on a rail."""
    mean, low, high = 0.0, raw[first], raw[first]
    for i in range(len(raw)):
        mean += raw[i]
    mean /= len(raw)
    for i in range(first, len(raw)):
        low, high = min(low, raw[i]), max(high, raw[i])
    tapered, rise, fall = np.zeros(size, np.float32), max(first // 2, 1), max((len(raw) - first) // 10, 1)
    for i in range(len(raw)):
        tapered[i] = (raw[i] - mean) * min(1.0, i / rise, (len(raw) - i) / fall)
    margin, resting = 1e-4 * (high - low), 0
    for i in range(first, len(raw)):
        resting += min(raw[i], raw[i - 1]) >= high - margin or max(raw[i], raw[i - 1]) <= low + margin
    coarse = high - low < 500 and high == math.floor(high) and low == math.floor(low)  # few counts repeat by chance
    full_scale = 0.9 * 2**23 < max(high, -low) <= 1.02 * 2**23
    return tapered, full_scale or (resting >= 3 and not coarse)


@fast_kernel
def _peak(record: Samples, first: int, last: int) -> tuple[float, int, int]:
    """The largest swing, its sample, and twice the samples between the zero crossings round it."""
    at = first
    for i in range(first, last):
        if abs(record[i]) > abs(record[at]):
            at = i
    before = after = at
    while before > 0 and record[before] * record[at] > 0:
        before -= 1
    while after < last - 1 and record[after] * record[at] > 0:
        after += 1
    return abs(record[at]), at, 2 * max(after - before - 1, 1)
