"""Classify-only mode: the host picks and locates, and we add the class to its picks and events."""

from __future__ import annotations

import logging
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from sonoquake.engine.buffers import Buffers
from sonoquake.engine.engine import Engine
from sonoquake.engine.measures import measure
from sonoquake.learning.model import Model
from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake.network.hearing import is_vague, uses_place
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.ports import Fetch, Setup
from sonoquake_schemas.classtypes import event_type
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Change, Event, Origin, Pick, StationEvent, Verdict
from sonoquake_schemas.sensors import order_components, sensor_key
from sonoquake_schemas.stations import Channel
from sonoquake_schemas.waveforms import Place, Window

log = logging.getLogger(__name__)

MOST_STATIONS = 12
"""An event's class comes from this many of its first stations."""
MOST_WAITING = 20_000
_REMEMBERED = 20_000
_RETRY_S, _GIVE_UP_S = 30.0, 3600.0
_ROUND_S = 0.5
_CRUSTAL_VP = 6.0


@dataclass
class _Wanted:
    """A pick whose window is awaited. `own` is a predicted onset, which the host does not know."""

    pick: Pick
    asked_at: float
    own: bool = False
    retry_at: float = -math.inf


class Follower:
    def __init__(
        self, setup: Setup, engine: Engine, fetch: Fetch | None, wall: Callable[[], float] = time.time
    ) -> None:
        self._setup, self._engine, self._fetch, self._wall = setup, engine, fetch, wall
        self._buffers = Buffers(engine.stage, engine.stage.policy.keep_s)
        self._wanted: dict[str, _Wanted] = {}
        self._seen: OrderedDict[str, StationEvent | None] = OrderedDict()
        self._events: dict[str, tuple[Event, list[Pick]]] = {}

    def waiting(self) -> list[Pick | Event]:
        """What has no class yet: give it to `follow` again after a restart."""
        return [*(w.pick for w in self._wanted.values() if not w.own), *(event for event, _ in self._events.values())]

    def follow(self, items: Iterable[Pick | Event]) -> None:
        for item in items:
            if isinstance(item, Pick):
                self._want(item)
                continue
            picks = _first_p_picks(item.picks)
            for pick in picks:
                self._want(pick)
            if not picks:
                picks = self._predicted_picks(item)
                for pick in picks:
                    self._want(pick, own=True)
            self._events[item.id] = item, picks

    def step(self, everything: bool = False) -> list[Change]:
        """Classify the picks whose data has come, or else `everything`, and the events whose picks are all done."""
        model = self._engine.stage.classing.model
        if model is None:
            self._wanted.clear()
            self._events.clear()
            return []
        changes: list[Change] = []
        deadline = time.monotonic() + _ROUND_S
        for wanted in list(self._wanted.values()):
            if everything or (time.monotonic() < deadline and self._is_due(wanted, model)):
                changes += self._classify(wanted, model)
        for event, picks in list(self._events.values()):
            if not any(pick.id in self._wanted for pick in picks):
                del self._events[event.id]
                changes += self._classed(event, picks, model)
        return changes

    def _want(self, pick: Pick, own: bool = False) -> None:
        if not _is_p(pick) or pick.id in self._seen or pick.id in self._wanted:
            return
        if len(self._wanted) >= MOST_WAITING:
            log.warning("The pick %s gets no class: %d are waiting for their data.", pick.id, MOST_WAITING)
        else:
            self._wanted[pick.id] = _Wanted(pick, self._wall(), own)

    def _is_due(self, wanted: _Wanted, model: Model) -> bool:
        """Whether the window's data has come, or should have."""
        end, now = wanted.pick.time + model.after_s, self._wall()
        sensor = self._engine.stage.sensors.get(_sensor_key(wanted.pick.seed_id))
        if now < wanted.retry_at:
            return False
        if sensor and min(channel.newest for channel in sensor.channels) >= end + 1:
            return True
        if self._engine.clock >= end:
            return True
        replaying = self._engine.clock > wanted.pick.time - self._engine.stage.policy.keep_s
        patience_s = 2 * self._engine.lag_s
        return now > wanted.asked_at + model.after_s + patience_s or (not replaying and now > end + patience_s)

    def _classify(self, wanted: _Wanted, model: Model) -> list[Change]:
        pick, seen = wanted.pick, None
        try:
            if window := self._window(pick.seed_id, pick.time, model):
                verdict = model.classify(window, None if wanted.own else pick.time)
                seen = replace(measure(window, pick), verdict=verdict)
            else:
                log.warning("The pick %s gets no class: there is no data of %s.", pick.id, pick.seed_id)
        except InputError as error:
            log.warning("The pick %s gets no class: %s", pick.id, error)
        except OSError as error:
            if self._wall() < wanted.asked_at + _GIVE_UP_S:
                wanted.retry_at = self._wall() + _RETRY_S
                log.warning("The waveforms of %s cannot be had yet: %s", pick.seed_id, error)
                return []
            log.warning("The pick %s gets no class: %s", pick.id, error)
        del self._wanted[pick.id]
        self._seen[pick.id] = seen
        if len(self._seen) > _REMEMBERED:
            self._seen.popitem(last=False)
        if seen is None or wanted.own:
            return []
        at = pick.time + model.after_s
        return [Change("add", seen, at), Change("revise", self._with_verdict(pick), at)]

    def _window(self, seed_id: str, onset: float, model: Model) -> Window | None:
        key, window, start, end = _sensor_key(seed_id), None, onset - model.before_s, onset + model.after_s
        if sensor := self._engine.stage.sensors.get(key):
            self._buffers.now = max(sensor.newest, end)
            window = self._buffers.window(sensor.seed_id, start, end, onset)
        if self._fetch is None or (window and window.end - window.start > end - start - 1):
            return window
        try:
            packets = self._fetch.fetch([f"{key}?"], start, end)
        except OSError:
            if window is None:
                raise
            return window
        names = {packet.seed_id for packet in packets}
        fetched = windows_from(packets, order_components(names)[0], start, end) if names else None
        usable = [w for w in (window, fetched) if w and w.start <= onset < w.end]
        return max(usable, key=lambda w: w.end - w.start, default=None)

    def _classed(self, event: Event, picks: list[Pick], model: Model) -> list[Change]:
        seen = [station for pick in picks if (station := self._seen.get(pick.id))]
        if not seen:
            log.warning("The event %s gets no class: none of its stations has data.", event.host_id or event.id)
            return []
        verdicts = (self._with_place(station, event.origin, model) or station.verdict for station in seen)
        verdict = model.combine([verdict for verdict in verdicts if verdict])
        clearest = max(seen, key=lambda station: station.snr)
        classed = replace(
            event,
            picks=tuple(self._with_verdict(pick) for pick in event.picks),
            verdict=verdict,
            event_type=event_type(verdict, self._setup.settings),
            duration_s=clearest.duration_s,
            peak_amplitude=clearest.peak_amplitude,
            dominant_hz=clearest.dominant_hz,
        )
        return [Change("revise", classed, max(station.time for station in seen) + model.after_s)]

    def _with_place(self, seen: StationEvent, origin: Origin | None, model: Model) -> Verdict | None:
        """A station's verdict in the light of the host's location, if the model uses one."""
        site = self._setup.stations.site(seen.seed_id, seen.time)
        if origin is None or site is None or is_vague(origin) or not uses_place(model):
            return None
        place = Place(origin.latitude, origin.longitude, origin.depth_km, _distance_km(origin, site))
        try:
            window = self._window(seen.seed_id, seen.time, model)
            return model.classify(window, seen.time, place) if window else None
        except (InputError, OSError):
            return None

    def _with_verdict(self, pick: Pick) -> Pick:
        seen = self._seen.get(pick.id)
        return replace(pick, verdict=replace(seen.verdict, evidence={})) if seen and seen.verdict else pick

    def _predicted_picks(self, event: Event) -> list[Pick]:
        """For an origin without picks: rough onsets at the nearest sensors."""
        if (origin := event.origin) is None:
            return []
        stations, picks = self._setup.stations, []
        names = self._buffers.sensors() or sorted({c.seed_id for c in stations if c.seed_id.endswith("Z")})
        for seed_id in names:
            if site := stations.site(seed_id, origin.time):
                onset = origin.time + math.hypot(_distance_km(origin, site), origin.depth_km or 0.0) / _CRUSTAL_VP
                picks.append(Pick(f"{origin.id}-{seed_id}", seed_id, "P", onset))
        return _first_p_picks(picks)


def _is_p(pick: Pick) -> bool:
    """A pick without a phase hint is a picker's first onset."""
    return pick.phase[:1] in ("P", "")


def _first_p_picks(picks: Iterable[Pick]) -> list[Pick]:
    first: dict[str, Pick] = {}
    for pick in sorted(filter(_is_p, picks), key=lambda pick: (pick.time, pick.id)):
        first.setdefault(station_of(pick.seed_id), pick)
    return list(first.values())[:MOST_STATIONS]


def _distance_km(origin: Origin, site: Channel) -> float:
    return offset_km(frame_at(origin.latitude, origin.longitude), *frame_at(site.latitude, site.longitude)[0])[2]


def _sensor_key(seed_id: str) -> str:
    """Hosts may name a sensor by the first two letters of its channels."""
    return seed_id if len(seed_id.rpartition(".")[2]) == 2 else sensor_key(seed_id)
