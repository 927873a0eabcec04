"""Verdicts on whole events, and the reasons for them."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from sonoquake.learning.model import Model, verdict_summary
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Example

log = logging.getLogger(__name__)

_NEAREST = 5


def by_event(examples: Iterable[Example]) -> dict[str, list[Example]]:
    events = defaultdict(list)
    for example in examples:
        events[example.event_id].append(example)
    return dict(events)


def no_verdict(model: Model) -> Verdict:
    """What an event without a usable record gets."""
    share = 1 / len(model.classes)
    return Verdict(UNKNOWN, share, dict.fromkeys(model.classes, share), model.id, weight=0.0)


def classify_events(
    model: Model, examples: Sequence[Example], progress: Callable[[float], None] | None = None
) -> dict[str, Verdict]:
    """One verdict for each event, from all its stations. A record that is unusable is left out with a warning."""
    events, verdicts = by_event(examples), {}
    for event_id, records in events.items():
        stations = []
        for record in records:
            try:
                stations.append(model.classify(record.window, record.onset, record.place))
            except InputError as error:
                log.warning("Event %s: %s It is left out.", event_id, error)
        verdicts[event_id] = model.combine(stations) if stations else no_verdict(model)
        if progress:
            progress(len(verdicts) / len(events))
    return verdicts


def explain_event(model: Model, records: Sequence[Example]) -> dict[str, Any]:
    """JSON: the event's verdict, the `nearest` training events, and `Model.explain` for each of its `stations`."""
    stations, verdicts = [], []
    for record in records:
        with suppress(InputError):
            station = model.explain(record.window, record.onset, record.place)
            verdicts.append(model.classify(record.window, station["onset"], record.place))
            stations.append(station)
    nearest: dict[str, dict[str, Any]] = {}
    clearest = max((station["weight"] for station in stations), default=0.0)
    candidates = [entry for s in stations if s["weight"] >= clearest / 2 for entry in s.get("nearest", [])]
    for entry in sorted(candidates, key=lambda entry: entry["distance"]):
        nearest.setdefault(entry["event_id"], entry)
    verdict = model.combine(verdicts) if verdicts else no_verdict(model)
    reasons = {"nearest": list(nearest.values())[:_NEAREST], "stations": stations}
    return {"model_id": model.id, **verdict_summary(verdict), **reasons}
