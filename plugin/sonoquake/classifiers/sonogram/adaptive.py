"""Patterns that are adapted to the amplitude and the noise of the data before they are compared with it.

Joswig (1993), Single-trace detection and array-wide coincidence association of local earthquakes and explosions,
Appendix 1. As in its worked example, the inverse area before the onset is exempt from masking.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.sonogram.patterns import LEAD, Matches, Parameters, Patterns
from sonoquake.signal.compiled import fast_kernel
from sonoquake.signal.sonogram import IGNORED, NO_ENERGY, Levels, Sonogram, Spectrogram, sonogram

_REFERENCES = 9  # cells of stable energy, whose median is the amplitude


@dataclass(frozen=True)
class AdaptivePatterns(Patterns):
    noise: Levels
    """[pattern, band]"""
    references: Levels
    """[pattern, reference, (band, column)]"""

    @classmethod
    def learn(cls, spectra: Sequence[Spectrogram], recipe: Parameters) -> Self:
        images = [sonogram(spectrum) for spectrum in spectra]
        cells = np.stack([image.levels for image in images])
        # The last column of the lead is left as it is: its frame touches the onset.
        cells[:, :, : LEAD - 1] = np.where((cells != IGNORED).any(axis=2, keepdims=True), NO_ENERGY, IGNORED)
        references = np.stack([_stable_cells(image) for image in images])
        return cls(cells, np.stack([image.noise for image in images]), references)

    def match(self, spectrum: Spectrogram, image: Sonogram) -> Matches:
        sums = self.correlate(image)
        cross, data, pattern, cover = np.moveaxis(sums, 2, 0)
        fits = np.clip(2 * cross / np.maximum(data + pattern, 1e-9), -1, 1)
        start = fits.argmax(axis=1)
        each = np.arange(len(fits))
        return Matches(fits[each, start], start, cover[each, start])

    def correlate(self, image: Sonogram) -> NDArray[np.float64]:
        """[pattern, start, 4]: the cross-correlation, the autocorrelations of data and pattern, the valid share."""
        sums = np.zeros((len(self.cells), image.levels.shape[1] - self.cells.shape[2] + 1, 4))
        _correlate(self.cells, self.noise, self.references, image.levels, image.noise, sums)
        return sums

    def similarity(self, index: int) -> NDArray[np.float64]:
        cross, data, pattern, _ = self.correlate(Sonogram(self.cells[index], self.noise[index]))[:, 0].T
        return 2 * cross / np.maximum(data + pattern, 1e-9)

    def has_shape(self, count: int, bands: int, columns: int) -> bool:
        return (
            super().has_shape(count, bands, columns)
            and self.noise.shape == (count, bands)
            and self.references.shape == (count, _REFERENCES, 2)
            and bool(np.all((self.references >= 0) & (self.references < (bands, columns))))
        )

    def picture(self, index: int) -> NDArray[Any]:
        return np.where(self.cells[index] == IGNORED, np.nan, Sonogram(self.cells[index], self.noise[index]).whitened())


def _stable_cells(image: Sonogram) -> Levels:
    """The strongest cells after the onset, by their height above the noise and that of their neighbours in time."""
    height = image.whitened().astype(np.float64)
    score = 2 * height
    score[:, 1:] += height[:, :-1]
    score[:, :-1] += height[:, 1:]
    score[height == 0] = 0
    score[:, :LEAD] = -1
    best = np.resize(np.argsort(-score, axis=None, kind="stable")[:_REFERENCES], _REFERENCES)
    return np.stack(np.unravel_index(best, score.shape), axis=1).astype(np.int16)


@fast_kernel
def _correlate(
    cells: Levels, pattern_noise: Levels, references: Levels, data: Levels, noise: Levels, sums: NDArray[np.float64]
) -> None:
    count, bands, columns = cells.shape
    ranked = np.zeros((2, references.shape[1]), np.int32)
    zero, one = np.float32(0), np.float32(1)
    for index in range(count):
        for start in range(sums.shape[1]):
            # The amplitude shift: the difference of the medians of the reference cells that both records hold.
            found = 0
            for reference in range(references.shape[1]):
                band, column = references[index, reference, 0], references[index, reference, 1]
                level = data[band, start + column]
                if level == IGNORED or cells[index, band, column] <= 0:
                    continue
                ranked[0, found] = cells[index, band, column]
                ranked[1, found] = level if level > 0 else noise[band] - 1
                for side in range(2):
                    for place in range(found, 0, -1):
                        low, high = ranked[side, place - 1], ranked[side, place]
                        ranked[side, place - 1], ranked[side, place] = min(low, high), max(low, high)
                found += 1
            if found == 0:
                continue
            shift = ranked[0, found // 2] - ranked[1, found // 2]

            cross = data_auto = pattern_auto = given = valid = zero
            for band in range(bands):
                pattern_row, data_row = cells[index, band], data[band, start : start + columns]
                floor = np.float32(noise[band] - 1)
                drop = np.float32(shift) + floor
                hidden = np.float32(pattern_noise[index, band]) - drop  # the pattern's own noise hid what is below
                both = pattern_sum = pattern_squares = data_squares = missed = surplus = zero
                pattern_blanks = data_blanks = both_blank = had = kept = zero
                for column in range(columns):
                    raw_p, raw_d = np.float32(pattern_row[column]), np.float32(data_row[column])
                    # Shifted and prewhitened; energy that sinks below the data's noise becomes a minus sign.
                    p = max(raw_p - drop, zero) if raw_p > zero else zero
                    d = max(raw_d - floor, zero) if raw_d > zero else zero
                    masked = (raw_p < zero) & (d > zero) & (d < hidden) & (column >= LEAD)
                    used = zero if (raw_p == zero) | (raw_d == zero) | masked else one
                    p, d = p * used, d * used
                    no_p, no_d = used if p == zero else zero, used if d == zero else zero
                    both += p * d
                    pattern_sum += p
                    pattern_squares += p * p
                    data_squares += d * d
                    missed += p * no_d
                    surplus += d * no_p
                    pattern_blanks += no_p
                    data_blanks += no_d
                    both_blank += no_p * no_d
                    had += one if raw_p > zero else zero
                    kept += used - no_p
                # The balance conditions: a minus sign is worth -1/3 in the data and -weight in the pattern.
                weight = pattern_sum / pattern_blanks if pattern_blanks > 0 else zero
                cross += both - missed / 3 - surplus * weight + both_blank * weight / 3
                data_auto += data_squares + data_blanks * weight / 3
                pattern_auto += pattern_squares + pattern_blanks * weight / 3
                given += had
                valid += kept
            sums[index, start, 0], sums[index, start, 1], sums[index, start, 2] = cross, data_auto, pattern_auto
            sums[index, start, 3] = valid / max(given, one)
