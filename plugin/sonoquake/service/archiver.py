"""The archiver of Dowla and others: keeps each event's waveforms, and watches the disk."""

from __future__ import annotations

import logging
import math
import shutil
from collections.abc import Iterator

from sonoquake.engine.engine import Engine
from sonoquake.engine.runs import Run
from sonoquake_adapters.event_archive import FOLDER, EventArchive
from sonoquake_adapters.ports import Fetch
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event
from sonoquake_schemas.sensors import sensor_key
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

BEFORE_S, AFTER_S = 40.0, 140.0
MOST_SENSORS = 30
"""Of a larger network, only the sensors with an event's first picks are kept."""
_GB = 1e9
_RESERVE_BYTES = 200e6
"""The last room on a disk is left to the database."""
_TIDY_EVERY_S = 3600.0


class Archiver:
    def __init__(
        self, settings: Settings, store: Store, engine: Engine, fetch: Fetch | None, since: float | None
    ) -> None:
        """After a restart, the events from `since` on are kept if they are not yet."""
        self._settings, self._store, self._engine, self._fetch = settings.monitor, store, engine, fetch
        self._archive = EventArchive(store.path.parent / FOLDER)
        self._waiting: dict[str, Event] = {}
        self._tidied_at = -math.inf
        self._bytes = 0
        if since is not None:
            self.note([Change("add", event, since) for event in store.iter_events(since + BEFORE_S)])

    def note(self, changes: list[Change]) -> None:
        for change in changes:
            if isinstance(change.item, Event) and self._settings.archive_days:
                self._waiting.pop(change.item.id, None)
                if change.action in ("add", "revise") and not self._archive.holds(change.item):
                    self._waiting[change.item.id] = change.item

    def step(self, now: float, ended: bool = False) -> None:
        """Write the events whose data has come by the data time `now`, and remove what is too old or too much."""
        for event in [e for e in self._waiting.values() if ended or e.time + AFTER_S <= now]:
            del self._waiting[event.id]
            try:
                if self._free_bytes() > _RESERVE_BYTES:
                    self._bytes += self._archive.write(event, self._packets(event))
                else:
                    log.warning("The waveforms of %s are not kept: the disk is full.", event.id)
            except (InputError, OSError) as error:
                log.warning("The waveforms of %s are not kept: %s", event.id, error)
        grown = self._bytes > self._settings.archive_gb * _GB and abs(now - self._tidied_at) >= 60
        if self._settings.archive_days and (grown or abs(now - self._tidied_at) >= _TIDY_EVERY_S):
            self._tidied_at = now
            self._tidy(now)

    def trouble(self) -> str:
        """What an operator must know about the disk, or nothing."""
        if (free := self._free_bytes()) < self._settings.free_gb * _GB:
            return f"The disk of {self._store.path.parent} has only {free / _GB:.1f} GB left."
        if self._bytes > 1.1 * self._settings.archive_gb * _GB:
            return f"The archive holds {self._bytes / _GB:.1f} GB, more than its limit, in events that must be kept."
        return ""

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self._store.path.parent).free

    def _tidy(self, now: float) -> None:
        files = self._archive.files()
        self._bytes, limit = sum(file.size for file in files), self._settings.archive_gb * _GB
        goal = 0.95 * limit if self._bytes > limit else math.inf
        kept = {*self._store.example_labels(), *(review.event_id for review in self._store.reviews(standing=True))}
        for file in files:
            if file.time >= now - self._settings.archive_days * 86400 and self._bytes <= goal:
                break
            if file.event_id not in kept:
                self._archive.remove(file)
                self._bytes -= file.size

    def _packets(self, event: Event) -> list[Packet]:
        start, end, sensors = event.time - BEFORE_S, event.time + AFTER_S, self._engine.stage.sensors
        keys = list(dict.fromkeys(sensor_key(pick.seed_id) for pick in sorted(event.picks, key=lambda pick: pick.time)))
        keys = list(dict.fromkeys([*keys, *(sorted(sensors) if len(sensors) <= MOST_SENSORS else ())]))[:MOST_SENSORS]
        packets = [
            packet
            for key in keys
            for channel in (sensors[key].channels if key in sensors else ())
            for run in channel.runs
            for packet in _recorded(channel.seed_id, run, start, end)
        ]
        if self._fetch and keys and not any(packet.start <= event.time < packet.end for packet in packets):
            return self._fetch.fetch([f"{key}?" for key in keys], start, end)
        return packets


def _recorded(seed_id: str, run: Run, start: float, end: float) -> Iterator[Packet]:
    """A run's samples in a span, without those that were bridged."""
    first, last = max(run.grid.index(start), run.base), min(run.grid.index(end), run.sound)
    for gap_start, gap_end in [*run.bridged, (last, last)]:
        if (stop := min(gap_start, last)) > first:
            yield Packet(seed_id, run.grid.time(first), run.grid.rate_hz, run.samples(first, stop))
        first = max(first, gap_end)
