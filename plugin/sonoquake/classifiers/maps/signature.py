"""The shift-invariant form of an event's spectrogram.

Dowla and others, Seismic event classification system (patent), steps 1 to 3: the spectrogram less the mean noise,
made binary, and the magnitude of its 2-D Fourier transform. That magnitude does not change when the event moves in
frequency either. So the default keeps the grey levels and transforms each band along time alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.sonogram import Grid, spectrogram
from sonoquake_schemas.waveforms import Window

Vectors = NDArray[np.float32]

_HARMONICS = 20  # of each band's envelope, in the grey form
_LEAD = 4  # columns before the onset


@dataclass(frozen=True)
class Recipe:
    """How a signature is made. The defaults suit events of up to a minute, recorded at 40 Hz or more."""

    grid: Grid = Grid(2.56, 1.25, 0.56, 10)  # noqa: RUF009
    length_s: float = 60.0
    noise_s: float = 15.0
    binary: bool = False

    @property
    def columns(self) -> range:
        return range(-_LEAD, round(self.length_s / self.grid.hop_s))

    @property
    def before_s(self) -> float:
        return max(self.noise_s, _LEAD * self.grid.hop_s + self.grid.window_s / 2) + 0.1

    @property
    def after_s(self) -> float:
        return (self.columns.stop - 1) * self.grid.hop_s + self.grid.window_s / 2 + 0.1

    @property
    def size(self) -> int:
        harmonics = len(self.columns) // 2 + 1
        return self.grid.bands * (harmonics if self.binary else min(harmonics, _HARMONICS))

    def signature(self, window: Window, onset: float) -> tuple[Vectors, float]:
        """A vector of length 1, and the signal's quality: its peak in powers of two above the noise's energy.

        Raises InputError for a window that is constant or too short.
        """
        spectrum = spectrogram(window, onset, self.grid, self.columns, self.noise_s)
        noise = np.sqrt(spectrum.quiet).sum(axis=1, keepdims=True) / spectrum.quiet.shape[1]
        excess = np.sqrt(spectrum.power) - noise
        if self.binary:
            known = excess[np.isfinite(excess)]
            picture = excess >= (known.mean() + known.std() if len(known) else 0.0)
            vector = np.abs(np.fft.rfft2(picture))
        else:
            vector = np.sqrt(np.abs(np.fft.rfft(np.fmax(excess, 0))[:, :_HARMONICS]))
        peak = np.fmax(excess, 0).sum(axis=0).max() / np.nansum(noise)
        return unit(vector.ravel()), max(2 * float(np.log2(1 + peak)), 0.1)


def unit(vectors: NDArray[np.floating]) -> Vectors:
    """The vectors along the last axis, scaled to length 1."""
    lengths = np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))
    return (vectors / np.where(lengths > 0, lengths, 1)).astype(np.float32)
