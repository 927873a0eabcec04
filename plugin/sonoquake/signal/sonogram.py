"""Sonograms: energy in half-octave bands against time, and the part of it that stands out of the noise.

Joswig (1993), equations 1 to 4. Frames and bands are in seconds and hertz, so no window needs resampling.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import kernel
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Window

Power = NDArray[np.float64]
Levels = NDArray[np.int16]

NO_ENERGY = -1
"""The paper's minus sign."""
IGNORED = 0
"""A cell that takes no part in a fit: beyond the record's ends or its Nyquist frequency."""
USABLE = 0.9
"""The share of the Nyquist frequency that a recorder's filter leaves."""

_BASE = 64  # the level of the mean noise: it frees levels from the recorder's unit, and keeps them positive
_FEWEST_QUIET = 3  # columns


@dataclass(frozen=True)
class Grid:
    """`low_hz` is the lower edge of the lowest band."""

    window_s: float = 2.56
    hop_s: float = 1.25
    low_hz: float = 0.4
    bands: int = 11
    octaves: float = 0.5
    """The width of a band; 0 for bands that are all `1 / window_s` wide."""
    horizontals: bool = False
    """Whether a window's horizontals add their energy to the vertical's."""

    @property
    def edges_hz(self) -> Power:
        steps = np.arange(self.bands + 1.0)
        return self.low_hz * 2 ** (self.octaves * steps) if self.octaves else self.low_hz + steps / self.window_s

    def frame(self, rate_hz: float) -> int:
        """The samples in one frame."""
        return max(round(self.window_s * rate_hz), 4)

    def bands_at(self, rate_hz: float) -> int:
        """How many of the bands a recorder at this rate can see."""
        return int(np.sum(self.edges_hz[1:] <= USABLE * rate_hz / 2))


@dataclass(frozen=True)
class Spectrogram:
    """`power` is [band, column], NaN where nothing was recorded. `quiet` holds columns of noise alone."""

    power: Power
    quiet: Power


def band_power(frames: NDArray[Any], rate_hz: float, grid: Grid) -> Power:
    """Equation 1 for frames [column, sample]: the energy [band, column]; NaN in bands that the rate cannot show."""
    taper, weights = _analysis(grid, rate_hz)
    tapered = frames.astype(np.float64)
    tapered -= tapered.sum(axis=1, keepdims=True) / len(taper)
    tapered *= taper
    parts = np.fft.rfft(tapered).view(np.float64)
    parts *= parts
    return weights @ parts.T


@lru_cache(maxsize=64)
def _analysis(grid: Grid, rate_hz: float) -> tuple[Power, Power]:
    """The sin² taper, and each band's share of each line of the spectrum, for its real and its imaginary part."""
    length = grid.frame(rate_hz)
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    lines = np.arange(length // 2 + 1)
    edges = grid.edges_hz[:, None] * length / rate_hz
    weights = np.clip(np.minimum(edges[1:], lines + 0.5) - np.maximum(edges[:-1], lines - 0.5), 0, None)
    weights[grid.bands_at(rate_hz) :] = np.nan
    return taper / length, np.repeat(weights, 2, axis=1)


def spectrogram(window: Window, onset: float, grid: Grid, columns: range, noise_s: float) -> Spectrogram:
    """The columns that are centred `columns` hops after the onset, and the noise of `noise_s` before it.

    A window that starts too late to show the noise lends its quietest columns.
    """
    length = grid.frame(window.rate_hz)
    samples = window.samples[0]
    earliest = min(columns.start, -int((noise_s - grid.window_s / 2) / grid.hop_s))
    hops = np.arange(earliest, columns.stop)
    starts = np.rint((onset - window.start + hops * grid.hop_s) * window.rate_hz - length / 2).astype(np.int64)
    first, last = np.searchsorted(starts, (0, len(samples) - length + 1))
    if last - first < 2:
        raise InputError(f"The window of {window.seed_id} is too short for a sonogram.")
    frames = starts[first:last, None] + np.arange(length)
    known = band_power(samples[frames], window.rate_hz, grid)
    if math.isnan(known[0, 0]) and np.isfinite(samples).all():
        raise InputError(f"{window.seed_id} is sampled too slowly for a sonogram from {grid.low_hz:g} Hz up.")
    if not known[0].max() > 0:
        raise InputError(f"The window of {window.seed_id} is constant or holds samples that are not numbers.")
    live = known[0] > 0
    before = live & (hops[first:last] * grid.hop_s <= -grid.window_s / 2)
    quiet = _quiet(known, live, before)
    if grid.horizontals and len(window.samples) > 1:
        # Each component is brought to the vertical's noise, so that a noisy or mis-scaled one does no harm.
        level, used = quiet.sum(axis=1, keepdims=True), 1
        for samples in window.samples[1:]:
            other = band_power(samples[frames], window.rate_hz, grid)
            if other[0, live].min() > 0:
                known += other * (level / _quiet(other, live, before).sum(axis=1, keepdims=True))
                used += 1
        known /= used
        quiet = _quiet(known, live, before)
    power = np.full((grid.bands, len(hops)), np.nan)
    power[:, first:last] = known
    return Spectrogram(np.ascontiguousarray(power[:, columns.start - earliest :]), np.ascontiguousarray(quiet))


def _quiet(power: Power, live: NDArray[np.bool_], before: NDArray[np.bool_]) -> Power:
    if np.count_nonzero(before) >= _FEWEST_QUIET:
        return power[:, before]
    return np.sort(power[:, live], axis=1)[:, : max(_FEWEST_QUIET, len(live) // 6)]


@dataclass(frozen=True)
class Sonogram:
    """`levels` is the paper's D [band, column] and `noise` its N [band], in powers of two of energy."""

    levels: Levels
    noise: Levels

    def whitened(self) -> Levels:
        """The steps above the noise, from 1 up; 0 where there is no energy."""
        return np.maximum(self.levels - self.noise[:, None] + 1, 0) * (self.levels > 0)


def sonogram(spectrum: Spectrogram) -> Sonogram:
    """The detectable energy."""
    levels = np.zeros(spectrum.power.shape, np.int16)
    noise = np.full(len(levels), _BASE, np.int16)
    _detectable(spectrum.power, np.sort(spectrum.quiet, axis=1), levels, noise)
    return Sonogram(levels, noise)


@kernel
def _detectable(power: Power, ranked: Power, levels: Levels, noise: Levels) -> None:
    """Equations 3 and 4. `ranked` is each band's noise in rising order."""
    last = ranked.shape[1] - 1
    bands, unit = 0, 0.0
    while bands < len(power) and ranked[bands, last // 2] > 0:
        unit += math.log2(ranked[bands, last // 2])
        bands += 1
    for band in range(bands):
        median = math.sqrt(ranked[band, last // 2]) * math.sqrt(ranked[band, (last + 1) // 2])
        spread = min(max(math.log2(ranked[band, (3 * last + 2) // 4] / median), 0.5), 1.5)
        limit = median * 2.0**spread
        offset = _BASE - unit / bands + 0.5
        noise[band] = max(int(math.log2(limit - median) + offset), 1)
        for column in range(power.shape[1]):
            if power[band, column] > limit:
                levels[band, column] = max(int(math.log2(power[band, column] - median) + offset), 1)
            elif power[band, column] >= 0:
                levels[band, column] = NO_ENERGY
