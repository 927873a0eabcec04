"""What the sonogram and map classifiers share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sonoquake.classifiers.base import Classifier
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Example, Window

T = TypeVar("T")


def check_ranges(method: str, parameters: object, ranges: Mapping[str, tuple[float, float]]) -> None:
    for name, (low, high) in ranges.items():
        value = getattr(parameters, name)
        if not low <= value <= high:
            raise InputError(f"The parameter {name} of {method} must be from {low:g} to {high:g}, not {value:g}.")


def measured(examples: Sequence[Example], measure: Callable[[Window, float], T]) -> tuple[list[Example], list[T]]:
    """The examples that can be measured, and their measures. Each class must keep one."""
    kept, measures, faults = [], [], {}
    for example in examples:
        try:
            measures.append(measure(example.window, example.window.start if example.onset is None else example.onset))
            kept.append(example)
        except InputError as error:
            faults[example.label] = str(error)
    for label in sorted(faults.keys() - {example.label for example in kept}):
        raise InputError(f"No example of the class {label!r} can be used: {faults[label]}")
    return kept, measures


class LikenessClassifier(Classifier):
    """Its novelty is 1 less a likeness, and a station whose likeness is below `parameters.threshold` says unknown."""

    parameters: Any

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        """The stations' mean verdict, which is unknown only if no station recognises the event."""
        mean = super().combine(verdicts)
        novelties = [verdict.novelty or 0.0 for verdict in verdicts]
        novelty = float(np.average(novelties, weights=[max(verdict.weight, 1e-9) for verdict in verdicts]))
        label = UNKNOWN if min(novelties) > 1 - self.parameters.threshold else mean.label
        return replace(mean, label=label, novelty=novelty)


def member_of(classifier: Classifier, kind: type[T]) -> T | None:
    """The classifier itself if it is of this kind, or else the first such among the `members` that it fuses."""
    members = getattr(classifier, "members", ())
    every = [classifier, *(members.values() if isinstance(members, Mapping) else members)]
    return next((one for one in every if isinstance(one, kind)), None)
