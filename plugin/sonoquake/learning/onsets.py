"""Finds where the main signal of a record begins, for records that come without a pick.

Energy in octave bands is compared with each band's quiet level. The onset is the change point, by cumulative sums
(Page 1954), that precedes the strongest part of the record; Akaike's criterion (Maeda 1985) then sharpens it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Window

_MIN_SAMPLES = 32
_STEP_S = 0.25
_HIGHEST_HZ = 24.0
_BANDS = 5
_QUIET_SHARE = 0.1
_RISE = 0.9  # the least rise in log energy that counts as signal
_RISE_SHARE = 0.22  # ... or this share of the peak's, so that a small forerunner is not taken for a large event
_REFINE_S = 1.5
_TAIL_STEPS = 16  # a signal that begins in the last seconds belongs to the next record


def usable(window: Window) -> NDArray[np.float64]:
    """The vertical without its offset, NaN set to zero. Raises InputError if it is constant or too short."""
    samples = window.samples[0].astype(np.float64)
    if len(samples) < _MIN_SAMPLES:
        raise InputError(f"The record of {window.seed_id} is too short: it has {len(samples)} samples.")
    finite = np.isfinite(samples)
    if not finite.any() or np.ptp(samples[finite]) == 0:
        raise InputError(f"The record of {window.seed_id} is constant.")
    return np.where(finite, samples - samples[finite].mean(), 0.0)


def find_onset(window: Window) -> float:
    """The time at which the record's main signal begins. Raises InputError for a constant or very short record."""
    bands = _octaves(usable(window), window.rate_hz)
    step = max(min(round(_STEP_S * window.rate_hz), bands.shape[1] // 16), 2)
    count = bands.shape[1] // step
    energy = (bands[:, : count * step] ** 2).reshape(len(bands), count, step).mean(axis=2)
    energy += 1e-12 * energy.mean() + 1e-300
    quiet = _quiet_level(_smooth(energy, 8))
    excess = np.log(np.maximum(_smooth(energy, 3) / quiet, 1.0)).mean(axis=0)
    lasting = _smooth(excess[None], 12)[0]
    peak = int(np.argmax(lasting[: max(count - _TAIL_STEPS, count // 2)]))
    threshold = min(max(_RISE, _RISE_SHARE * lasting[peak]), 0.7 * lasting[peak])
    sums = np.concatenate([[0.0], np.cumsum(np.minimum(excess[: peak + 1] - threshold, threshold))])
    rough = int(np.argmin(sums)) * step
    reach = max(round(_REFINE_S * window.rate_hz), 4)
    first = max(rough - reach, 0)
    whitened = (bands[:, first : rough + reach] / np.sqrt(quiet)).sum(axis=0)
    return window.time(first + _aic_minimum(whitened))


def _octaves(samples: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """The record in octave bands, one row each. It is mirrored at both ends, so that they do not ring."""
    size = 1 << int(np.ceil(np.log2(len(samples) * 1.2)))
    margin = (size - len(samples)) // 2
    spectrum = np.fft.rfft(np.pad(samples, (margin, size - len(samples) - margin), mode="reflect"))
    centres_hz = min(_HIGHEST_HZ, 0.45 * rate_hz) * 0.5 ** (np.arange(_BANDS) + 0.5)
    octaves = np.log2(np.maximum(np.fft.rfftfreq(size, 1 / rate_hz), 1e-9) / centres_hz[:, None])
    gains = np.cos(np.pi / 2 * np.clip(octaves, -1, 1)) ** 2
    return np.fft.irfft(spectrum * gains, size)[:, margin : margin + len(samples)]


def _quiet_level(energy: NDArray[Any]) -> NDArray[Any]:
    """Each band's energy in the quietest part of the record, leaving out stretches filled with a constant."""
    total = np.log(energy).mean(axis=0)
    live = total > np.quantile(total, 0.75) - np.log(1e8)
    return 1.3 * np.quantile(energy[:, live], _QUIET_SHARE, axis=1, keepdims=True)


def _smooth(rows: NDArray[Any], length: int) -> NDArray[Any]:
    padded = np.pad(rows, ((0, 0), (length // 2, (length - 1) // 2)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, length, axis=1).mean(axis=2)


def _aic_minimum(samples: NDArray[Any]) -> int:
    count = len(samples)
    if count < 8:
        return count // 2
    split = np.arange(count // 6 + 1, count - count // 6 - 1)
    power = np.cumsum(samples**2) + 1e-12
    before, after = power[split - 1] / split, (power[-1] - power[split - 1]) / (count - split) + 1e-12
    return int(split[np.argmin(split * np.log(before) + (count - split) * np.log(after))])
