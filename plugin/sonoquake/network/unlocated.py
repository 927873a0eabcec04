"""Events that association does not locate: coincidences of several stations, and what one station saw alone."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from sonoquake.network.context import Context
from sonoquake.network.onsets import Onset, Onsets
from sonoquake.network.single import is_match, single_station_origin, template_magnitude, template_origin
from sonoquake.network.sizing import Sizing
from sonoquake.network.verdicts import Opinion, classed, decide, is_noise, measures, region_of
from sonoquake_schemas import ids
from sonoquake_schemas.records import Change, Event, Magnitude, Origin, Pick, StationEvent

_NEIGHBOURS = 8
_STATIONS_TO_LOCATE = 4
_SMALL_NETWORK = 20  # without positions, so few stations are taken to be neighbours
_SURPRISE_PER_STATIONS = 2.5  # where one station makes no event, a coincidence needs odds of stations to this power
_SURPRISE_OF_S = 1.5
_GLITCH_S = 0.011


@dataclass(eq=False, slots=True)
class _Group:
    onsets: list[Onset]
    made_at: float
    event: Event | None = None


class Unlocated:
    """An onset waits until the station events of all that could coincide with it have come."""

    def __init__(self, context: Context, is_located: Callable[[str], bool]) -> None:
        self._context, self._settings, self._is_located = context, context.settings.network, is_located
        self.onsets = Onsets()
        self._fresh: list[tuple[float, str, Onset]] = []
        self._waiting: deque[tuple[float, Onset]] = deque()
        self._recent: deque[_Group] = deque()
        self._groups: dict[str, _Group] = {}

    def next_due(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def step(self, seen: Sequence[StationEvent]) -> list[Change]:
        context = self._context
        for one in seen:
            if not is_noise(one.verdict, context.knowledge) and (onset := self.onsets.begin(one)):
                insort(self._fresh, (one.time, one.id, onset), key=lambda entry: entry[:2])
                self._waiting.append((context.now + self._settings.coincidence_s + 2, onset))
        changes: list[Change] = []
        while self._waiting and (self._waiting[0][0] <= context.now or context.ended):
            onset = self._waiting.popleft()[1]
            if self._is_free(onset) and (group := self._group(onset)):
                changes += self._send(group)
        return changes

    def superseded(self, by: Event) -> list[Change]:
        """Merges the events that a located one has taken a P pick of."""
        changes = []
        for pick in by.picks:
            if (group := self._groups.get(pick.id)) and group.event:
                changes.append(Change("merge", group.event, self._context.now, by.id))
                group.event = None
        return changes

    def forget(self, before: float) -> None:
        self.onsets.forget(before)
        waiting = {onset.pick.id for _, onset in self._waiting}
        self._fresh = [entry for entry in self._fresh if entry[1] in waiting]
        self._groups = {key: group for key, group in self._groups.items() if group.made_at >= before}
        while self._recent and self._recent[0].made_at < before:
            self._recent.popleft()

    def _is_free(self, onset: Onset) -> bool:
        return not onset.used and not (onset.after and onset.after.used) and not self._is_located(onset.pick.id)

    def _group(self, seed: Onset) -> _Group | None:
        """The event that an onset founds or joins, if any."""
        time, spread_s, mode = seed.pick.time, self._settings.coincidence_s, self._settings.station_events
        near, working = self._neighbours(seed)
        if near is None and mode != "always" and not is_match(seed.seen) and self._others_locate(time):
            return None
        members = {seed.station: seed}
        for index in range(bisect_left(self._fresh, (time - 1,)), bisect_left(self._fresh, (time + spread_s,))):
            onset = self._fresh[index][2]
            if (near is None or onset.station in near) and onset.station not in members and self._is_free(onset):
                members[onset.station] = onset
        onsets = sorted(members.values(), key=lambda onset: (onset.pick.time, onset.pick.id))
        if (near is not None or working <= _SMALL_NETWORK) and (going := self._going_on(seed, near, onsets)):
            stations = {onset.station for onset in going.onsets}
            for onset in onsets:
                onset.used = True
            joining = [onset for onset in onsets if onset.station not in stations]
            return self._holding(going, joining) if joining else None
        lone = mode == "always" or (mode == "auto" and (near is None or working < _STATIONS_TO_LOCATE))
        least = (1.0 if lone else _SURPRISE_PER_STATIONS) * math.log(working)
        if len(onsets) < self._settings.coincidence_stations or self._surprise(onsets, working) < least:
            if not ((lone and seed.is_clear) or is_match(seed.seen)):
                return None
            onsets = [seed]
        group = _Group([], self._context.now)
        if near is None or len(near) > 1:
            self._recent.append(group)
        return self._holding(group, onsets)

    def _others_locate(self, time: float) -> bool:
        """Then a station that lacks a position would only repeat their events, and add its noise."""
        return int(self._context.sites.alive(min(time + 10, self._context.now)).sum()) >= _STATIONS_TO_LOCATE

    def _going_on(self, seed: Onset, near: set[str] | None, onsets: Sequence[Onset]) -> _Group | None:
        """The event that still lasts on stations nearby, and which these onsets continue.

        An emergent signal rises out of the noise of different stations many seconds apart. Onsets that mostly repeat
        an event's stations are a new event.
        """
        time, spread_s = seed.pick.time, self._settings.coincidence_s
        for group in reversed(self._recent):
            if group.made_at < time:
                break
            if not group.event or not -2 <= time - group.onsets[0].pick.time <= 2.5 * spread_s:
                continue
            stations = {onset.station for onset in group.onsets}
            lasts = any(time < onset.pick.time + max(onset.seen.duration_s, 2.0) for onset in group.onsets)
            repeats = sum(onset.station in stations for onset in onsets)
            stray = len(onsets) == 1 and len(stations) > 2 and not is_match(seed.seen)
            if lasts and (near is None or near & stations) and (2 * repeats < len(onsets) or stray):
                return group
        return None

    def _holding(self, group: _Group, onsets: Sequence[Onset]) -> _Group:
        for onset in onsets:
            onset.used, self._groups[onset.pick.id] = True, group
        group.onsets += onsets
        return group

    def _neighbours(self, onset: Onset) -> tuple[set[str] | None, int]:
        """The names of the nearest working stations and their number; without a position, None and that of all."""
        sites, time = self._context.sites, onset.pick.time
        site = sites.number(onset.pick.seed_id, time)
        if site is None:
            return None, sites.working_stations(time)
        order, distances = sites.neighbours(site)
        order = order[: distances.searchsorted(self._settings.max_distance_km)]
        working = order[sites.alive(min(time + 10, self._context.now))[order]][:_NEIGHBOURS].tolist()
        near = {onset.station, *map(sites.names.__getitem__, working)}
        return near, len(near)

    def _surprise(self, onsets: Sequence[Onset], working: int) -> float:
        """The log of the odds against so many of the working stations triggering by chance, as close as these."""
        spread_s = max(onsets[-1].pick.time - onsets[0].pick.time, 2.0)
        choices = math.comb(max(working, len(onsets)) - 1, len(onsets) - 1)
        shear = max((pick.confidence for onset in onsets[:3] if (pick := self.onsets.s_pick(onset))), default=0.0)
        rarities = sorted(onset.rarity for onset in onsets)[:-1]
        rarity = sum(max(one - math.log(spread_s), 0.0) for one in rarities)
        return rarity + _SURPRISE_OF_S * shear - math.log(choices)

    def _send(self, group: _Group) -> list[Change]:
        context, first, several = self._context, group.onsets[0], len(group.onsets) > 1
        seen = [onset.seen for onset in group.onsets]
        opinions = [Opinion(one.station, one.pick.time, one.seen.verdict) for one in group.onsets if one.seen.verdict]
        decision = decide(opinions, (), context.knowledge, context.model)
        times = [one.time for one in seen]
        if decision.vetoed or (len(times) >= 3 and max(times) - min(times) < _GLITCH_S):
            return []
        rules = context.rules.of(decision.verdict)
        later = [s for onset in group.onsets if rules.uses_s and (s := self.onsets.s_pick(onset))]
        picks = classed([*(onset.pick for onset in group.onsets), *later], seen)
        event_id = ids.event_id(context.settings.instance, f"unlocated {first.pick.id}", first.pick.time)
        why = f"{len(seen)} stations triggered together." if several else f"Only {first.station} saw it."
        scope: Literal["local", "coincidence", "station"] = "coincidence" if several else "station"
        origin, magnitude = self._place(event_id, seen, picks if rules.has_origin and not several else ())
        if origin and origin.method == "template":
            scope, why = "local", f"{why} Its place is that of the template that it matches."
        elif origin:
            why += " Its rough place is from S minus P and the direction of P."
        action: Literal["add", "revise"] = "revise" if group.event else "add"
        group.event = Event(
            event_id,
            origin.time if origin else picks[0].time,
            picks,
            origin,
            magnitude,
            decision.verdict,
            scope=scope,
            region=region_of(origin, picks, decision.verdict, context.knowledge),
            reasoning=(why, *decision.reasoning),
            **measures(seen),
        )
        return [Change(action, group.event, context.now)]

    def _place(
        self, event_id: str, seen: Sequence[StationEvent], pair: Sequence[Pick]
    ) -> tuple[Origin | None, Magnitude | None]:
        """From a template, or else from the `pair` of P and S at one station."""
        context, matches = self._context, [one for one in seen if one.details]
        origin = template_origin(event_id, matches, context) if matches else None
        magnitude = template_magnitude(matches)
        if origin is None and len(pair) == 2 and self._settings.single_station_places:
            origin = single_station_origin(event_id, pair[0], pair[1], context)
            if origin and not magnitude:
                magnitude = Sizing(context).magnitude(origin, pair)
        return origin, magnitude
