"""Patterns of +1, 0 and -1, compared with a stack of black and white pictures of the data.

Joswig (1990), Pattern recognition for earthquake detection, equations 2 and 8 to 13. The paper's patterns were
drawn by a seismologist from averaged sonograms; here each is the outline of an event averaged with those most like it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.sonogram.patterns import LEAD, Matches, Parameters, Patterns
from sonoquake.signal.compiled import kernel
from sonoquake.signal.sonogram import Levels, Sonogram, Spectrogram

_PICTURES = 32  # thresholds, each twice the last
_NOISE_MAXIMUM = 4.0  # over the mean: the highest of a few hundred cells of stationary noise
_MARGIN = 0.5  # powers of two on each side of the outline that are ignored


@dataclass(frozen=True)
class BinaryPatterns(Patterns):
    @classmethod
    def learn(cls, spectra: Sequence[Spectrogram], recipe: Parameters) -> Self:
        reliefs = np.stack([_relief(spectrum, recipe.depth_db) for spectrum in spectra])
        single = cls(np.stack([_outline(relief) for relief in reliefs]))
        group = min(recipe.averaged, max(len(spectra) // 8, 1))
        if group == 1:
            return single
        flat = single.cells.reshape(len(spectra), -1).astype(np.float64)
        flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1)
        nearest = np.argsort(-np.round(flat @ flat.T, 9), axis=1, kind="stable")[:, :group]
        with np.errstate(invalid="ignore"):
            means = np.nansum(reliefs[nearest], axis=1) / np.isfinite(reliefs[nearest]).sum(axis=1)
        return cls(np.stack([_outline(mean) for mean in means]))

    def match(self, spectrum: Spectrogram, image: Sonogram) -> Matches:
        height = _height(spectrum)
        black = np.where(np.isnan(height), -1, np.clip(np.ceil(height) + 1, 0, _PICTURES)).astype(np.int16)
        count = len(self.cells)
        matches = Matches(np.full(count, -1.0), np.zeros(count, np.int64), np.zeros(count))
        _fit(self.cells, black, matches.fit, matches.start, matches.cover)
        return matches

    def similarity(self, index: int) -> NDArray[np.float64]:
        """Equation 13."""
        cells = self.cells.astype(np.float32)
        columns = cells.shape[2]
        padded = np.pad(cells[index], ((0, 0), (columns - 1, columns - 1)))
        moved = np.lib.stride_tricks.sliding_window_view(padded, columns, axis=1)
        best = np.tensordot(cells, moved, axes=([1, 2], [0, 2])).max(axis=1)
        sizes = np.abs(self.cells).sum(axis=(1, 2))
        return best / np.sqrt(np.maximum(sizes * sizes[index], 1))

    def picture(self, index: int) -> NDArray[Any]:
        return np.where(self.cells[index] == 0, np.nan, self.cells[index] > 0)


def _height(spectrum: Spectrogram) -> NDArray[np.float64]:
    """The prewhitened energy of equation 2, in powers of two above the noise maximum."""
    whitened = spectrum.power / spectrum.quiet.mean(axis=1, keepdims=True)
    return np.log2(np.maximum(whitened, 1e-9) / _NOISE_MAXIMUM)


def _relief(spectrum: Spectrogram, depth_db: float) -> NDArray[np.float64]:
    """The energy in powers of two above the height at which this event's outline is drawn."""
    height = _height(spectrum)
    after = height[:, LEAD:]
    peak = np.sort(np.nan_to_num(after), axis=None)[-3:].mean()
    return height - max(peak - depth_db / 3, 0.0)


def _outline(relief: NDArray[np.float64]) -> Levels:
    """+1 inside the outline, and as many -1 outside it, the nearest first: the balance condition of equation 9."""
    inside = relief > _MARGIN
    inside[:, :LEAD] = False
    outside = relief < -_MARGIN
    outside[:, :LEAD] = np.isfinite(relief).any(axis=1, keepdims=True)
    cells = inside.astype(np.int16)
    if inside.any():
        ours, others = np.argwhere(inside), np.argwhere(outside)
        distance = np.abs(others[:, None] - ours).sum(axis=2).min(axis=1)
        nearest = others[np.argsort(distance, kind="stable")[: len(ours)]]
        cells[nearest[:, 0], nearest[:, 1]] = -1
    return cells


@kernel
def _fit(
    cells: Levels, black: Levels, fits: NDArray[np.float64], starts: NDArray[np.int64], covers: NDArray[np.float64]
) -> None:
    """Equation 12 for every picture at once. A cell is black in the first `black` pictures; -1 if not recorded."""
    count, bands, columns = cells.shape
    votes = np.zeros(_PICTURES + 2, np.int64)
    used = np.zeros((bands * columns, 2), np.int64)
    flat, width = black.ravel(), black.shape[1]
    for index in range(count):
        size = 0
        for band in range(bands):
            for column in range(columns):
                used[size, 0], used[size, 1] = band * width + column, cells[index, band, column]
                size += cells[index, band, column] != 0
        for start in range(width - columns + 1):
            votes[:] = 0
            seen = 0
            for cell in range(size):
                level = flat[used[cell, 0] + start]
                votes[level + 1] += used[cell, 1]
                seen += level >= 0
            total, best = votes[1:].sum(), -size
            for picture in range(_PICTURES):
                total -= 2 * votes[picture + 1]
                best = max(best, total)
            # Cells that were not recorded are left out, but a fit must rest on half of the pattern.
            fit = best / max(seen, size / 2, 1.0)
            if fit > fits[index]:
                fits[index], starts[index], covers[index] = fit, start, seen / max(size, 1)
