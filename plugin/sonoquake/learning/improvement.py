"""Retrains on what analysts have reviewed, and judges the new model against the old on events that neither saw."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sonoquake.learning.card import likeliest
from sonoquake.learning.model import Model
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import classify_events
from sonoquake_schemas.waveforms import Example

_HELD_OUT_SHARE = 1 / 3
_MOST_HELD_OUT = 20  # of a class
_BRIER_TOLERANCE = 0.05


@dataclass(frozen=True)
class Trial:
    """`model` is the new model if it is to replace the old. `text` says why or why not."""

    model: Model | None
    text: str


def improve(old: Model | None, base: Sequence[Example], reviewed: Sequence[Example]) -> Trial:
    """Train on `base` and `reviewed`, less the newest reviewed events, on which both models are then scored.

    The model that was scored is the one returned: the events held out are learned at the next retraining.
    """
    labels = {example.event_id: example.label for example in reviewed}
    held = _recent(old, reviewed) if old else set()
    if old and not held:
        return Trial(None, "The model stays: too few events have been reviewed since it was trained to test a new one.")
    taught = [example for example in base if example.event_id not in labels]
    taught += [example for example in reviewed if example.event_id not in held]
    classes = {example.label for example in taught}
    if old is None and len(classes) < 2:
        return Trial(None, "A first model needs reviewed events of at least two classes.")
    if old and (lost := sorted(set(old.classes) - classes)):
        return Trial(None, f"The model stays: there is no example of {lost[0]!r}; set learning.labels to its table.")
    new = train(taught, old.method, old.card.get("parameters"), old.card.get("seed", 0)) if old else train(taught)
    new.card["reviewed"] = {event: label for event, label in labels.items() if event not in held}
    if old is None:
        return Trial(new, f"The first model, {new.id}, has learned from {len(labels)} reviewed events.")
    tests = [example for example in reviewed if example.event_id in held]
    (old_right, old_brier), (new_right, new_brier) = _score(old, tests), _score(new, tests)
    figures = f"of {len(held)} recent events held out it gets {new_right} right, and {old.id} gets {old_right}"
    if new_right < old_right or (new_right == old_right and new_brier > old_brier + _BRIER_TOLERANCE):
        tie = ", with better probabilities" * (new_right == old_right)
        return Trial(None, f"The model stays, since the retrained one is worse: {figures}{tie}.")
    new.card["notes"].append(f"It replaced an earlier model: {figures}.")
    return Trial(new, f"The model is now {new.id}: {figures}.")


def _recent(old: Model, reviewed: Sequence[Example]) -> set[str]:
    """Of each class, the newest third of the events that `old` has not learned; at least one in all, if it can be."""
    learned = old.card.get("reviewed", {})
    fresh: dict[str, dict[str, float]] = defaultdict(dict)
    for example in reviewed:
        if learned.get(example.event_id) != example.label:
            fresh[example.label].setdefault(example.event_id, example.window.start)
    held: set[str] = set()
    spare = []
    for label, times in fresh.items():
        newest = sorted(times, key=times.__getitem__, reverse=True)
        held.update(newest[: min(round(len(newest) * _HELD_OUT_SHARE), _MOST_HELD_OUT)])
        if label in old.classes:
            spare.append((times[newest[0]], newest[0]))
    return held or ({max(spare)[1]} if spare and sum(map(len, fresh.values())) > 1 else set())


def _score(model: Model, tests: Sequence[Example]) -> tuple[int, float]:
    """The number of events whose likeliest class is right, and the mean squared error of the probabilities."""
    truth = {example.event_id: example.label for example in tests}
    verdicts = classify_events(model, tests)
    right = sum(likeliest(verdict) == truth[event] for event, verdict in verdicts.items())
    errors = [
        1 - 2 * verdict.probabilities.get(truth[event], 0.0) + sum(p * p for p in verdict.probabilities.values())
        for event, verdict in verdicts.items()
    ]
    return right, sum(errors) / len(errors)
