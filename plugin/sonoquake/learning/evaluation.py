"""The common benchmark of classifiers: learn from earlier events, and score on later ones."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from sonoquake.learning.evaluation_scores import Scores
from sonoquake.learning.onsets import find_onset
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import by_event, classify_events
from sonoquake.learning.verdicts import log as verdicts_log
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN
from sonoquake_schemas.waveforms import Example

TEST_SHARE = 0.4
_CURVE_SIZES = (1, 3, 10, 30, 100, 300)


@dataclass(frozen=True)
class Split:
    training: list[Example]
    test: list[Example]


@dataclass(frozen=True)
class CurvePoint:
    """The macro-F1 of each draw of at most `size` training events a class."""

    size: int
    macro_f1: tuple[float, ...]


@dataclass(frozen=True)
class Evaluation:
    method: str
    scores: Scores
    curve: tuple[CurvePoint, ...]
    notes: tuple[str, ...]


def split_by_time(examples: Sequence[Example], test_share: float = TEST_SHARE) -> Split:
    """The latest events of each class are the test. An event stays whole; a class's only event is for training."""
    if not 0 < test_share < 1:
        raise InputError(f"The test share must lie between 0 and 1, not {test_share:g}.")
    split = Split([], [])
    for events in _classes(examples).values():
        kept = max(len(events) - math.ceil(test_share * len(events) - 1e-9), 1)
        for rank, records in enumerate(events):
            (split.training if rank < kept else split.test).extend(records)
    if not split.test:
        raise InputError("No class has two events, so none can be held out to score.")
    return split


def split_as_given(training: Sequence[Example], test: Sequence[Example]) -> Split:
    split = Split(*([e for e in part if e.label not in ("", UNKNOWN)] for part in (training, test)))
    if both := sorted(by_event(split.training).keys() & by_event(split.test).keys()):
        raise InputError(f"The event {both[0]} is in the test table too, which would flatter the scores.")
    if not split.test:
        raise InputError("The test table has no event with a class.")
    return split


def evaluate(
    split: Split,
    method: str,
    parameters: Mapping[str, float | str] | None = None,
    draws: int = 3,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Evaluation:
    """Train as `train` does, and classify as `classify` does. Each point of the curve is `draws` more trainings."""
    training, test = _with_onsets(split.training), _with_onsets(split.test)
    truth = {example.event_id: example.label for example in test}
    classes = _classes(training)
    model = train(training, method, parameters, seed)
    scores = Scores.of(truth, classify_events(model, test), model.classes)
    largest = max(map(len, classes.values()))
    sizes = [size for size in _CURVE_SIZES if size < 0.8 * largest and draws]
    curve: list[CurvePoint] = []
    random, notes = np.random.default_rng(seed), list(model.card.get("notes", []))
    for size in sizes:
        if progress:
            progress((len(curve) + 1) / (len(sizes) + 1))
        values = []
        for _ in range(draws):
            drawn = [r for own in classes.values() for i in sorted(random.permutation(len(own))[:size]) for r in own[i]]
            try:
                small = train(drawn, method, parameters, seed)
            except InputError as error:
                notes.append(f"A draw of {size} a class is missing from the learning curve. {error}")
                continue
            with _without_warnings():
                values.append(Scores.of(truth, classify_events(small, test), small.classes).macro_f1)
        curve.append(CurvePoint(size, tuple(values)))
    curve.append(CurvePoint(largest, (scores.macro_f1,)))
    return Evaluation(method, scores, tuple(point for point in curve if point.macro_f1), tuple(notes))


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Unusable test records were named once, and need not be again for every draw."""

    def never(record: logging.LogRecord) -> bool:
        return False

    verdicts_log.addFilter(never)
    try:
        yield
    finally:
        verdicts_log.removeFilter(never)


def _classes(examples: Sequence[Example]) -> dict[str, list[list[Example]]]:
    """The events of each class in order of time, each with all its records."""
    events = by_event(example for example in examples if example.label not in ("", UNKNOWN))
    classes = defaultdict(list)
    for records in sorted(events.values(), key=lambda own: (min(e.window.start for e in own), own[0].event_id)):
        classes[records[0].label].append(records)
    return dict(sorted(classes.items()))


def _with_onsets(examples: Sequence[Example]) -> list[Example]:
    """Onsets are found once, and not in every draw. A record without one is reported where it is used."""
    ready = []
    for example in examples:
        try:
            ready.append(replace(example, onset=find_onset(example.window)) if example.onset is None else example)
        except InputError:
            ready.append(example)
    return ready
