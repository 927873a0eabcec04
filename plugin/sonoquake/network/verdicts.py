"""An event's class, size and region, from what its stations saw."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoquake.classifiers.base import verdict_from
from sonoquake.network.coassein import Case, Conclusion, Quality, Reading
from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake.network.knowledge import Knowledge, named
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import UNKNOWN, Origin, Pick, StationEvent, Verdict

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

_CONFUSED_ABOVE = 0.1
_WORST_COST = 4
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


@dataclass(frozen=True, slots=True)
class Opinion:
    """One station's verdict. In a located event, `time` has the travel time taken off."""

    station: str
    time: float
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Decision:
    verdict: Verdict | None = None
    vetoed: bool = False
    reasoning: tuple[str, ...] = ()
    reevaluate: tuple[str, ...] = ()


def is_noise(verdict: Verdict | None, knowledge: Knowledge) -> bool:
    return verdict is not None and knowledge.group(verdict.label) == "burst"


def decide(opinions: Sequence[Opinion], silent: Sequence[str], knowledge: Knowledge, model: Model | None) -> Decision:
    """COASSEIN chooses the stations and the class, and the model gives the probabilities."""
    if not opinions:
        return Decision()
    if len(opinions) == 1:
        verdict = _combined(opinions, model)
        return Decision(verdict, is_noise(verdict, knowledge), reevaluate=tuple(silent))
    verdict = _combined(opinions, model)
    conclusion = _reason(opinions, silent, knowledge, verdict)
    if conclusion.ignored:
        verdict = _combined([one for one in opinions if one.station not in conclusion.ignored] or opinions, model)
    reasoning = [
        f"Rule {firing.rule}: {firing.text}" for firing in conclusion.firings if firing.rule > 1 and firing.count
    ]
    if conclusion.outcome == "local":
        verdict = replace(verdict, label=UNKNOWN)
    elif conclusion.outcome == "class" and verdict.label != UNKNOWN:
        if conclusion.label != verdict.label:
            share = verdict.probabilities.get(conclusion.label, 0.0)
            verdict = replace(verdict, label=conclusion.label, probability=share)
    else:
        reasoning.append(f"The combined probabilities of the stations make it {verdict.label}.")
    return Decision(verdict, is_noise(verdict, knowledge), tuple(reasoning), conclusion.reevaluate)


def _combined(opinions: Sequence[Opinion], model: Model | None) -> Verdict:
    verdicts = [one.verdict for one in opinions]
    if model and all(verdict.probabilities.keys() <= set(model.classes) for verdict in verdicts):
        return model.combine(verdicts)
    if len(verdicts) == 1:
        return verdicts[0]
    totals: dict[str, float] = defaultdict(float)  # verdicts of templates, which no model knows
    for verdict in verdicts:
        for label, share in (verdict.probabilities or {verdict.label: verdict.probability}).items():
            totals[label] += share * max(verdict.weight, 1e-9)
    labels = sorted(totals)
    return verdict_from(labels, np.array([totals[label] for label in labels]), model_id=verdicts[0].model_id)


def _reason(opinions: Sequence[Opinion], silent: Sequence[str], knowledge: Knowledge, combined: Verdict) -> Conclusion:
    """What the knowledge base leaves open follows from the quality of each signal and from the model's doubts."""
    ranked = sorted(opinions, key=lambda one: (one.verdict.weight, one.station))
    stations = [one.station for one in ranked]
    costs = {
        station: knowledge.station_cost(station, round(_WORST_COST * rank / (len(stations) - 1)))
        for rank, station in enumerate(stations)
    }
    dominant = ranked[-1].verdict.weight > sum(one.verdict.weight for one in ranked[:-1])
    best = named(knowledge.best_station, stations) if knowledge.best_station or not dominant else stations[-1]
    worst = named(knowledge.worst_station, stations) if knowledge.worst_station else stations[0]
    exchanges: dict[str, dict[str, float]] = defaultdict(dict)
    readings = []
    for one in opinions:
        verdict = one.verdict
        others = sorted((-share, label) for label, share in verdict.probabilities.items() if label != verdict.label)
        quality: Quality = "possible"
        if verdict.probability > knowledge.probable_above:
            quality = "definite" if verdict.probability > knowledge.definite_above else "probable"
        readings.append(Reading(one.station, verdict.label, one.time, quality))
        if verdict.label != UNKNOWN:
            rivals = [label for share, label in others if -share >= _CONFUSED_ABOVE]
            exchanges[verdict.label].update(dict.fromkeys(rivals, 0.0))
            if quality == "possible" and rivals:
                readings.append(Reading(one.station, rivals[0], one.time, quality))
    working = dict.fromkeys(silent, 0) | costs
    case = Case(knowledge, working, knowledge.exchanges or exchanges, best, worst, combined.probabilities)
    return case.conclude(readings)


def measures(seen: Sequence[StationEvent]) -> dict[str, Any]:
    """Fields of an event: the median duration and frequency, and the largest amplitude in the recorder's units."""
    if not seen:
        return {}
    return {
        "duration_s": round(statistics.median([one.duration_s for one in seen]), 2),
        "peak_amplitude": max([one.peak_amplitude for one in seen]),
        "dominant_hz": round(statistics.median([one.dominant_hz for one in seen]), 2),
    }


def classed(picks: Iterable[Pick], seen: Sequence[StationEvent]) -> tuple[Pick, ...]:
    """The picks in order of time, each with its station's verdict."""
    verdicts = {one.id: replace(one.verdict, evidence={}) for one in seen if one.verdict}
    ordered = sorted(picks, key=lambda pick: (pick.time, pick.id))
    return tuple(replace(pick, verdict=verdicts[pick.id]) if pick.id in verdicts else pick for pick in ordered)


def region_of(origin: Origin | None, picks: Sequence[Pick], verdict: Verdict | None, knowledge: Knowledge) -> str:
    """The smallest named region that holds the origin or is the class; else the way from the nearest station."""
    if origin and knowledge.regions:
        frame = frame_at(origin.latitude, origin.longitude)
        for name, region in sorted(knowledge.regions.items(), key=lambda item: item[1].radius_km):
            if offset_km(frame, *frame_at(region.latitude, region.longitude)[0])[2] <= region.radius_km:
                return name
    if not origin or not origin.arrivals:
        return verdict.label if verdict and verdict.label in knowledge.regions else ""
    nearest = min(origin.arrivals, key=lambda arrival: arrival.distance_km)
    station = next(station_of(pick.seed_id) for pick in picks if pick.id == nearest.pick_id)
    direction = _COMPASS[math.floor((nearest.azimuth_deg + 180) / 45 + 0.5) % 8]
    return f"{nearest.distance_km:.0f} km {direction} of {station}" if nearest.distance_km >= 1 else f"At {station}"
