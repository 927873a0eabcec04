"""Energy in half-octave bands round an onset, on one grid whatever the sample rate.

Every record is padded to the same duration, so its Fourier coefficients fall on the same frequencies. Each band's
envelope is the inverse transform of its own coefficients alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Window

Table = NDArray[np.float64]

BANDS = 12
BEFORE = 60
AFTER = 240
"""Steps before and after the onset."""

_PADDED = 320
_LEAD = 8  # steps of padding before the record
_EDGE = 2  # steps that the taper spoils
_GUARD = 4  # steps before the onset that may hold some of the signal
_LEAST_AFTER = 6
_LEAST_NOISE = 8
_FALL = 0.5  # the energy of a band above the Nyquist frequency, as a share of the one below
_CODA_STEPS = 20  # the time constant with which a record that ends early dies away


@dataclass(frozen=True)
class Energies:
    """`signal` is [band, step] from the onset on, `noise` [band, 1] the level of the steps `before` it."""

    signal: Table
    noise: Table
    before: Table
    spectrum: NDArray[Any]


@dataclass(frozen=True)
class Bands:
    """The bands reach up to `highest_hz`; `AFTER` steps last `after_s`."""

    highest_hz: float = 25.0
    after_s: float = 60.0

    @property
    def step_s(self) -> float:
        return self.after_s / AFTER

    @property
    def before_s(self) -> float:
        return BEFORE * self.step_s

    @cached_property
    def centres_hz(self) -> Table:
        return self.highest_hz * 0.5 ** (np.arange(BANDS, 0, -1) / 2)

    @cached_property
    def frequencies_hz(self) -> Table:
        duration_s = _PADDED * self.step_s
        return np.arange(1, math.ceil(self.highest_hz * duration_s)) / duration_s

    @cached_property
    def _filters(self) -> list[tuple[slice, NDArray[np.float32], int]]:
        """Each band's coefficients, their gains, and the length of its transform."""
        filters = []
        for centre_hz in self.centres_hz:
            offsets = 2 * np.log2(self.frequencies_hz / centre_hz)
            inside = np.flatnonzero(np.abs(offsets) < 1)
            gains = (np.cos(np.pi / 2 * offsets[inside]) * np.sqrt(centre_hz)).astype(np.float32)
            filters.append((slice(inside[0], inside[-1] + 1), gains, _PADDED * math.ceil(len(inside) / _PADDED)))
        return filters

    def vertical(self, window: Window, onset: float) -> Energies:
        """Raises InputError for a record that is constant or ends too soon."""
        return self._energies(window, onset, slice(0, 1))

    def horizontal(self, window: Window, onset: float) -> Energies | None:
        """The mean of both horizontals; none if one is missing or dead."""
        try:
            return self._energies(window, onset, slice(1, 3)) if len(window.channels) == 3 else None
        except InputError:
            return None

    def _energies(self, window: Window, onset: float, rows: slice) -> Energies:
        window = window.cut(onset - self.before_s, onset + self.after_s)
        first = max(math.ceil((window.start - onset) / self.step_s) + BEFORE + _EDGE, 0)
        last = math.floor((window.end - onset) / self.step_s) + BEFORE - _EDGE
        if last < max(BEFORE, first) + _LEAST_AFTER or window.samples.shape[1] < 16:
            raise InputError(f"The record of {window.seed_id} is too short after its onset.")
        spectra = self._spectra(window, onset, rows)
        energy = np.empty((BANDS, _PADDED))
        for band, (inside, gains, length) in enumerate(self._filters):
            if band and self.centres_hz[band] > 0.42 * window.rate_hz:
                energy[band] = _FALL * energy[band - 1]
                continue
            envelope = np.fft.ifft(spectra[:, inside] * gains, length, norm="forward")
            power = (envelope.real**2 + envelope.imag**2).reshape(len(spectra), _PADDED, -1)
            energy[band] = np.einsum("ijk->j", power) / (power.size / _PADDED)
        if not 0 < energy.max() < np.inf:
            raise InputError(
                f"The record of {window.seed_id}, at {window.rate_hz:g} Hz, has nothing in the model's bands."
            )
        energy = energy[:, _LEAD : _LEAD + BEFORE + AFTER] + 1e-12 * energy.max()
        return _with_noise(energy, first, last, spectra[0])

    def _spectra(self, window: Window, onset: float, rows: slice) -> NDArray[np.complex64]:
        """The transform is taken of the differences, so that microseisms do not leak, and then undone.

        Only the vertical sets the scale, which keeps the ratios between components.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            changes = np.diff(window.samples[: rows.stop], axis=1)
        changes[~np.isfinite(changes)] = 0
        peaks = np.abs(changes).max(axis=1)
        if not (peaks[0] > 0 and peaks[rows].all()):
            raise InputError(f"The record of {window.seed_id} is constant.")
        changes = changes[rows] / peaks[0]
        changes -= changes.mean(axis=1, keepdims=True)
        ramp = min(max(round(1.6 * self.step_s * window.rate_hz), 1), changes.shape[1] // 2)
        taper = np.sin(np.arange(ramp) * (np.pi / 2 / ramp)) ** 2
        changes[:, :ramp] *= taper
        changes[:, -ramp:] *= taper[::-1]
        padded = np.zeros((len(changes), round(_PADDED * self.step_s * window.rate_hz)), np.float32)
        at = max(round((window.start - onset + (BEFORE + _LEAD) * self.step_s) * window.rate_hz), 0)
        padded[:, at : at + changes.shape[1]] = changes
        known = np.fft.rfft(padded)[:, 1 : len(self.frequencies_hz) + 1]
        angles = (self.frequencies_hz[: known.shape[1]] * (np.pi / window.rate_hz)).astype(np.float32)
        spectra = np.zeros((len(changes), len(self.frequencies_hz)), np.complex64)
        spectra[:, : known.shape[1]] = known * (1 / (np.sin(angles) * padded.shape[1]))
        return spectra


def _with_noise(energy: Table, first: int, last: int, spectrum: NDArray[Any]) -> Energies:
    """The noise is that before the onset, unless the record has none or is quieter later, as after a coda."""
    noise = 2 * _quantile(smooth(energy[:, first:last], 12), 0.2)
    before = energy[:, first : BEFORE - _GUARD]
    noise = np.minimum(noise, _quantile(smooth(before, 6), 0.5)) if before.shape[1] >= _LEAST_NOISE else noise / 2
    signal, known = energy[:, BEFORE:], last - BEFORE
    level = np.maximum(signal[:, max(known - 12, 0) : known].mean(axis=1, keepdims=True) - noise, 0)
    signal[:, known:] = noise + level * np.exp(-np.arange(AFTER - known) / _CODA_STEPS)
    return Energies(signal, noise, before, spectrum)


def _quantile(rows: Table, share: float) -> Table:
    rank = int(share * rows.shape[1])
    return np.partition(rows, rank, axis=1)[:, rank : rank + 1]


def smooth(values: Table, length: int) -> Table:
    """The running mean along the last axis; the ends are repeated."""
    count = values.shape[-1]
    sums = values.take(np.arange(-(length // 2) - 1, count + (length - 1) // 2), axis=-1, mode="clip").cumsum(axis=-1)
    return np.maximum(sums[..., length:] - sums[..., :count], 1e-15 * sums[..., -1:]) / length
