"""Templates cut from labelled records, and their noise-whitened correlation with data (Berger and Sax 1981, 1.3)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats, fit_band
from sonoquake.signal.noise import quiet_spectrum
from sonoquake.signal.resample import resample
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.sensors import sensor_key
from sonoquake_schemas.waveforms import Example

_HEADROOM = 1.7
"""Data is scaled down where its power is above this many times that of the noise."""


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 2.0
    high_hz: float = 20.0
    before_s: float = 0.3
    length_s: float = 4.0
    """A template starts `before_s` before its onset, and is this long."""
    noise_s: float = 60.0
    threshold: float = 8.0
    """In standard deviations of the correlation in Gaussian noise."""
    network_threshold: float = 8.0
    """The same for the sum over the stations of one template event."""


PRESETS = {
    "default": Parameters(),
    "paper": Parameters(low_hz=0.5, high_hz=5.0, before_s=1.0, length_s=10.0, noise_s=120.0, threshold=6.0),
}


def onset_of(example: Example) -> float:
    from sonoquake.learning.onsets import find_onset

    return find_onset(example.window) if example.onset is None else example.onset


def templates_for(seed_id: str, examples: Sequence[Example]) -> list[Example]:
    """Those of the sensor itself, or else those of its station."""
    own = [example for example in examples if sensor_key(example.window.seed_id) == sensor_key(seed_id)]
    return own or [example for example in examples if station_of(example.window.seed_id) == station_of(seed_id)]


def inheritance(example: Example, correlation: float, amplitude_ratio: float) -> tuple[Verdict | None, dict[str, Any]]:
    """The class, and the details that a detection takes from its template. The correlation stands for a probability."""
    relative = round(math.log10(max(amplitude_ratio, 1e-12)), 2)
    details = {"template": example.event_id, "correlation": round(correlation, 3), "relative_magnitude": relative}
    if example.place:
        place = {name: getattr(example.place, name) for name in ("latitude", "longitude", "depth_km", "distance_km")}
        details |= {name: value for name, value in place.items() if value is not None}
    if example.magnitude is not None:
        details["magnitude"] = round(example.magnitude + relative, 2)
    if not example.label:
        return None, details
    evidence = {"template": example.event_id, "correlation": details["correlation"]}
    return Verdict(example.label, 1.0, {example.label: 1.0}, "matched", evidence=evidence), details


class Geometry:
    """The sizes, in samples, of correlation at one rate. A segment of `size` samples gives `step` lags.

    Lag 0 puts the template's start `reach` samples into the segment. All data is first differences.
    """

    def __init__(self, p: Parameters, rate_hz: float) -> None:
        self.rate_hz, self.band = rate_hz, fit_band(p.low_hz, p.high_hz, rate_hz)
        self.before, self.length = round(p.before_s * rate_hz), max(round(p.length_s * rate_hz), 8)
        self.reach = max(round(2 * rate_hz / self.band[0]), 8)
        self.size = 1 << math.ceil(math.log2(1.7 * (self.length + 2 * self.reach)))
        self.step = self.size - self.length - 2 * self.reach + 1
        self.noise = max(round(p.noise_s * rate_hz), self.size)
        self.around = self.length // 8
        self.white_power = 2 * (self.band[1] - self.band[0]) / rate_hz
        self.freedom = 2 * (self.band[1] - self.band[0]) * self.length / rate_hz
        """The independent samples in one component of a template."""

    def cut(self, example: Example) -> Floats:
        """[3, size]: the template at lag 0, with its surroundings; zeros where the record has none."""
        onset, span_s = onset_of(example), self.size / self.rate_hz
        window = resample(example.window.cut(onset - span_s, onset + span_s), self.rate_hz)
        first, result = window.index(onset) - self.before - self.reach, np.zeros((3, self.size))
        steps = np.diff(window.samples.astype(np.float64), prepend=window.samples[:, :1])
        part = steps[:, max(first, 0) : max(first + self.size, 0)]
        result[: len(part), max(-first, 0) : max(-first, 0) + part.shape[1]] = part[:, : max(self.size + first, 0)]
        return result

    def whitening(self, noise: NDArray[Any]) -> Floats:
        """[component, frequency]: a filter no longer than 2 `reach`, which makes the noise white within the band."""
        spectrum = quiet_spectrum(noise, 2 * self.reach, 0.6)
        hz = np.fft.rfftfreq(2 * self.reach, 1 / self.rate_hz)
        inside = (spectrum > 0) & (hz >= self.band[0]) & (hz <= self.band[1])
        response = np.fft.irfft(np.where(inside, 1 / np.sqrt(np.where(inside, spectrum, 1)), 0))[:, : self.reach]
        response *= np.cos(np.pi / 2 * np.arange(self.reach) / self.reach) ** 2
        return 2 * np.fft.rfft(response, self.size).real - response[:, :1]


class Correlator:
    """The templates of one sensor, whitened for its present noise.

    One sharp pulse resembles any other, so plain correlation lets a small event match any template. Therefore data
    that rises above the noise is scaled down to it, and a template's loud parts count for less: a match must hold
    all along. A weak signal in Gaussian noise is hardly touched.
    """

    def __init__(self, geometry: Geometry, cuts: Floats, whitening: Floats) -> None:
        g = self._geometry = geometry
        self._used = np.flatnonzero(whitening.any(axis=1) & cuts[:, : len(whitening)].any(axis=(0, 2)))
        self._whitening = whitening[self._used]
        white = np.fft.irfft(np.fft.rfft(cuts[:, self._used]) * self._whitening)[..., g.reach : g.reach + g.length]
        self._templates, self._present = white, np.ascontiguousarray(np.abs(white).max(axis=2) > 0)
        self._freedom, evened = g.freedom * self._present.sum(axis=1), np.zeros(white.shape)
        for number in np.flatnonzero(self._freedom):
            template = np.ascontiguousarray(white[number])
            part = template * np.sqrt(
                _gains(template, 0.3 * (template**2).sum() / self._present[number].sum() / g.length, g.around)
            )
            evened[number] = part / np.linalg.norm(part)
        self._filters = np.fft.rfft(evened, g.size).conj()

    def __call__(self, segment: NDArray[Any]) -> tuple[Floats, Floats]:
        """The scores as [template, lag], which are standard normal in Gaussian noise, and the whitened data."""
        g = self._geometry
        white = np.fft.irfft(np.fft.rfft(segment[self._used].astype(np.float64)) * self._whitening)
        white = np.ascontiguousarray(white[:, g.reach : -g.reach])
        evened = white * _gains(white, _HEADROOM * g.white_power, g.around)
        products = np.fft.irfft(np.einsum("tcf,cf->tf", self._filters, np.fft.rfft(evened, g.size)))
        return _scores(products, evened, self._present, self._freedom, g.length), white

    def compare(self, white: Floats, template: int, lag: int) -> tuple[float, float]:
        """The plain correlation coefficient at one lag, and the amplitude relative to the template's."""
        ours = self._templates[template]
        theirs = white[:, lag : lag + ours.shape[1]] * self._present[template, :, None]
        product, energy = float(np.vdot(ours, theirs)), float(np.vdot(ours, ours)) + 1e-150
        return product / math.sqrt(energy * (np.vdot(theirs, theirs) + 1e-150)), product / energy


