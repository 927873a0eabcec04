"""From labelled examples to a calibrated model with its card."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sonoquake import methods
from sonoquake.classifiers.base import Classifier
from sonoquake.learning import card
from sonoquake.learning.calibration import Calibration, fit_power, summarise_novelties
from sonoquake.learning.folds import FOLDS, time_folds
from sonoquake.learning.model import Model, pooled
from sonoquake.learning.onsets import find_onset, usable
from sonoquake.version import __version__
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE, UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Example

log = logging.getLogger(__name__)

_ENOUGH_EVENTS = 20
_FEW_NOVELTIES = 8


def train(
    examples: Sequence[Example],
    method: str = "auto",
    parameters: Mapping[str, float | str] | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Model:
    """Fit `method` to the examples, and calibrate it on those that cross-validation held out.

    An example without a class, or whose record is constant, is left out. `progress` is told the share that is done.
    """
    kind, report = methods.classifier(method), progress or (lambda share: None)
    ready, notes = _prepared(examples, lambda share: report(0.2 * share))
    folds = time_folds(ready)
    classifier, verdicts = kind.cross_fit(ready, parameters or {}, seed, folds)
    newest = {example.event_id for example, fold in zip(ready, folds, strict=True) if fold == FOLDS - 1}
    report(0.9)
    truth = {example.event_id: example.label for example in ready}
    stations: dict[str, list[Verdict]] = defaultdict(list)
    for example, verdict in zip(ready, verdicts, strict=True):
        if verdict and example.label in verdict.probabilities and example.label in classifier.classes:
            stations[example.event_id].append(verdict)
    several = {event: own for event, own in stations.items() if len(own) > 1}
    pools = several if len(several) >= _ENOUGH_EVENTS else stations
    model = Model(
        classifier,
        station=_calibrate(
            classifier, [(e, truth[e], verdict) for e, own in stations.items() for verdict in own], newest
        ),
        event=_calibrate(classifier, [(e, truth[e], pooled(classifier, own)) for e, own in pools.items()], newest),
    )
    held_out = {event: model.combine([model.calibrated(raw) for raw in own]) for event, own in stations.items()}
    own_card = classifier.card()
    model.card.update(own_card | card.training_set(ready))
    model.card.update(release=__version__, seed=seed, parameters=dict(parameters or {}))
    model.card["notes"] = [*own_card.get("notes", []), *notes, *_cautions(classifier, len(held_out))]
    if held_out and len(classifier.classes) > 1:
        model.card.update(held_out=card.held_out_scores(truth, held_out), suspects=card.suspects(truth, held_out))
    report(1.0)
    return model


def _prepared(examples: Sequence[Example], report: Callable[[float], None]) -> tuple[list[Example], list[str]]:
    """The examples that can teach, each with an onset, and notes on the others."""
    labelled = [example for example in examples if example.label not in ("", UNKNOWN)]
    if not labelled:
        raise InputError("There are no examples with a class to learn from.")
    ready, faults = [], {}
    for index, example in enumerate(labelled):
        try:
            usable(example.window)
            ready.append(replace(example, onset=find_onset(example.window)) if example.onset is None else example)
        except InputError as error:
            faults[example.label] = str(error)
            log.warning("Event %s: %s It is left out.", example.event_id, error)
        report(index / len(labelled))
    if lost := sorted(faults.keys() - {example.label for example in ready}):
        raise InputError(f"No example of the class {lost[0]!r} can be used: {faults[lost[0]]}")
    left_out = {"without a class": len(examples) - len(labelled), "constant or too short": len(labelled) - len(ready)}
    return ready, [f"Records left out as {why}: {count}." for why, count in left_out.items() if count]


def _calibrate(classifier: Classifier, held_out: Sequence[tuple[str, str, Verdict]], newest: set[str]) -> Calibration:
    """`held_out` has the event, its class and a verdict on it.

    Only the `newest` events were judged as future ones will be, from the past alone. If they were more novel than
    the others, the sources or the stations drift, and all novelties are raised by as much.
    """
    classes = classifier.classes
    scores = np.array([[verdict.probabilities.get(label, 0.0) for label in classes] for _, _, verdict in held_out])
    truth = np.array([classes.index(label) for _, label, _ in held_out], int)
    events = len({event for event, _, _ in held_out})
    known = [(event, v.novelty) for event, label, v in held_out if label != NOISE and v.novelty is not None]
    novelties, late = [value for _, value in known], [value for event, value in known if event in newest]
    if late and events >= _ENOUGH_EVENTS:
        drift = max(float(np.mean(late) - np.mean(novelties)), 0.0)
        novelties = [value + drift for value in novelties]
    if events < _FEW_NOVELTIES:
        novelties = [*novelties, *classifier.assumed_novelties]
    return Calibration(fit_power(scores, truth, events), summarise_novelties(novelties), max(events, _FEW_NOVELTIES))


def _cautions(classifier: Classifier, held_out: int) -> list[str]:
    if len(classifier.classes) == 1:
        return ["With one class, a verdict says only whether an event is like it, and its probability is rough."]
    if held_out < _ENOUGH_EVENTS:
        few = f"Only {held_out} events" if held_out > 1 else ("No event", "Only one event")[held_out]
        return [f"{few} could be held out, so the probabilities and the unknown rate are rough."]
    return []
