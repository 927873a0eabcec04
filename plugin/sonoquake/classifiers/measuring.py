"""Small steps that the sonogram and map classifiers share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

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


def combined_with_unknown(mean: Verdict, verdicts: Sequence[Verdict], most_novel: float) -> Verdict:
    """The stations' mean verdict, which is unknown if the novelty of each of them is above `most_novel`."""
    novelties = [verdict.novelty or 0.0 for verdict in verdicts]
    weights = [max(verdict.weight, 1e-9) for verdict in verdicts]
    novelty = sum(value * weight for value, weight in zip(novelties, weights, strict=True)) / sum(weights)
    return replace(mean, label=UNKNOWN if min(novelties) > most_novel else mean.label, novelty=novelty)


def member_of(classifier: Classifier, kind: type[T]) -> T | None:
    """The classifier itself if it is of this kind, or else the first such among the `members` that it fuses."""
    members = getattr(classifier, "members", ())
    every = [classifier, *(members.values() if isinstance(members, Mapping) else members)]
    return next((one for one in every if isinstance(one, kind)), None)
