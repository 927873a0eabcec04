"""Collects the stations' verdicts on a located event, and asks the model again where the location helps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sonoquake.network import columns as c
from sonoquake.network.context import Context
from sonoquake.network.research import Research
from sonoquake.network.solver import Solution
from sonoquake.network.verdicts import Decision, Opinion, decide, is_noise
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Origin, Pick, StationEvent, Verdict
from sonoquake_schemas.waveforms import Place

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

_MOST_REEVALUATIONS = 2
_MOST_WITH_PLACE = 6
_VAGUE_KM = 5.0


def uses_place(model: Model) -> bool:
    return "location" in model.card.get("members", {})


def is_vague(origin: Origin) -> bool:
    return max(origin.depth_error_km or 0, origin.major_km or 0) > _VAGUE_KM


class Hearing:
    """One event's. Each window is classified once."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._verdicts: dict[tuple[str, bool], Verdict | None] = {}

    def decision(
        self, solution: Solution, picks: Sequence[Pick], seen: Sequence[StationEvent], origin: Origin | None
    ) -> Decision:
        """`seen` has the nearest station first. `origin` is the last one sent: a vague one must not sway the class."""
        context = self._context
        heard = [(one, one.verdict) for one in seen if one.verdict]
        if not heard:
            return Decision()
        near = (
            {}
            if solution.distant
            else {
                context.sites.names[site]: (km, site) for km, site in Research(context).working(solution, context.now)
            }
        )
        if near and context.model and uses_place(context.model) and not (origin and is_vague(origin)):
            placed = [(one, self._with_place(solution, one, near) or old) for one, old in heard[:_MOST_WITH_PLACE]]
            heard = placed + heard[_MOST_WITH_PLACE:]
        opinions = [Opinion(station_of(one.seed_id), solution.time, verdict) for one, verdict in heard]
        unheard = {station_of(pick.seed_id) for pick in picks} - {one.station for one in opinions}
        few = len(opinions) <= context.knowledge.agreeing_stations
        silent = [name for name in near if few and name in unheard][:_MOST_REEVALUATIONS]
        decision = decide(opinions, silent, context.knowledge, context.model)
        again = [one for name in silent if name in decision.reevaluate and (one := self._again(solution, *near[name]))]
        if again:
            told = [f"Rule 13: tested at its predicted time, {one.station} gives {one.verdict.label}." for one in again]
            decision = decide(opinions + again, (), context.knowledge, context.model)
            decision = replace(decision, reasoning=(*told, *decision.reasoning))
        return Decision() if decision.vetoed and self._most_are_to_come(picks, len(seen)) else decision

    def _most_are_to_come(self, picks: Sequence[Pick], heard: int) -> bool:
        """A veto cannot be taken back, so it waits for the majority."""
        context = self._context
        window_s = context.model.after_s + 5 if context.model and not context.ended else 0.0
        awaited = [p for p in picks if p.phase == "P" and p.id not in context.seen and not p.method.endswith("-search")]
        return sum(pick.time + window_s > context.now for pick in awaited) > heard

    def _with_place(self, solution: Solution, seen: StationEvent, near: dict[str, tuple[float, int]]) -> Verdict | None:
        if (found := near.get(station_of(seen.seed_id))) is None:
            return None
        latitude, longitude, depth_km = solution.source[:3].tolist()
        return self._classify(seen.seed_id, seen.time, Place(latitude, longitude, depth_km, found[0]))

    def _again(self, solution: Solution, distance_km: float, site: int) -> Opinion | None:
        """The verdict at the predicted P time of a station that did not trigger there. Too weak to tell is no veto."""
        context = self._context
        onset = solution.time + context.travel.time(0, distance_km, solution.source[c.DEPTH])
        verdict = self._classify(context.sites.sensors[site][0], onset, None)
        if verdict is None or is_noise(verdict, context.knowledge) or verdict.evidence.get("quiet"):
            return None
        return Opinion(context.sites.names[site], solution.time, verdict)

    def _classify(self, seed_id: str, onset: float, place: Place | None) -> Verdict | None:
        context, model, key = self._context, self._context.model, (seed_id, place is None)
        if key not in self._verdicts and model and (onset + model.after_s <= context.now + 1 or context.ended):
            window = context.waveforms.window(seed_id, onset - model.before_s, onset + model.after_s, onset)
            try:
                self._verdicts[key] = model.classify(window, onset, place) if window else None
            except InputError:
                self._verdicts[key] = None
        return self._verdicts.get(key)
