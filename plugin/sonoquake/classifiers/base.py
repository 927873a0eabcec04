"""The contract of a classifier: fitted on examples, stored as JSON and arrays, asked about one window.

A classifier sees only `before_s` before the onset to `after_s` after it. Windows may be shorter at either end, at
any rate, in any unit, with one component or three. Neither their length nor the station's name may tell the class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.waveforms import Example, Place, Window

Parts = tuple[dict[str, Any], dict[str, NDArray[Any]]]
"""JSON and named arrays: the whole recipe, so that a stored model gives the same verdicts in later releases."""


class Classifier(ABC):
    name: ClassVar[str]
    classes: tuple[str, ...]
    """Sorted."""
    before_s: float = 15.0
    after_s: float = 60.0
    assumed_novelties: ClassVar[tuple[float, ...]] = ()
    """The novelties expected of ordinary events, for a model with too few events to hold any out."""

    @classmethod
    @abstractmethod
    def fit(cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int) -> Self:
        """Learn from examples that all have a label and an onset. One example of a class is enough."""

    @abstractmethod
    def classify(self, window: Window, onset: float, place: Place | None = None) -> Verdict:
        """The verdict of one sensor. Raises InputError for a window that is constant or too short."""

    @abstractmethod
    def parts(self) -> Parts: ...

    @classmethod
    @abstractmethod
    def from_parts(cls, description: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self: ...

    @classmethod
    def cross_fit(
        cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int, folds: Sequence[int]
    ) -> tuple[Self, list[Verdict | None]]:
        """The classifier, and each example's verdict from one that was fitted without its fold.

        An example that is unusable, or whose fold is negative or the only one, has no verdict.
        """
        whole = cls.fit(examples, parameters, seed)
        verdicts: list[Verdict | None] = [None] * len(examples)
        for fold in sorted({fold for fold in folds if fold >= 0}):
            others = [example for example, its in zip(examples, folds, strict=True) if its != fold]
            try:
                partial = cls.fit(others, parameters, seed) if others else None
            except InputError:
                continue
            for index, example in enumerate(examples):
                if partial and folds[index] == fold:
                    verdicts[index] = partial.verdict_on(example)
        return whole, verdicts

    def verdict_on(self, example: Example) -> Verdict | None:
        """The verdict on an example with an onset; none if it is unusable."""
        onset = example.window.start if example.onset is None else example.onset
        try:
            return self.classify(example.window.cut(onset - self.before_s, onset + self.after_s), onset, example.place)
        except InputError:
            return None

    def screen(self, window: Window, onset: float) -> Verdict | None:
        """What `classify` would give, if a cheap first look settles it."""
        return None

    def explain(self, window: Window, onset: float, place: Place | None = None) -> dict[str, Any]:
        """JSON that is too large or too costly for every verdict's evidence."""
        return {}

    def card(self) -> dict[str, Any]:
        """What the method adds to the model's card. `notes` are sentences that the user should see."""
        return {}

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        """One verdict from those of several stations: the weighted mean of their probabilities."""
        table = [[verdict.probabilities.get(label, 0.0) for label in self.classes] for verdict in verdicts]
        weights = [max(verdict.weight, 1e-9) for verdict in verdicts]
        return verdict_from(self.classes, np.average(table, axis=0, weights=weights), weight=sum(weights))


def verdict_from(classes: Sequence[str], scores: NDArray[Any], **more: Any) -> Verdict:
    """The verdict whose probabilities are proportional to `scores`, which are not negative."""
    total = float(np.sum(scores))
    shares = [float(score) / total if total > 0 else 1 / len(classes) for score in scores]
    best = int(np.argmax(shares))
    return Verdict(classes[best], shares[best], dict(zip(classes, shares, strict=True)), **more)
