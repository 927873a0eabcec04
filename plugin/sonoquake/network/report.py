"""Turns a candidate of association into the event that users see."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.associate import Candidate
from sonoquake.network.coherence import correlated_slowness
from sonoquake.network.context import Context
from sonoquake.network.distant import TELESEISMIC_S_KM
from sonoquake.network.geodesy import azimuth_deg
from sonoquake.network.hearing import Hearing
from sonoquake.network.origins import make_origin
from sonoquake.network.phase_rules import Rules
from sonoquake.network.sizing import Sizing
from sonoquake.network.verdicts import Decision, classed, measures, region_of
from sonoquake_schemas.records import Event, Origin, Pick, StationEvent


class Report:
    """`event` is what was last sent, and `due` is when to look again."""

    def __init__(self, context: Context, candidate: Candidate) -> None:
        self._context, self.candidate = context, candidate
        self.id = ""
        self.event: Event | None = None
        self.sent_at = -math.inf
        self.due = math.inf
        self.settled = False
        self.searched: set[int] = set()
        self.sizing = Sizing(context)
        self._origin: tuple[object, Origin] | None = None
        self._slowness: tuple[float, float] | None = None
        self._hearing = Hearing(context)

    def picks(self) -> list[Pick]:
        """In the order of the solution's rows."""
        return [self._context.pool.picks[serial] for serial in self.candidate.solution.serials]

    def seen(self) -> list[StationEvent]:
        """The station events of the P picks."""
        phases, seen = self.candidate.solution.picks[:, c.PHASE].tolist(), self._context.seen
        return [seen[p.id] for p, phase in zip(self.picks(), phases, strict=True) if phase == 0 and p.id in seen]

    def decision(self) -> Decision:
        return self._hearing.decision(
            self.candidate.solution, self.picks(), self.seen(), self.event.origin if self.event else None
        )

    def describe(self, decision: Decision) -> Event:
        solution, picks, seen = self.candidate.solution, self.picks(), self.seen()
        ordered = classed(picks, seen)
        event = Event(self.id, ordered[0].time, ordered, verdict=decision.verdict, **measures(seen))
        found = f"{len(picks)} picks on {solution.stations} stations fit"
        if solution.distant:
            return self._distant(
                event, picks, (f"{found} a plane wave better than any source nearby.", *decision.reasoning)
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

    def _distant(self, event: Event, picks: Sequence[Pick], reasoning: tuple[str, ...]) -> Event:
        solution = self.candidate.solution
        if self.settled and self._slowness is None and solution.looks_distant:
            self._slowness = correlated_slowness(solution, picks, self._context)
        east, north = self._slowness or solution.source[[c.EASTWARD, c.NORTHWARD]].tolist()
        return replace(
            event,
            scope="teleseismic" if math.hypot(east, north) < TELESEISMIC_S_KM else "regional",
            back_azimuth_deg=round(azimuth_deg(-east, -north), 1) % 360,
            slowness_s_km=round(math.hypot(east, north), 4),
            reasoning=(*reasoning, "Its direction is from correlating the records.") if self._slowness else reasoning,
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
