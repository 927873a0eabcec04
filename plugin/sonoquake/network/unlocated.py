"""Events that association does not locate: coincidences of several stations, and what one station saw alone."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sonoquake.network.context import Context
from sonoquake.network.single import is_match, single_station_origin, template_magnitude, template_origin
from sonoquake.network.sizing import Sizing
from sonoquake.network.verdicts import Opinion, classed, decide, is_noise, region_of, with_measures
from sonoquake_schemas import ids
from sonoquake_schemas.records import Change, Event, Pick, StationEvent

MEMORY_S = 240.0
_NEIGHBOURS = 8
_STATIONS_TO_LOCATE = 4
_SURPRISE_PER_STATIONS = 2.7  # where one station makes no event, a coincidence needs odds of stations to this power
_SURPRISE_OF_S = 1.5
_SAME_EVENT_S = 10.0  # a later onset this soon is another phase
_LONG_S = 25.0  # an event this long has probably outlasted its window
_NEW_IN_CODA_SNR = 8.0
_PRECURSOR_RATIO = 5.0
_LATEST_SHEAR_S = 40.0


@dataclass(eq=False, slots=True)
class _Onset:
    pick: Pick
    station: str
    rarity: float
    seen: StationEvent | None = None
    used: bool = False


@dataclass(eq=False, slots=True)
class _Group:
    onsets: list[_Onset]
    sizing: Sizing
    event: Event | None = None


class Unlocated:
    def __init__(self, context: Context) -> None:
        self._context, self._settings = context, context.settings.network
        self._onsets: dict[str, tuple[float, _Onset]] = {}
        self._s_picks: dict[str, deque[Pick]] = defaultdict(lambda: deque(maxlen=32))
        self._last: dict[str, _Onset] = {}
        self._fresh: list[tuple[float, str, _Onset]] = []
        self._waiting: deque[tuple[float, _Onset]] = deque()
        self._groups: deque[tuple[float, _Group]] = deque()

    def next_due(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def note(self, pick: Pick, rarity: float) -> None:
        station = ids.station_of(pick.seed_id)
        if pick.phase.upper().startswith("P"):
            self._onsets[pick.id] = self._context.now, _Onset(pick, station, rarity)
        else:
            self._s_picks[station].append(pick)

    def step(self, seen: Sequence[StationEvent]) -> list[Change]:
        context = self._context
        for one in seen:
            if one.id in self._onsets:
                onset = self._onsets.pop(one.id)[1]
                onset.seen = one
                if not is_noise(one.verdict, context.knowledge) and self._begins_event(onset, one):
                    insort(self._fresh, (one.time, one.id, onset), key=lambda entry: entry[:2])
                    alone = len(context.waveforms.sensors()) == 1
                    self._waiting.append((context.now + (0 if alone else self._settings.coincidence_s + 2), onset))
        changes: list[Change] = []
        while self._waiting and (self._waiting[0][0] <= context.now or context.ended):
            onset = self._waiting.popleft()[1]
            if self._is_free(onset) and (group := self._group(onset)):
                changes += self._send(group)
        return changes

    def superseded(self, by: Event) -> list[Change]:
        """The events that a located one has taken a P pick of."""
        taken, changes = {pick.id for pick in by.picks}, []
        for _, group in self._groups:
            if group.event and group.event.id != by.id and any(onset.pick.id in taken for onset in group.onsets):
                changes.append(Change("merge", group.event, self._context.now, by.id))
                group.event = None
        return changes

    def forget(self, before: float) -> None:
        self._onsets = {key: entry for key, entry in self._onsets.items() if entry[0] >= before}
        waiting = {onset.pick.id for _, onset in self._waiting}
        self._fresh = [entry for entry in self._fresh if entry[1] in waiting]
        while self._groups and self._groups[0][0] < before:
            self._groups.popleft()

    def _begins_event(self, onset: _Onset, seen: StationEvent) -> bool:
        """False for a trigger on a later phase or in the coda of the station's last event."""
        last = self._last.get(onset.station)
        if last and last.seen and not is_match(seen) and (delay_s := seen.time - last.seen.time) >= 0:
            lasts_s = last.seen.duration_s * (2 if last.seen.duration_s >= _LONG_S else 1)
            if delay_s < max(lasts_s + 2, _SAME_EVENT_S / 2):
                pick = onset.pick
                sharp = delay_s > _SAME_EVENT_S and (pick.snr or 0) >= _NEW_IN_CODA_SNR and pick.confidence >= 0.5
                larger = delay_s > _SAME_EVENT_S and seen.peak_amplitude > _PRECURSOR_RATIO * last.seen.peak_amplitude
                if not sharp and not larger:
                    return False
        self._last[onset.station] = onset
        return True

    def _is_free(self, onset: _Onset) -> bool:
        return not onset.used and self._context.pool.owner(onset.pick.id) <= 0

    def _group(self, seed: _Onset) -> _Group | None:
        """The event that an onset founds or joins, if any."""
        time, spread_s = seed.pick.time, self._settings.coincidence_s
        near, working = self._neighbours(seed)
        for _, group in reversed(self._groups):
            first = group.onsets[0]
            beside = group.event and abs(time - first.pick.time) <= spread_s and (near is None or first.station in near)
            if beside and len(group.onsets) > 1 and all(onset.station != seed.station for onset in group.onsets):
                seed.used = True
                group.onsets.append(seed)
                return group
            if first.pick.time < time - MEMORY_S / 4:
                break
        members = {seed.station: seed}
        for index in range(bisect_left(self._fresh, (time - 1,)), bisect_left(self._fresh, (time + spread_s,))):
            onset = self._fresh[index][2]
            if (near is None or onset.station in near) and onset.station not in members and self._is_free(onset):
                members[onset.station] = onset
        onsets = sorted(members.values(), key=lambda onset: (onset.pick.time, onset.pick.id))
        mode = self._settings.station_events
        lone = mode == "always" or (mode == "auto" and (near is None or working < _STATIONS_TO_LOCATE))
        least = 0.0 if lone else _SURPRISE_PER_STATIONS * math.log(working)
        if len(onsets) < self._settings.coincidence_stations or self._surprise(onsets, working) < least:
            if not (lone or (seed.seen and is_match(seed.seen))):
                return None
            onsets = [seed]
        for onset in onsets:
            onset.used = True
        self._groups.append((self._context.now, group := _Group(onsets, Sizing(self._context))))
        return group

    def _neighbours(self, onset: _Onset) -> tuple[set[str] | None, int]:
        """The names of the nearest working stations and their number; without a position, None and that of all."""
        sites, time = self._context.sites, onset.pick.time
        site = sites.number(onset.pick.seed_id, time)
        if site is None:
            return None, len(self._context.waveforms.sensors())
        order, distances = sites.neighbours(site)
        order = order[: distances.searchsorted(self._settings.max_distance_km)]
        working = order[sites.alive(time)[order]][:_NEIGHBOURS].tolist()
        near = {sites.names[other] for other in working} | {onset.station}
        return near, len(near)

    def _surprise(self, onsets: Sequence[_Onset], working: int) -> float:
        """The log of the odds against so many of the working stations triggering by chance, as close as these."""
        spread_s = max(onsets[-1].pick.time - onsets[0].pick.time, 2.0)
        choices = math.comb(max(working, len(onsets)) - 1, len(onsets) - 1)
        shear = max((pick.confidence for onset in onsets if (pick := self._s_pick(onset))), default=0.0)
        rarity = sum(max(onset.rarity - math.log(spread_s), 0.0) for onset in onsets[1:])
        return rarity + _SURPRISE_OF_S * shear - math.log(choices)

    def _send(self, group: _Group) -> list[Change]:
        context, first = self._context, group.onsets[0].pick
        seen = [onset.seen for onset in group.onsets if onset.seen]
        opinions = [Opinion(ids.station_of(one.seed_id), one.time, one.verdict) for one in seen if one.verdict]
        decision = decide(opinions, (), context.knowledge, context.model)
        if decision.vetoed or self._is_glitch(group):
            return []
        rules = context.rules.of(decision.verdict)
        later = [s for onset in group.onsets if rules.uses_s and (s := self._s_pick(onset))]
        picks = classed([*(onset.pick for onset in group.onsets), *later], seen)
        event_id = (
            group.event.id if group.event else ids.event_id(context.settings.instance, f"{first.id}-", first.time)
        )
        origin, magnitude = template_origin(event_id, seen, context), template_magnitude(seen)
        several = len(group.onsets) > 1
        why = f"{len(seen)} stations triggered together." if several else f"Only {group.onsets[0].station} saw it."
        if origin:
            why += " Its place is that of the template that it matches."
        elif later and not several and rules.has_origin and self._settings.single_station_places:
            origin = single_station_origin(event_id, first, later[0], context)
            if origin:
                magnitude = magnitude or group.sizing.magnitude(origin, picks)
                why += " Its rough place is from S minus P and the direction of P."
        event = Event(
            event_id,
            origin.time if origin else picks[0].time,
            picks,
            origin,
            magnitude,
            decision.verdict,
            scope="coincidence" if several else "station",
            region=region_of(origin, picks, decision.verdict, context.knowledge),
            reasoning=(why, *decision.reasoning),
        )
        if origin and origin.method == "template":
            event = replace(event, scope="local")
        action, group.event = group.event is None, with_measures(event, seen)
        return [Change("add" if action else "revise", group.event, context.now)]

    def _s_pick(self, onset: _Onset) -> Pick | None:
        """The surest S on the station while its event lasts."""
        start = onset.pick.time
        end = start + min(max(onset.seen.duration_s if onset.seen else 0.0, _SAME_EVENT_S) + 2, _LATEST_SHEAR_S)
        end = min([end, *(time for time, _, other in self._fresh if other.station == onset.station and time > start)])
        picks = [pick for pick in self._s_picks.get(onset.station, ()) if start < pick.time < end]
        return max(picks, key=lambda pick: (round(pick.confidence, 1), -pick.time), default=None)

    def _is_glitch(self, group: _Group) -> bool:
        times = [onset.pick.time for onset in group.onsets]
        return len(times) >= 3 and max(times) - min(times) < 0.011
