"""The scores of a classifier's verdicts on events whose classes are known. `unknown` counts as wrong."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.learning.calibration import calibration_error
from sonoquake_schemas.records import UNKNOWN, Verdict

_Z = 1.959964
_BINS = 5
_RESAMPLES = 1000


@dataclass(frozen=True)
class Share:
    """`count` of `total`. Without a total there is no value."""

    count: int
    total: int

    @property
    def value(self) -> float | None:
        return self.count / self.total if self.total else None

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval of Wilson (1927)."""
        if not self.total:
            return 0.0, 1.0
        middle = self.count + _Z**2 / 2
        half = _Z * math.sqrt(self.count * (self.total - self.count) / self.total + _Z**2 / 4)
        return max((middle - half) / (self.total + _Z**2), 0.0), min((middle + half) / (self.total + _Z**2), 1.0)


@dataclass(frozen=True)
class Scores:
    """`confusion` counts events by [true class, verdict]; its last column is `unknown`."""

    classes: tuple[str, ...]
    confusion: NDArray[np.int64]
    truth: Mapping[str, str]
    verdicts: Mapping[str, Verdict]

    @classmethod
    def of(cls, truth: Mapping[str, str], verdicts: Mapping[str, Verdict], known: Sequence[str] = ()) -> Scores:
        classes = sorted({*known, *truth.values(), *(verdict.label for verdict in verdicts.values())} - {UNKNOWN})
        index = {label: number for number, label in enumerate((*classes, UNKNOWN))}
        confusion = np.zeros((len(classes), len(index)), np.int64)
        for event, label in truth.items():
            confusion[index[label], index[verdicts[event].label]] += 1
        return cls(tuple(classes), confusion, truth, verdicts)

    @property
    def accuracy(self) -> Share:
        return Share(int(np.trace(self.confusion)), int(self.confusion.sum()))

    @property
    def macro_f1(self) -> float:
        """Over the classes that have test events."""
        return _macro_f1(self.confusion)

    @property
    def macro_f1_interval(self) -> tuple[float, float]:
        """The central 95% when the test events are drawn again with replacement."""
        total, shape = int(self.confusion.sum()), self.confusion.shape
        draws = np.random.default_rng(0).multinomial(total, self.confusion.ravel() / total, _RESAMPLES)
        low, high = np.quantile([_macro_f1(draw.reshape(shape)) for draw in draws], [0.025, 0.975])
        return float(low), float(high)

    def precision(self, number: int) -> Share:
        return Share(int(self.confusion[number, number]), int(self.confusion[:, number].sum()))

    def recall(self, number: int) -> Share:
        return Share(int(self.confusion[number, number]), int(self.confusion[number].sum()))

    def f1(self, number: int) -> float | None:
        return Share(2 * self.recall(number).count, self.recall(number).total + self.precision(number).total).value

    @property
    def calibration_error(self) -> float | None:
        stated, right = self._named()
        return calibration_error(stated, right) if len(right) else None

    @property
    def reliability(self) -> list[tuple[float, Share]]:
        """For each fifth of the range of probability that was used: its mean, and the share that was right."""
        stated, right = self._named()
        bins = np.minimum((stated * _BINS).astype(int), _BINS - 1)
        chosen = (bins == number for number in np.unique(bins))
        return [(float(stated[own].mean()), Share(int(right[own].sum()), int(own.sum()))) for own in chosen]

    def _named(self) -> tuple[NDArray[Any], NDArray[Any]]:
        named = [(self.verdicts[e], label) for e, label in self.truth.items() if self.verdicts[e].label != UNKNOWN]
        return np.array([v.probability for v, _ in named]), np.array([v.label == label for v, label in named], float)


def _macro_f1(confusion: NDArray[Any]) -> float:
    true, said = confusion.sum(axis=1), confusion.sum(axis=0)[:-1]
    return float(np.mean(2 * np.diagonal(confusion)[true > 0] / (true + said)[true > 0]))
