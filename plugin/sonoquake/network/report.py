"""Turns a candidate of association into the event that users see."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.associate import Candidate
from sonoquake.network.context import Context
from sonoquake.network.distant import TELESEISMIC_S_KM
from sonoquake.network.geodesy import azimuth_deg
from sonoquake.network.origins import make_origin
from sonoquake.network.phase_rules import Rules
from sonoquake.network.research import Research
from sonoquake.network.sizing import Sizing
from sonoquake.network.verdicts import Decision, Opinion, classed, decide, measures, region_of
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event, Origin, Pick, StationEvent

_MOST_REEVALUATIONS = 2


class Report:
    """`event` is what was last sent, and `due` is when to look again."""

    def __init__(self, context: Context, candidate: Candidate) -> None:
        self._context, self.candidate = context, candidate
        self.id = ""
        self.event: Event | None = None
        self.sent_at = self.touched_at = -math.inf
        self.due = math.inf
        self.settled = False
        self.searched: set[int] = set()
        self.sizing = Sizing(context)
        self._origin: tuple[object, Origin] | None = None
        self._again: dict[str, Opinion | None] = {}

    def picks(self) -> list[Pick]:
        """In the order of the solution's rows."""
        return [self._context.pool.picks[serial] for serial in self.candidate.solution.serials]

    def seen(self) -> list[StationEvent]:
        """The station events of the P picks."""
        phases, seen = self.candidate.solution.picks[:, c.PHASE].tolist(), self._context.seen
        return [seen[p.id] for p, phase in zip(self.picks(), phases, strict=True) if phase == 0 and p.id in seen]

    def decision(self) -> Decision:
        context, solution = self._context, self.candidate.solution
        opinions = [Opinion(station_of(one.seed_id), solution.time, one.verdict) for one in self.seen() if one.verdict]
        if not opinions or solution.distant or not context.model or len(opinions) > context.knowledge.agreeing_stations:
            return decide(opinions, (), context.knowledge, context.model)
        heard, picked = {one.station for one in opinions}, {station_of(pick.seed_id) for pick in self.picks()}
        near = {context.sites.names[site]: (km, site) for km, site in Research(context).working(solution, context.now)}
        silent = [name for name in near if name in picked and name not in heard][:_MOST_REEVALUATIONS]
        decision = decide(opinions, silent, context.knowledge, context.model)
        more = [one for name in decision.reevaluate if name in silent and (one := self._reevaluate(*near[name]))]
        if not more:
            return decision
        told = tuple(f"Rule 13: tested at its predicted time, {one.station} gives {one.verdict.label}." for one in more)
        decision = decide(opinions + more, (), context.knowledge, context.model)
        return replace(decision, reasoning=told + decision.reasoning)

    def describe(self, decision: Decision) -> Event:
        solution, picks, seen = self.candidate.solution, self.picks(), self.seen()
        ordered = classed(picks, seen)
        event = Event(self.id, ordered[0].time, ordered, verdict=decision.verdict, **measures(seen))
        found = f"{len(picks)} picks on {solution.stations} stations fit"
        if solution.distant:
            slowness = solution.slowness_s_km
            return replace(
                event,
                scope="teleseismic" if slowness < TELESEISMIC_S_KM else "regional",
                back_azimuth_deg=round(azimuth_deg(-solution.source[c.EASTWARD], -solution.source[c.NORTHWARD]), 1),
                slowness_s_km=round(slowness, 4),
                reasoning=(f"{found} a plane wave better than any source nearby.", *decision.reasoning),
            )
        rules = self._context.rules.of(decision.verdict)
        reasoning = (f"{found} one source, with a score of {solution.score:.0f}.", *decision.reasoning)
        if decision.verdict and rules.words:
            reasoning += (rules.explain(decision.verdict.label),)
        origin = self._locate(picks, rules)
        if origin is None:
            region = region_of(None, picks, decision.verdict, self._context.knowledge)
            return replace(event, scope="coincidence", region=region, reasoning=reasoning)
        used = {arrival.pick_id for arrival in origin.arrivals}
        return replace(
            event,
            time=origin.time,
            picks=tuple(pick for pick in event.picks if pick.id in used),
            origin=origin,
            magnitude=self.sizing.magnitude(origin, picks),
            region=region_of(origin, picks, decision.verdict, self._context.knowledge),
            reasoning=reasoning,
        )

    def _locate(self, picks: Sequence[Pick], rules: Rules) -> Origin | None:
        context, solution = self._context, self.candidate.solution
        kept = np.flatnonzero(rules.uses_s | (solution.picks[:, c.PHASE] == 0))
        if not rules.has_origin or len(kept) < (3 if rules.at_surface else 4):
            return None
        rows, pick_ids = solution.picks[kept], [picks[row].id for row in kept.tolist()]
        key = sorted(zip(pick_ids, rows[:, c.PHASE].tolist(), strict=True)), rules
        if self._origin is None or self._origin[0] != key:
            sites = context.sites.table
            surface_km = float(sites[int(rows[0, c.SITE]), c.SENSOR_KM]) if rules.at_surface else None
            origin = make_origin(
                self.id, pick_ids, rows, solution.source, sites, context.travel, solution.limits, surface_km
            )
            self._origin = key, origin if rules.has_depth else replace(origin, id=f"{origin.id}n", depth_km=None)
        return self._origin[1]

    def _reevaluate(self, distance_km: float, site: int) -> Opinion | None:
        """The verdict at the predicted P time of a station that did not trigger on it."""
        context, solution, name = self._context, self.candidate.solution, self._context.sites.names[site]
        onset = solution.time + context.travel.time(0, distance_km, solution.source[c.DEPTH])
        model = context.model
        if name not in self._again and model and (onset + model.after_s <= context.now or context.ended):
            self._again[name] = None
            sensor = context.sites.sensors[site][0]
            if window := context.waveforms.window(sensor, onset - model.before_s, onset + model.after_s, onset):
                with contextlib.suppress(InputError):
                    verdict = model.classify(window, onset)
                    if context.knowledge.group(verdict.label) != "burst":  # too weak to tell, which is no veto
                        self._again[name] = Opinion(name, solution.time, verdict)
        return self._again.get(name)
