"""The spectrum of the noise between events, and Gaussian noise with a given spectrum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.filters import Floats


def periodograms(samples: NDArray[Any], length: int) -> Floats:
    """[..., piece, frequency] of half-overlapping pieces, scaled so that white noise gives its variance."""
    pieces = np.lib.stride_tricks.sliding_window_view(samples, length, axis=-1)[..., :: max(1, length // 2), :]
    taper = np.hanning(length + 2)[1:-1]
    spectra = np.fft.rfft(pieces * taper)
    return (spectra.real**2 + spectra.imag**2) / (taper @ taper)


def quiet_spectrum(samples: NDArray[Any], length: int, share: float) -> Floats:
    """The mean periodogram of the quietest `share` of the pieces, for [component, sample]; 0 for a dead component.

    Give it first differences: an offset or microseisms would leak into every frequency.
    """
    spectra = periodograms(samples.astype(np.float64), length)
    result = np.zeros((len(spectra), spectra.shape[2]))
    for component, pieces in enumerate(spectra):
        pieces = pieces[pieces.min(axis=1) > 0]
        if len(pieces):
            order = np.argsort(np.log(pieces).sum(axis=1))
            result[component] = pieces[order[: max(round(share * len(order)), 4)]].mean(axis=0)
    return result


def gaussian_noise(spectrum: Floats, length: int, random: np.random.Generator) -> NDArray[np.float32]:
    """Noise whose first differences have `spectrum`, on the scale of `periodograms`. `length` is even."""
    known, frequencies = np.linspace(0, 0.5, len(spectrum)), np.linspace(0, 0.5, length // 2 + 1)
    undone = spectrum / (2 * np.sin(np.pi * np.maximum(known, known[1]))) ** 2
    amplitudes = np.interp(frequencies, known, np.sqrt(undone * length / 2)).astype(np.float32)
    white = random.standard_normal(2 * len(frequencies), np.float32).view(np.complex64)
    return np.fft.irfft(white * amplitudes, length).astype(np.float32, copy=False)
