"""Synthetic seismograms and noise at 100 Hz, after the stochastic method (Boore 2003).

A phase is a polarised pulse followed by scattered waves under an envelope. The filters are causal, so onsets are exact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

from sonoquake.pickers.onsets import biquad

RATE_HZ = 100.0
Rows = NDArray[np.float64]


@dataclass(frozen=True)
class Onset:
    """`blur_s` is how exactly an analyst could read it."""

    phase: str
    time_s: float
    blur_s: float


@dataclass(frozen=True)
class Record:
    samples: Rows
    onsets: tuple[Onset, ...]


def between(rng: Generator, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def two_poles(rows: Rows, corner_hz: float, high_pass: bool) -> Rows:
    b0, b1, a1, a2 = biquad(min(corner_hz / RATE_HZ, 0.45), high_pass)
    return lfilter([b0, b1, b0], [1, a1, a2], rows)


def resonate(rng: Generator, rows: Rows, centre_hz: float) -> Rows:
    """Adds a ringing, as soft ground does."""
    angle = 2 * np.pi * min(centre_hz, 45) / RATE_HZ
    radius = np.exp(-angle / (2 * between(rng, 1.5, 8)))
    ringing = lfilter([1 - radius, 0, radius - 1], [1, -2 * radius * np.cos(angle), radius**2], rows)
    return rows + between(rng, 0.5, 5) * ringing


def wander(rng: Generator, count: int, step_s: float, spread: float) -> Rows:
    """A smooth random factor round 1."""
    knots = np.exp(spread * rng.standard_normal(int(count / (step_s * RATE_HZ)) + 2))
    return np.interp(np.arange(count) / (step_s * RATE_HZ), np.arange(len(knots)), knots)


def wave_train(
    rng: Generator, count: int, direction: Rows, corner_hz: float, rise_s: float, decay_s: float, step: float
) -> Rows:
    """Motion along `direction` that scatters into all components. It starts at `step` of its height, which is 1."""
    time = np.arange(count) / RATE_HZ
    envelope = (1 - (1 - step) * np.exp(-time / rise_s)) * (1 + time / decay_s) ** -rng.uniform(1.2, 2.6)
    envelope *= wander(rng, count, between(rng, 0.15, 0.6) * max(1, decay_s**0.5), rng.uniform(0.1, 0.4))
    level = np.array([abs(direction[0]), *[np.hypot(*direction[1:]) / 1.4] * 2])
    late = np.array([between(rng, 0.35, 0.8), 0.7, 0.7])
    mixed = 1 - np.exp(-time / (decay_s * between(rng, 0.5, 5)))
    scattered = 1 - rng.uniform(0.4, 1) * np.exp(-time / between(rng, 0.08, 1.5))
    noise = rng.standard_normal((4, count), dtype=np.float32)
    rows = noise[:3] * scattered * (level[:, None] + (late - level)[:, None] * mixed)
    rows += direction[:, None] * (noise[3] * (1 - scattered))
    rows *= envelope
    rows[:, 0] += direction * rng.choice([-1, 1]) * step * between(rng, 0.5, 4) * (RATE_HZ / 2 / corner_hz) ** 0.5
    rows = two_poles(rows, corner_hz, False)
    if rng.random() < 0.6:
        rows = two_poles(rows, corner_hz * between(rng, 1, 3), False)
    rows = two_poles(rows, corner_hz * between(rng, 0.12, 0.8), True)
    return rows / np.abs(rows).max()


def _direction(azimuth: float, horizontal_to_vertical: float) -> Rows:
    vector = np.array([1, horizontal_to_vertical * np.cos(azimuth), horizontal_to_vertical * np.sin(azimuth)])
    return vector / np.linalg.norm(vector)


def earthquake(rng: Generator) -> Record:
    """P at the first sample, S, their codas, and the converted and reflected phases that mislead a picker."""
    lag_s = between(rng, 0.35, 34) if rng.random() < 0.6 else between(rng, 1, 14)
    count = int(min(14 + 5 * lag_s, 60) * RATE_HZ)
    rows = np.zeros((3, count))
    azimuth = rng.uniform(0, 2 * np.pi)
    p_hz = min(between(rng, 7, 60) * lag_s**-0.25, 45)
    s_hz = p_hz * between(rng, 0.45, 1.05)
    scale_s = lag_s**0.7 * between(rng, 0.25, 1.5)
    s_size = float(np.exp(rng.normal(0.75, 0.7)))

    def add(time_s: float, size: float, direction: Rows, hz: float, rise_s: float, decay_s: float, step: float) -> None:
        first = int(time_s * RATE_HZ)
        if first < count - 50:
            rows[:, first:] += size * wave_train(rng, count - first, direction, hz, rise_s, decay_s, step)

    def shear() -> Rows:
        return _direction(rng.uniform(0, 2 * np.pi), between(rng, 1.0, 9))

    def steep() -> Rows:
        return _direction(azimuth + rng.normal(0, 0.3), between(rng, 0.12, 1.3))

    add(0, 1, steep(), p_hz, scale_s * between(rng, 0.02, 0.4), scale_s * between(rng, 0.3, 3), between(rng, 0.15, 1.5))
    add(0.02, between(rng, 0.1, 0.7), _direction(azimuth, between(rng, 0.5, 2)), s_hz, scale_s * 0.4, scale_s * 5, 0)
    s_rise_s = scale_s * between(rng, 0.02, 0.4)
    s_step = between(rng, 0.2, 1.5) * (between(rng, 0.3, 1) if lag_s > 8 else 1)  # a far S is more emergent
    add(lag_s, s_size, shear(), s_hz, s_rise_s, scale_s * between(rng, 0.3, 2), s_step)
    coda_hz = s_hz * between(rng, 0.3, 1)
    add(lag_s + 0.03, s_size * between(rng, 0.12, 0.8), _direction(azimuth, 1.7), coda_hz, scale_s / 2, scale_s * 3, 0)
    if rng.random() < 0.3:  # a later P
        add(lag_s * rng.uniform(0.03, 0.4), between(rng, 0.4, 2.5), steep(), p_hz, 0.1, scale_s, 0.5)
    if rng.random() < 0.3:  # P to S under the station
        add(min(lag_s * rng.uniform(0.05, 0.4), 1.5), between(rng, 0.3, 1.2), shear(), p_hz * 0.8, 0.1, scale_s, 0.5)
    if rng.random() < 0.35:  # S to P under the station
        time_s = lag_s - min(lag_s * rng.uniform(0.05, 0.3), rng.uniform(0.2, 1.2))
        add(time_s, s_size * between(rng, 0.1, 0.45), steep(), s_hz * 1.2, 0.1, scale_s, 0.4)
    if rng.random() < 0.4:  # a later S, or surface waves
        hz = s_hz * between(rng, 0.25, 1)
        add(lag_s * rng.uniform(1.05, 1.6), s_size * between(rng, 0.3, 1.4), shear(), hz, scale_s / 4, scale_s, 0.2)
    blur_s = 0.08 + 0.003 * lag_s
    return Record(_at_site(rng, rows, s_hz), (Onset("P", 0, 0.06), Onset("S", lag_s, blur_s)))


def lone_p(rng: Generator) -> Record:
    """A teleseism, or an emergent volcanic signal: neither has an S to read."""
    count = int(60 * RATE_HZ)
    if rng.random() < 0.5:
        hz, rise_s, step, tilt = (
            between(rng, 0.6, 3),
            between(rng, 0.2, 2),
            between(rng, 0.2, 1),
            between(rng, 0.15, 0.7),
        )
    else:
        hz, rise_s, step, tilt = (
            between(rng, 1.5, 10),
            between(rng, 0.5, 6),
            between(rng, 0.05, 0.4),
            between(rng, 0.5, 2),
        )
    rows = wave_train(rng, count, _direction(rng.uniform(0, 6.3), tilt), hz, rise_s, between(rng, 2, 15), step)
    return Record(_at_site(rng, rows, hz), (Onset("P", 0, 0.12),))


def _at_site(rng: Generator, rows: Rows, corner_hz: float) -> Rows:
    if rng.random() < 0.6:
        rows[1:] = resonate(rng, rows[1:], corner_hz * between(rng, 0.3, 1.2)) * 0.7
    if rng.random() < 0.4:
        rows[0] = resonate(rng, rows[0], corner_hz * between(rng, 0.4, 2)) * 0.7
    return rows * np.minimum(np.linspace(3, 0, rows.shape[1]), 1)


def background(rng: Generator, count: int) -> Rows:
    """Noise with a random spectrum, lines and microseisms, whose level drifts."""
    hz = np.maximum(np.fft.rfftfreq(count, 1 / RATE_HZ), 0.02)
    knots = np.log([0.1, 0.3, 1, 2, 4, 8, 16, 30, 50])
    shape = np.cumsum(rng.normal(rng.uniform(-0.4, 0.3), 0.5, len(knots)))
    shape[:2] += rng.uniform(-2, 5.5)
    spectra = np.array([np.exp(np.interp(np.log(hz), knots, shape + rng.normal(0, 0.3, 9))) for _ in range(3)])
    for _ in range(rng.poisson(1)):
        line = np.exp(-(((hz - between(rng, 1.5, 48)) / between(rng, 0.02, 1)) ** 2))
        spectra *= 1 + between(rng, 1, 20) * rng.random((3, 1)) * line
    rows = np.fft.irfft(spectra * (rng.standard_normal(spectra.shape) + 1j * rng.standard_normal(spectra.shape)), count)
    for _ in range(rng.poisson(0.8)):  # wind, traffic or a machine, which swells in its own band
        centre_hz = between(rng, 1.5, 40)
        band = spectra * np.exp(-((np.log(hz / centre_hz) / between(rng, 0.05, 0.8)) ** 2)) * between(rng, 1, 6)
        band = band * rng.uniform(0.3, 1.5, (3, 1)) * np.exp(2j * np.pi * rng.random(band.shape))
        rows += np.fft.irfft(band, count) * wander(rng, count, between(rng, 0.3, 5), rng.uniform(0.3, 0.8))
    return rows * wander(rng, count, between(rng, 0.7, 10), between(rng, 0.03, 0.35))


def disturbance(rng: Generator) -> Rows:
    """What triggers a detector and is no earthquake: a spike, a step, a knock, a machine or a passing vehicle."""
    kind = rng.random()
    gains = np.exp(rng.normal(0, 0.7, (3, 1)))
    if kind < 0.2:
        rows = np.zeros((3, 600))
        rows[:, 1 : 1 + rng.choice([1, 1, 2, 5, 30, 599])] = gains * rng.choice([0, 1, -1], (3, 1))
        rows[0, 1] += 1
        return rows * np.linspace(1, 0, 600)
    hz = between(rng, 2, 45)
    if kind < 0.45:
        envelope = np.exp(-np.arange(200) / between(rng, 1.5, 12))
        hz = between(rng, 10, 45)
        if rng.random() < 0.4:  # footsteps or hammering
            beat = int(between(rng, 35, 200))
            envelope = np.concatenate([envelope[:beat] * between(rng, 0.4, 1) for _ in range(rng.integers(3, 14))])
    elif kind < 0.55:
        time = np.arange(int(between(rng, 100, 2500))) / RATE_HZ
        return gains * np.sin(2 * np.pi * hz * time + rng.uniform(0, 6, (3, 1))) * np.minimum(time / 0.2, 1)
    else:
        count = int(between(rng, 40, 1200))
        envelope = np.hanning(count) ** 2 * wander(rng, count, between(rng, 0.2, 2), 0.3)
    rows = gains * envelope * rng.standard_normal((3, len(envelope)))
    return resonate(rng, two_poles(two_poles(rows, hz, False), hz * between(rng, 0.3, 0.9), True), hz)