@kernel
def _gains(traces: Floats, level: float, around: int) -> Floats:
    """What brings the power within `around` samples down to `level`, where it is above."""
    gains, length = np.empty(traces.shape), traces.shape[1]
    sums = np.zeros(length + 1)
    for component in range(len(traces)):
        for i in range(length):
            sums[i + 1] = sums[i] + traces[component, i] ** 2
        for i in range(length):
            first, last = max(i - around, 0), min(i + around + 1, length)
            allowed, energy = level * (last - first), sums[last] - sums[first]
            gains[component, i] = np.sqrt(allowed / energy) if energy > allowed else 1.0
    return gains


@kernel
def _scores(products: Floats, data: Floats, present: NDArray[np.bool_], freedom: Floats, length: int) -> Floats:
    """Student's t of the correlation, with the data's energy on the components that the template has."""
    lags = data.shape[1] - length + 1
    scores, sums, energies = np.empty((len(freedom), lags)), np.zeros(data.shape[1] + 1), np.zeros(lags)
    for template in range(len(freedom)):
        if template == 0 or (present[template] != present[template - 1]).any():
            for i in range(data.shape[1]):
                sums[i + 1] = sums[i]
                for component in range(len(data)):
                    sums[i + 1] += data[component, i] ** 2 * present[template, component]
            energies[:] = sums[length:] - sums[:lags] + 1e-6 * length  # far below the noise there is only rounding
        for lag in range(lags):
            product = products[template, lag]
            rest = max(energies[lag] - product * product, 1e-6 * energies[lag])
            scores[template, lag] = product * np.sqrt(freedom[template] / rest)
    return scores
