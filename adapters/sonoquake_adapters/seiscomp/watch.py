"""Watches the host's database, woken by its messages: for what to classify, and for events that need our verdict."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.analysts import label_of
from sonoquake_adapters.seiscomp.catalogue import HostEvent
from sonoquake_adapters.seiscomp.delivery import read_back
from sonoquake_adapters.seiscomp.link import Link
from sonoquake_adapters.seiscomp.verdicts import EventWriter
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event, Pick, Review
from sonoquake_schemas.scml.fields import FIXED
from sonoquake_schemas.scml.objects import Node, Operation
from sonoquake_schemas.scml.results import Writer, event_of
from sonoquake_schemas.scml.types import NOT_EXISTING

log = logging.getLogger(__name__)

SECOND_LOOK_S = 3.0
"""scmaster stores a message row by row, and scevent answers a moment later, so everything is looked at twice."""
OVERLAP_S = 600.0
"""A restart goes back this far, for whatever was seen but not yet classified."""
_PICK_BACKLOG = 20_000
_REMEMBERED = 10_000
_PAUSE_S, _IDLE_S = 0.5, 2.0


class Watch:
    """The `HostEvents` port. Its place in the database is the number of an object, kept in `place_file`."""

    def __init__(self, link: Link, writer: Writer, events: EventWriter, place_file: Path, catch_up_s: float) -> None:
        self._link, self._writer, self._events = link, writer, events
        self._place_file, self._catch_up_s = place_file, catch_up_s
        self._follows = writer.settings.mode == "classify"
        self._found: deque[Pick | Event | Review] = deque()
        self._marks: deque[tuple[float, int]] = deque()
        self._told: dict[object, None] = {}
        self._settled = self._last_pick = self._saved = -1
        self._scevent_seen_on: object = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="seiscomp-watch", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def poll(self) -> list[Pick | Event | Review]:
        return [self._found.popleft() for _ in range(len(self._found))]

    def close(self, linger_s: float = 0.0) -> None:
        """`linger_s` gives scevent time to make the events of our last origins."""
        self._link.closing.wait(linger_s)
        self._stop.set()
        self._link.news.set()
        self._thread.join(3.0)

    def _run(self) -> None:
        trouble = ""
        while not self._stop.is_set():
            self._link.news.clear()
            try:
                self.look()
                if trouble:
                    log.warning("SeisComP is back.")
                trouble = ""
            except Exception as error:
                if str(error) != trouble and not self._stop.is_set():
                    log.warning("%s; trying again.", error, exc_info=not isinstance(error, OSError))
                trouble = str(error)
            self._stop.wait(_PAUSE_S)
            self._link.news.wait(_IDLE_S - _PAUSE_S)

    def look(self) -> None:
        """One round. If it fails, the next one covers the same ground."""
        tables, now = self._link.database, time.monotonic()
        self._link.bus()
        newest = tables.newest()
        ids = set(self._events.unanswered)
        if self._settled < 0 or newest < self._settled:
            ids |= self._begin(newest)
        if newest > self._settled:
            ids |= catalogue.changed_since(tables, self._settled, self._events.comment_ids)
        ripe = max([self._settled, *(number for when, number in self._marks if when <= now - SECOND_LOOK_S)])
        if self._follows and newest > self._settled:
            picks, self._last_pick = catalogue.picks_since(tables, self._last_pick)
            self._found.extend(pick for pick in self._usable(picks) if not self._writer.is_ours(pick.id))
        self._tell(self._events.settle(ids))
        if self._follows and ripe > self._settled:
            self._tell(catalogue.lone_events(tables, self._settled, ripe, self._events.comment_ids))
        self._remind_scevent(newest)
        self._settled = ripe
        self._marks.append((now, newest))
        while len(self._marks) > 1 and self._marks[1][0] < now - OVERLAP_S:
            self._marks.popleft()
        if self._marks[0][1] != self._saved:
            write_atomic(self._place_file, f"1 {self._marks[0][1]}\n".encode())
            self._saved = self._marks[0][1]

    def _begin(self, newest: int) -> set[str]:
        """Takes up the stored place. Without one, or in another database, it returns the recent events instead."""
        place = -1
        with suppress(OSError, ValueError, IndexError):
            place = int(self._place_file.read_text().split()[1])
        recent: list[str] = []
        if not 0 <= place <= newest:
            place = newest
            if self._follows and self._catch_up_s:
                recent = catalogue.event_ids_between(
                    self._link.database, max(time.time() - self._catch_up_s, 0), time.time()
                )
        self._settled, self._last_pick = place, max(place, newest - _PICK_BACKLOG)
        self._marks = deque([(time.monotonic(), place)])
        return set(recent)

    def _tell(self, events: list[HostEvent]) -> None:
        if self._follows:
            verdict_id = self._writer.comment_id("verdict")
            unclassed = [event for event in events if verdict_id not in event.preferred.comments]
            for record in catalogue.as_records(self._link.database, unclassed):
                if record.origin and self._is_new((record.id, record.origin.id, len(record.picks))):
                    self._found.append(replace(record, picks=self._usable(record.picks)))
        for event in events:
            self._found.extend(self._reviews(event))

    def _usable(self, picks: Iterable[Pick]) -> tuple[Pick, ...]:
        """A station that was switched off has no say. One without a binding has, since the host picked it."""
        disabled = {name for name, binding in self._writer.settings.stations.items() if not binding.enabled}
        return tuple(pick for pick in picks if station_of(pick.seed_id) not in disabled)

    def _reviews(self, event: HostEvent) -> list[Review]:
        label, note, _ = label_of(event, self._writer.settings)
        if not note or not (label or note.text == NOT_EXISTING):
            return []
        own = {event_of(one.origin.id) for one in event.origins if self._writer.is_ours(one.origin.id)}
        names = [event.id] if self._follows else sorted(own)
        return [
            Review(
                name,
                "relabel" if label else "reject",
                note.author,
                note.time or event.preferred.origin.time,
                label,
                source="seiscomp",
            )
            for name in names
            if len(names) == 1 and self._is_new((name, note.number, label))
        ]

    def _is_new(self, key: object) -> bool:
        if key in self._told:
            return False
        self._told[key] = None
        if len(self._told) > _REMEMBERED:
            del self._told[next(iter(self._told))]
        return True

    def _remind_scevent(self, newest: int) -> None:
        """When scevent appears, or we do, it is shown again our recent origins that are in no event."""
        seen_on = self._link.bus() if self._link.has_scevent() else None
        if seen_on and seen_on is not self._scevent_seen_on and self._writer.settings.publish == "all":
            tables = self._link.database
            lone = [
                name for name in catalogue.lone_origins(tables, self._marks[0][1], newest) if self._writer.is_ours(name)
            ]
            for node in sorted(read_back(tables, "Origin", lone), key=lambda node: lone.index(node.id)):
                notifiers: list[tuple[Operation, Node]] = [("update", node)]
                if node.id.endswith(FIXED):
                    notifiers = [("add", self._writer.journal(node.id, "EvNewEvent"))]
                if "evaluationStatus" not in node.fields:
                    self._link.send("LOCATION", notifiers)
        self._scevent_seen_on = seen_on
