"""Our picks, origins, magnitudes and verdicts as objects of SeisComP."""

from __future__ import annotations

import json
import math
import re
import time as clock
from dataclasses import dataclass, field, replace
from typing import Any

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Arrival, Event, Origin, Pick, Verdict
from sonoquake_schemas.scml.fields import (
    FIXED,
    PROGRAM,
    arrival_node,
    evaluation_mode,
    method_id,
    origin_node,
    stream_fields,
)
from sonoquake_schemas.scml.objects import EVENT_PARAMETERS, JOURNALING, Node
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.times import format_time

ANALYST_CLASS = "analystClass"
"""The ID of the comment, on an origin or an event, in which an analyst names the class."""


# How often ground motion in each unit must be integrated to give displacement.
_INTEGRATIONS = {"m": 0, "m/s": 1, "m/s**2": 2}


def verdict_from(text: str) -> Verdict | None:
    """The verdict in one of our comments, or None if someone has spoilt it."""
    try:
        found = json.loads(text)
        shares = {str(name): float(share) for name, share in found["probabilities"].items()}
        evidence = {"reviewed": True} if found.get("reviewed") else {}
        return Verdict(str(found["class"]), float(found["probability"]), shares, str(found["model"]), evidence=evidence)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def event_of(origin_id: str) -> str:
    """Our event's ID, from that of one of its origins."""
    return origin_id.rpartition("-o")[0]


def place_from(text: str) -> tuple[float, float, float]:
    """`latitude/longitude[/depth_km]`."""
    try:
        latitude, longitude, *depth = (float(part) for part in text.split("/"))
        if abs(latitude) <= 90 and abs(longitude) <= 360 and len(depth) <= 1 and math.isfinite(sum(depth)):
            return latitude, longitude, sum(depth, 0.0)
    except ValueError:
        pass
    raise InputError(f"The place {text!r} in seiscomp.class_places is not like 16.71/-62.18/1.5.")


