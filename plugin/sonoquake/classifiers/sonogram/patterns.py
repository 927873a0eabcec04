"""What both forms of the sonogram method share: their parameters, a set of patterns and the grades of a match."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.sonogram import Grid, Sonogram, Spectrogram

LEAD = 3
"""The columns of a pattern before its onset: the inverse area, which demands no energy."""


@dataclass(frozen=True)
class Parameters:
    """A 0 for any of the first six leaves the choice to the examples."""

    length_s: float = 0.0
    window_s: float = 0.0
    hop_s: float = 0.0
    low_hz: float = 0.0
    bands: int = 0
    search_s: float = 0.0
    """How far a pattern is moved each way from the onset."""
    noise_s: float = 15.0
    horizontals: bool = True
    threshold: float = 0.4
    """A best fit below it is `unknown`."""
    patterns_per_class: int = 16
    redundant: float = 1.0
    """Of two patterns of a class that are at least this similar, only one is kept."""
    depth_db: float = 18.0
    """`sonogram-binary`: how far below an event's peak its outline is drawn."""
    averaged: int = 4
    """`sonogram-binary`: the most events in one pattern."""
    softness: float = 0.05
    """The lead in fit that makes one class e times as probable as another."""

    @property
    def grid(self) -> Grid:
        return Grid(self.window_s, self.hop_s, self.low_hz, self.bands, horizontals=self.horizontals)

    @property
    def columns(self) -> int:
        """The width of a pattern."""
        return LEAD + round(self.length_s / self.hop_s) + 1

    @property
    def shifts(self) -> int:
        return round(self.search_s / self.hop_s)

    def span(self, shifts: int = 0) -> range:
        """The columns, counted from the onset, that a pattern covers when it is moved by `shifts` each way."""
        return range(-LEAD - shifts, self.columns - LEAD + shifts)


@dataclass(frozen=True)
class Matches:
    """For each pattern its best fit, the data's column at which it then starts, and its valid share."""

    fit: NDArray[np.float64]
    start: NDArray[np.int64]
    cover: NDArray[np.float64]


@dataclass(frozen=True)
class Patterns(ABC):
    """A knowledge base. Each field is an array with one entry for each pattern."""

    cells: NDArray[np.int16]
    """[pattern, band, column]"""

    @classmethod
    @abstractmethod
    def learn(cls, spectra: Sequence[Spectrogram], recipe: Parameters) -> Self:
        """One pattern for each of these events of one class, whose onsets are at column LEAD."""

    @abstractmethod
    def match(self, spectrum: Spectrogram, image: Sonogram) -> Matches:
        """Move each pattern over the data, which has at least as many columns. `image` is its sonogram."""

    @abstractmethod
    def similarity(self, index: int) -> NDArray[np.float64]:
        """How much each pattern is like this one: 1 for the same."""

    @abstractmethod
    def picture(self, index: int) -> NDArray[Any]:
        """A pattern for the eye: [band, column], higher for more energy, NaN where it is ignored."""

    def has_shape(self, count: int, bands: int, columns: int) -> bool:
        """Whether the arrays agree with that size and with each other. Kernels do not check their indices."""
        return self.cells.shape == (count, bands, columns)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        return cls(*(np.array(arrays[field.name], np.int16, order="C") for field in fields(cls)))

    @classmethod
    def joined(cls, sets: Sequence[Patterns]) -> Self:
        return cls(*(np.concatenate([getattr(one, field.name) for one in sets]) for field in fields(cls)))

    def take(self, indices: Any) -> Self:
        return self.from_arrays({name: array[indices] for name, array in self.arrays().items()})


def grade(fit: float, cover: float, threshold: float) -> str:
    """The quality of a recognition (Joswig 1993, Table 1); empty when there is none."""
    if fit < threshold:
        return ""
    if fit > 0.9 and cover > 0.8:
        return "DEFINITE"
    return "PROBABLE" if fit > 0.6 and cover > 0.6 else "POSSIBLE"
