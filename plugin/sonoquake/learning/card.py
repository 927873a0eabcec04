"""The model's card: what it was trained on and how it scored, as JSON and as text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoquake.learning.calibration import calibration_error
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Example

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

_SUSPECT_BELOW = 0.15
_SUSPECT_RIVAL = 0.6
_MOST_SUSPECTS = 200
_LISTED_STATIONS = 12


def likeliest(verdict: Verdict) -> str:
    """The most probable class, even of an unknown event."""
    return max(verdict.probabilities, key=verdict.probabilities.__getitem__)


def training_set(examples: Sequence[Example]) -> dict[str, Any]:
    events = Counter(label for _, label in {(example.event_id, example.label) for example in examples})
    records = Counter(example.label for example in examples)
    return {
        "classes": {label: {"events": events[label], "records": records[label]} for label in sorted(events)},
        "stations": sorted({station_of(example.window.seed_id) for example in examples}),
        "rates_hz": sorted({round(example.window.rate_hz, 2) for example in examples}),
        "start": format_time(min(example.window.start for example in examples)),
        "end": format_time(max(example.window.end for example in examples)),
    }


def held_out_scores(truth: Mapping[str, str], verdicts: Mapping[str, Verdict]) -> dict[str, Any]:
    """How the likeliest class of each event in `verdicts` compares with the truth."""
    pairs = Counter((truth[event], likeliest(verdict)) for event, verdict in verdicts.items())
    true, said = Counter(truth[event] for event in verdicts), Counter(map(likeliest, verdicts.values()))
    right = np.array([truth[event] == likeliest(verdict) for event, verdict in verdicts.items()])
    return {
        "events": len(verdicts),
        "accuracy": round(float(right.mean()), 3),
        "macro_f1": round(float(np.mean([2 * pairs[c, c] / (true[c] + said[c]) for c in sorted(true)])), 3),
        "calibration_error": round(calibration_error(np.array([v.probability for v in verdicts.values()]), right), 3),
        "recall": {label: round(pairs[label, label] / true[label], 3) for label in sorted(true)},
    }


def suspects(truth: Mapping[str, str], verdicts: Mapping[str, Verdict]) -> list[dict[str, Any]]:
    """The events that a model which had not seen them put firmly in another class, the worst first."""
    found = [
        (verdict.probabilities.get(truth[event], 0.0), event, verdict)
        for event, verdict in verdicts.items()
        if verdict.probabilities.get(truth[event], 0.0) < _SUSPECT_BELOW and verdict.probability > _SUSPECT_RIVAL
    ]
    return [
        {"event_id": event, "class": truth[event], "looks_like": likeliest(v), "probability": round(v.probability, 3)}
        for _, event, v in sorted(found, key=lambda entry: entry[:2])[:_MOST_SUSPECTS]
    ]


def card_text(model: Model, most_suspects: int = _MOST_SUSPECTS) -> str:
    card, held_out = model.card, model.card.get("held_out", {})
    stations = card.get("stations", [])
    more = f" and {len(stations) - _LISTED_STATIONS} more" if len(stations) > _LISTED_STATIONS else ""
    facts = {
        "Model": model.id,
        "Method": " ".join([model.method, *(f"{key}={value}" for key, value in card.get("parameters", {}).items())]),
        "Members": ", ".join(f"{name} {share:.0%}" for name, share in card.get("members", {}).items()),
        "Trained by": f"sonoquake {card['release']}, seed {card['seed']}" if "release" in card else "",
        "Labels": card.get("labels", ""),
        "Reviews": f"{len(card['reviewed'])} reviewed events" if card.get("reviewed") else "",
        "Records": f"{card['start'][:10]} to {card['end'][:10]}" if "start" in card else "",
        "Rates": ", ".join(f"{rate:g} Hz" for rate in card.get("rates_hz", [])),
        "Stations": ", ".join(stations[:_LISTED_STATIONS]) + more,
        "Window": f"{model.before_s:.3g} s before the onset to {model.after_s:.3g} s after it",
    }
    if held_out:
        facts["Held out"] = (
            "accuracy {accuracy:.2f}, macro-F1 {macro_f1:.2f}, calibration error {calibration_error:.2f}"
            " on {events} events, by cross-validation in runs of time".format(**held_out)
        )
    lines = [f"{name:<12}{text}" for name, text in facts.items() if text]
    width = max(len(label) for label in (*model.classes, UNKNOWN)) + 2
    lines += ["", f"{'Class':<{width}}{'Events':>7}{'Records':>9}{'Recall':>8}"]
    for label, counts in card.get("classes", {}).items():
        recall = held_out.get("recall", {}).get(label)
        shown = "-" if recall is None else f"{recall:.2f}"
        lines.append(f"{label:<{width}}{counts['events']:>7}{counts['records']:>9}{shown:>8}")
    if listed := card.get("suspects", []):
        lines += ["", "Labels that look wrong"]
        lines += [
            "  {event_id}: labelled {class}, looks like {looks_like} ({probability:.2f})".format(**s)
            for s in listed[:most_suspects]
        ]
        if len(listed) > most_suspects:
            lines.append(f"  ... and {len(listed) - most_suspects} more, which `sonoquake model show` lists")
    if card.get("notes"):
        lines += ["", *card["notes"]]
    return "\n".join(lines)
