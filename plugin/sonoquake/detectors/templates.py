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
    """The templates of one sensor, whitened for its present noise."""

    def __init__(self, geometry: Geometry, cuts: Floats, whitening: Floats) -> None:
        g = self._geometry = geometry
        self._used = np.flatnonzero(whitening.any(axis=1) & cuts.any(axis=(0, 2))[: len(whitening)])
        self._whitening = whitening[self._used]
        white = np.fft.irfft(np.fft.rfft(cuts[:, self._used]) * self._whitening)[..., g.reach : g.reach + g.length]
        self.norms = np.sqrt((white**2).sum(axis=(1, 2))) + 1e-150
        self._present = np.ascontiguousarray(white.any(axis=2))
        self._filters = np.fft.rfft(white / self.norms[:, None, None], g.size).conj()
        self.freedom = g.freedom * self._present.sum(axis=1)

    def __call__(self, segment: NDArray[Any]) -> tuple[Floats, Floats]:
        """The correlation coefficients and the amplitudes relative to the templates, each [template, lag]."""
        g = self._geometry
        spectrum = np.fft.rfft(segment[self._used].astype(np.float64)) * self._whitening
        products = np.fft.irfft(np.einsum("tcf,cf->tf", self._filters, spectrum))
        return _normalise(products, np.fft.irfft(spectrum), self._present, self.norms, g.reach, g.length, g.step)


@kernel
def _normalise(
    products: Floats, white: Floats, present: NDArray[np.bool_], norms: Floats, reach: int, length: int, step: int
) -> tuple[Floats, Floats]:
    """Divide by the energy of the data under the template, on the components that the template has."""
    correlations, amplitudes = np.empty((len(norms), step)), np.empty((len(norms), step))
    sums, scales = np.zeros(white.shape[1] + 1), np.zeros(step)
    for template in range(len(norms)):
        if template == 0 or (present[template] != present[template - 1]).any():
            for i in range(white.shape[1]):
                sums[i + 1] = sums[i]
                for component in range(len(white)):
                    sums[i + 1] += white[component, i] ** 2 * present[template, component]
            floor = 1e-13 * sums[-1] + 1e-30  # below this there is only rounding
            for lag in range(step):
                scales[lag] = 1 / np.sqrt(max(sums[reach + lag + length] - sums[reach + lag], floor))
        found, per_norm = products[template, reach:], 1 / norms[template]
        for lag in range(step):
            correlations[template, lag], amplitudes[template, lag] = found[lag] * scales[lag], found[lag] * per_norm
    return correlations, amplitudes


@kernel
def deviations(correlations: Floats, freedom: Floats) -> Floats:
    """Student's t of correlation coefficients [template, lag]: standard normal in noise, and without an upper bound."""
    result = np.empty(correlations.shape)
    for template in range(len(freedom)):
        for lag in range(correlations.shape[1]):
            r = correlations[template, lag]
            result[template, lag] = r * np.sqrt(freedom[template] / max(1 - r * r, 1e-6))
    return result