@dataclass(frozen=True)
class Writer:
    """`module` is our name in the host. The amplitude types are those that its scautoloc asks for."""

    settings: Settings
    module: str = PROGRAM
    stations: Stations = field(default_factory=Stations)
    snr_type: str = "snr"
    absolute_type: str = "mb"

    @property
    def sender(self) -> str:
        """Who signs our journal entries. It always starts with our name, even where all modules share an author."""
        author = self.settings.author
        own = author.startswith(PROGRAM) and self.module in author
        return (author if own else f"{PROGRAM}:{self.module}:{author}")[:80]

    def is_ours(self, public_id: str) -> bool:
        return bool(re.match(rf"{re.escape(self.settings.instance)}-\d{{8}}T", public_id, re.ASCII))

    def comment_id(self, what: str) -> str:
        return f"{self.module}:{what}"

    def comments(self, parent: str, verdict: Verdict | None, summary: bool = True) -> list[Node]:
        """The class alone, a summary for a column of scolv, and the whole verdict as JSON."""
        if verdict is None:
            return []
        whole = {
            "class": verdict.label,
            "probability": round(verdict.probability, 4),
            "probabilities": {name: round(share, 4) for name, share in verdict.probabilities.items()},
            "model": verdict.model_id,
            **({"reviewed": True} if verdict.evidence.get("reviewed") else {}),
        }
        texts = {"class": verdict.label, "verdict": json.dumps(whole, sort_keys=True)}
        if summary:
            texts["summary"] = f"{verdict.label} {whole['probability']:.2f}"
        return [
            Node.of("Comment", parent, {"text": text, "id": self.comment_id(what), **self._made()})
            for what, text in texts.items()
        ]

    def journal(self, object_id: str, action: str, parameters: str = "") -> Node:
        """A command to scevent."""
        fields = {"@created": format_time(clock.time()), "@sender": self.sender, "@action": action}
        return Node.of("JournalEntry", JOURNALING, {**fields, "@parameters": parameters, "objectID": object_id})

    def pick(self, pick: Pick) -> list[Node]:
        """The pick, its class, and for a P the two amplitudes without which scautoloc ignores it."""
        fields = {
            "@publicID": pick.id,
            "time.value": format_time(pick.time),
            "time.uncertainty": pick.uncertainty_s,
            **stream_fields(pick.seed_id),
            "methodID": method_id(pick.method),
            "phaseHint": pick.phase,
            "polarity": pick.polarity or None,
            "evaluationMode": evaluation_mode(pick.manual),
            **self._made(),
        }
        nodes = [Node.of("Pick", EVENT_PARAMETERS, fields), *self.comments(pick.id, pick.verdict, summary=False)]
        if pick.phase.startswith("P") and pick.snr is not None:
            common = (pick.id, pick.seed_id, pick.time)
            nodes.append(self._amplitude(self.snr_type, pick.snr, None, *common, None, pick.snr))
            if self.absolute_type != self.snr_type and (nanometres := self._displacement_nm(pick)):
                nodes.append(self._amplitude(self.absolute_type, nanometres, "nm", *common, pick.period_s, pick.snr))
        return nodes

    def event(self, event: Event) -> list[Node]:
        """Parents first: the picks, and the origin, if there is one to show, with its class and magnitude."""
        nodes = [node for pick in event.picks for node in self.pick(pick)]
        origin = event.origin or self._stand_in(event)
        if origin:
            nodes += [origin_node(origin, event, self._made()), *self.comments(origin.id, _verdict_of(event))]
            nodes += [arrival_node(origin, arrival, self._made()) for arrival in origin.arrivals]
        if event.origin:
            nodes += self._magnitude(event, event.origin.id)
        return nodes

    def annotations(self, item: Pick | Event) -> list[tuple[str, str, list[Node]]]:
        """For a pick or an event of the host's: the ID and kind of each object that gets comments, and those."""
        picks = item.picks if isinstance(item, Event) else (item,)
        found = [(pick.id, "Pick", self.comments(pick.id, pick.verdict, summary=False)) for pick in picks]
        if isinstance(item, Event) and item.origin:
            found.append((item.origin.id, "Origin", self.comments(item.origin.id, _verdict_of(item))))
        return [one for one in found if one[2]]

    def _made(self) -> dict[str, Any]:
        return {
            "creationInfo.agencyID": self.settings.agency or None,
            "creationInfo.author": self.settings.author,
            "creationInfo.creationTime": format_time(clock.time()),
        }

    def _displacement_nm(self, pick: Pick) -> float | None:
        """The peak as ground displacement, taking it for a sine of the pick's period and the response for flat."""
        channel = self.stations.channel(pick.seed_id, pick.time)
        if not (channel and channel.sensitivity and channel.unit in _INTEGRATIONS and pick.amplitude and pick.period_s):
            return None
        return (
            abs(1e9 * pick.amplitude / channel.sensitivity) * (pick.period_s / math.tau) ** _INTEGRATIONS[channel.unit]
        )

    def _amplitude(
        self,
        kind: str,
        value: float,
        unit: str | None,
        pick_id: str,
        seed_id: str,
        time: float,
        period_s: float | None,
        snr: float | None = None,
    ) -> Node:
        fields = {
            "@publicID": f"{pick_id}.{kind}",
            "type": kind,
            "amplitude.value": value,
            "timeWindow.reference": format_time(time),
            "timeWindow.begin": 0,
            "timeWindow.end": 0,
            "period.value": period_s,
            "snr": snr,
            "unit": unit,
            "pickID": pick_id,
            **stream_fields(seed_id),
            "methodID": PROGRAM,
            "evaluationMode": "automatic",
            **self._made(),
        }
        return Node.of("Amplitude", EVENT_PARAMETERS, fields)

    def _stand_in(self, event: Event) -> Origin | None:
        """Its arrivals have no weight, so scevent prefers any real location to it."""
        options = self.settings.seiscomp
        if not (event.verdict and event.verdict.label in options.unlocated_classes and event.picks):
            return None
        first = min(event.picks, key=lambda pick: pick.time)
        if event.verdict.label in options.class_places:
            place = place_from(options.class_places[event.verdict.label])
        elif site := self.stations.site(first.seed_id, first.time):
            place = (site.latitude, site.longitude, -site.elevation_m / 1000)
        else:
            return None
        arrivals = tuple(Arrival(pick.id, pick.phase, 0.0, 0.0, 0.0, weight=0.0) for pick in event.picks)
        return Origin(
            event.id + FIXED, first.time, *place, arrivals, depth_fixed=True, epicentre_fixed=True, method="fixed"
        )

    def _magnitude(self, event: Event, origin_id: str) -> list[Node]:
        magnitude = event.magnitude
        if magnitude is None:
            return []
        kind, magnitude_id = magnitude.kind, f"{origin_id}.{magnitude.kind}"
        method = method_id("flat response" if magnitude.flat_response else "")
        nodes, shares = [], []
        for one in magnitude.stations:
            unit = "s" if kind == "Md" else "mm"
            amplitude = self._amplitude(kind, one.amplitude, unit, one.pick_id, one.seed_id, one.time, one.period_s)
            fields = {
                "@publicID": f"{magnitude_id}.{one.seed_id}",
                "magnitude.value": one.value,
                "type": kind,
                "amplitudeID": amplitude.id,
                "methodID": method,
                **stream_fields(one.seed_id),
                **self._made(),
            }
            nodes += [amplitude, Node.of("StationMagnitude", origin_id, fields)]
            share = {"stationMagnitudeID": nodes[-1].id, "residual": one.value - magnitude.value, "weight": 1}
            shares.append(Node.of("StationMagnitudeContribution", magnitude_id, share))
        fields = {
            "@publicID": magnitude_id,
            "magnitude.value": magnitude.value,
            "magnitude.uncertainty": magnitude.uncertainty,
            "type": kind,
            "methodID": method,
            "stationCount": len(magnitude.stations),
            **self._made(),
        }
        return [*nodes, Node.of("Magnitude", origin_id, fields), *shares]


def _verdict_of(event: Event) -> Verdict | None:
    return replace(event.verdict, evidence={"reviewed": event.reviewed}) if event.verdict else None
