"""Runs the engine over data that is all in memory, and keeps the last state of each result."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from sonoquake.engine.engine import Engine
from sonoquake_schemas.records import Change, Event, Notice, Pick, Result, StationEvent
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet

SLICE_S = 600.0


@dataclass
class Results:
    """Each list is sorted by time."""

    picks: list[Pick] = field(default_factory=list)
    station_events: list[StationEvent] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, changes: Iterable[Change]) -> Results:
        last: dict[tuple[type, str], Result] = {}
        for change in changes:
            key = type(change.item), change.item.id
            if change.action in ("merge", "retract"):
                last.pop(key, None)
            else:
                last[key] = change.item
        kinds: dict[type, list[Any]] = defaultdict(list)
        for item in sorted(last.values(), key=lambda item: (item.time, item.id)):
            kinds[type(item)].append(item)
        return cls(kinds[Pick], kinds[StationEvent], kinds[Event], kinds[Notice])

    def __iter__(self) -> Iterator[Result]:
        return itertools.chain(self.picks, self.station_events, self.events, self.notices)

    def between(self, start: float, end: float) -> Results:
        return Results(*([item for item in items if start <= item.time < end] for items in vars(self).values()))


def process(packets: Iterable[Packet], settings: Settings, *arguments: Any, **options: Any) -> Results:
    """The results of packets in any order. The other arguments are those of `Engine`."""
    return run_engine(Engine(settings, *arguments, **options), packets)


def run_engine(engine: Engine, packets: Iterable[Packet]) -> Results:
    changes = [change for until, part in slices(packets) for change in engine.feed(part, until)]
    return Results.of(changes + engine.finish())


def slices(packets: Iterable[Packet], length_s: float = SLICE_S) -> Iterator[tuple[float, list[Packet]]]:
    """The packets merged by time and cut at multiples of `length_s`, each part with the time at which it ends."""
    parts: dict[int, list[Packet]] = defaultdict(list)
    for packet in sorted(packets, key=lambda packet: packet.start):
        if not packet.rate_hz > 0:
            parts[math.floor(packet.start / length_s)].append(packet)
            continue
        first = 0
        while first < len(packet.samples):
            start = packet.start + first / packet.rate_hz
            number = math.floor(start / length_s)
            last = first + max(math.ceil(((number + 1) * length_s - start) * packet.rate_hz), 1)
            parts[number].append(Packet(packet.seed_id, start, packet.rate_hz, packet.samples[first:last]))
            first = last
    for number in sorted(parts):
        yield (number + 1) * length_s, parts[number]
