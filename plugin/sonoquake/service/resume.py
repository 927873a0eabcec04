"""How a live run goes on after a stop or a kill, with no hole and no duplicate.

The feed is rewound by the engine's memory, and the engine makes its state again from that data. What it reports of
the time before the stored clock is dropped. What it reports of the time after has the same IDs as before, and the
store takes each only once. Where the feed cannot be rewound, results that differ a little keep the stored IDs.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sonoquake.engine.engine import Engine
from sonoquake_adapters.ports import Feed
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Change, Event, Pick, StationEvent
from sonoquake_schemas.sensors import sensor_key

VERSION = 1
LONGEST_REWIND_S = 1140.0
_SAME_ONSET_S = 0.5
_OTHER_DATA_S = 3600.0
"""Data from this long before the rewind is not being repeated: it is backfill, or a playback of another time."""


@dataclass(frozen=True)
class Position:
    """Everything up to `clock` is stored, except of the sensors in `behind`, which had only reached the time there."""

    clock: float
    since: float
    feed: Any = None
    behind: dict[str, float] = field(default_factory=dict)
    version: int = VERSION

    @classmethod
    def of(cls, engine: Engine, feed: Feed) -> Position:
        since = engine.settled - min(engine.memory_s, LONGEST_REWIND_S)
        newest = {key: sensor.newest - engine.lag_s for key, sensor in engine.stage.sensors.items()}
        behind = {key: time for key, time in newest.items() if -math.inf < time < engine.clock - engine.lag_s}
        return cls(engine.settled, since, feed.position(since), behind)

    @classmethod
    def stored(cls, store: Store) -> Position | None:
        saved = store.position()
        if saved and saved.get("version", VERSION) > VERSION:
            raise InputError(f"{store.path} was written by a newer sonoquake.")
        return cls(**saved) if saved and "clock" in saved else None

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


class Resumption:
    """Sifts the engine's changes until it is well past the stored position."""

    def __init__(self, position: Position, store: Store, engine: Engine) -> None:
        self.position, self._store, self._engine = position, store, engine
        self._events = store.events(position.since, None)
        self._picks: dict[tuple[str, str], list[Pick]] = defaultdict(list)
        for pick in store.iter_picks(position.since):
            self._picks[station_of(pick.seed_id), pick.phase].append(pick)
        self._earliest = position.since - _OTHER_DATA_S
        self._renamed: dict[str, str] = {}
        self._near_misses: set[str] = set()

    @property
    def replaying(self) -> bool:
        return self._earliest < self._engine.clock <= self.position.clock

    @property
    def over(self) -> bool:
        return self._engine.clock > self.position.clock + 2 * self._engine.foresight_s

    def sift(self, changes: list[Change]) -> list[Change]:
        return [kept for change in changes if (kept := self._sifted(change))]

    def _sifted(self, change: Change) -> Change | None:
        item, done = change.item, self.position.clock
        if isinstance(item, Pick | StationEvent):
            done = self.position.behind.get(sensor_key(item.seed_id), done)
        if min(self._earliest, done - _OTHER_DATA_S) < change.at <= done:
            return None
        if isinstance(item, Pick) and self._is_near_miss(item):
            self._near_misses.add(item.id)
        if isinstance(item, Event):
            return self._under_stored_id(change, item)
        return None if item.id in self._near_misses else change

    def _is_near_miss(self, pick: Pick) -> bool:
        stored = self._picks.get((station_of(pick.seed_id), pick.phase), [])
        alike = (other for other in stored if (other.seed_id, other.method) == (pick.seed_id, pick.method))
        near = [other.id for other in alike if _same_onset(pick, other)]
        return bool(near) and pick.id not in near

    def _under_stored_id(self, change: Change, event: Event) -> Change | None:
        if event.id not in self._renamed and self._store.automatic_event(event.id) is None:
            twin = next((other for other in self._events if _same_event(event, other)), None)
            if twin is None and change.action in ("merge", "retract"):
                return None
            self._renamed[event.id] = (twin or event).id
            if twin is None:
                return replace(change, action="add")
        name, into = self._renamed.get(event.id, event.id), self._renamed.get(change.into, change.into)
        return None if name == into else replace(change, item=replace(event, id=name), into=into)


def _same_onset(one: Pick, other: Pick) -> bool:
    return abs(one.time - other.time) < _SAME_ONSET_S and station_of(one.seed_id) == station_of(other.seed_id)


def _same_event(one: Event, other: Event) -> bool:
    shared = sum(any(_same_onset(pick, own) for own in other.picks) for pick in one.picks)
    return 2 * shared > min(len(one.picks), len(other.picks))
