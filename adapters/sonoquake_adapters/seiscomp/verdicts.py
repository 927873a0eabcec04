"""Carries our verdict from an origin to its event: as comments, and as the type through scevent's journal.

The journal works on SeisComP 6 and 7 alike, needs no plugin, and serves events with manual origins too. But scevent
obeys whoever wrote last, so the rules that protect an analyst's decision are all here.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterable

from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.analysts import analyst_class, analyst_type
from sonoquake_adapters.seiscomp.catalogue import HostEvent
from sonoquake_adapters.seiscomp.delivery import Delivery
from sonoquake_adapters.seiscomp.link import Link
from sonoquake_schemas.records import Event, Verdict
from sonoquake_schemas.scml.results import ANALYST_CLASS, Writer, event_of, verdict_from
from sonoquake_schemas.scml.types import NOT_EXISTING, host_type

log = logging.getLogger(__name__)

MATCH_S = 3.0
"""Two origins this close in time are taken for one event. Without an origin, our first pick may be later still."""
FIRST_PICK_S = 10.0
_SEEN = ("confirmed", "reviewed", "final")
_RESEND_S = 15.0
_TRIES = 3
_REMEMBERED = 2000


def time_apart_s(ours: Event, host_time: float) -> float | None:
    """How far one of our events lies from an origin time of the host's, or None if they cannot be the same."""
    late_s = ours.time - host_time
    return abs(late_s) if -MATCH_S <= late_s <= (MATCH_S if ours.origin else FIRST_PICK_S) else None


def type_to_set(event: HostEvent, wanted: str, writer: Writer, by_person: bool = False) -> str | None:
    """The type to ask scevent for, or None to leave the event alone. An empty one takes ours away.

    `by_person` is for a decision made on our review page.
    """
    automatic = writer.settings.seiscomp.automatic_authors
    entries = [note for note in event.journal if note.action == "EvType"]
    decision = analyst_type(event, automatic)
    if decision and entries[-1].author == writer.sender:
        # Our entry crossed the analyst's on its way, so theirs is put back.
        return decision.text if decision.text != entries[-1].text else None
    is_decided = any(note.author != writer.sender for note in event.journal) or analyst_class(event, automatic)
    is_foreign = event.type and event.type not in {note.text for note in entries}
    # scolv writes no entry for a type that an analyst commits unchanged.
    is_accepted = event.type and not by_person and (event.preferred.origin.manual or event.preferred.status in _SEEN)
    in_force = {event.type, entries[-1].text if entries else ""}
    return None if is_decided or is_foreign or is_accepted or in_force == {wanted} else wanted


class EventWriter:
    """Works only from what the database holds, so it does not matter when, or how often, an event is looked at."""

    def __init__(self, link: Link, writer: Writer) -> None:
        self._link, self._writer = link, writer
        self._delivery = Delivery(link)
        self._recent: dict[str, Event] = {}
        self._asked: dict[str, tuple[str, float, int]] = {}
        self._lock = threading.Lock()
        self.comment_ids = [writer.comment_id("verdict"), ANALYST_CLASS]

    @property
    def unanswered(self) -> list[str]:
        """The events whose type scevent has yet to set."""
        with self._lock:
            return [name for name, (_, _, tries) in self._asked.items() if tries < _TRIES]

    def remember(self, event: Event, exists: bool) -> None:
        """Notes one of our own events, for a host's event of the same time that has no origin of ours."""
        with self._lock:
            self._recent.pop(event.id, None)
            if exists and event.verdict:
                self._recent[event.id] = event
            if len(self._recent) > _REMEMBERED:
                del self._recent[next(iter(self._recent))]

    def settle(self, event_ids: Iterable[str]) -> list[HostEvent]:
        """Brings these events into line with our verdicts, and returns them as they were."""
        ids = set(event_ids)
        publish = self._writer.settings.publish
        with self._lock:
            events = catalogue.read_events(self._link.database, ids, self.comment_ids)
            for gone in ids - {event.id for event in events}:
                self._asked.pop(gone, None)
            verdicts = {event.id: self._verdict(event) for event in events}
            if publish == "all":
                for event in events:
                    self._set_type(event, verdicts[event.id])
            if publish != "none":
                nodes = [node for name, verdict in verdicts.items() for node in self._writer.comments(name, verdict)]
                self._delivery.store(nodes, {node.parent: "Event" for node in nodes})
        return events

    def _verdict(self, event: HostEvent) -> Verdict | None:
        """That of the origin nearest to the preferred one; of our own event's origins, only the newest counts."""
        preferred = event.preferred.origin
        candidates = {}
        for one in event.origins:
            note = one.comments.get(self._writer.comment_id("verdict"))
            if note and one.status != "rejected" and (verdict := verdict_from(note.text)):
                name = event_of(one.origin.id) if self._writer.is_ours(one.origin.id) else one.origin.id
                is_other = name not in (preferred.id, event_of(preferred.id))
                candidates[name] = ((is_other, abs(one.origin.time - preferred.time), -one.number), verdict)
        if candidates:
            return min(candidates.values(), key=lambda candidate: candidate[0])[1]
        near = [(s, ours.id) for ours in self._recent.values() if (s := time_apart_s(ours, preferred.time)) is not None]
        return self._recent[min(near)[1]].verdict if near else None

    def _set_type(self, event: HostEvent, verdict: Verdict | None) -> None:
        if all(self._writer.is_ours(one.origin.id) and one.status == "rejected" for one in event.origins):
            wanted = NOT_EXISTING
        elif verdict or event.type == NOT_EXISTING:
            wanted = host_type(verdict, self._writer.settings)
        else:
            wanted = event.type
        kind = type_to_set(event, wanted, self._writer, bool(verdict and verdict.evidence.get("reviewed")))
        if kind is None:
            self._asked.pop(event.id, None)
            return
        asked, when, tries = self._asked.get(event.id, (None, 0.0, 0))
        if asked != kind:
            tries = 0
        elif tries >= _TRIES or time.monotonic() - when < _RESEND_S or not self._link.has_scevent():
            return
        log.info("Setting the type of %s to %r.", event.id, kind)
        self._link.send("EVENT", [("add", self._writer.journal(event.id, "EvType", kind))])
        self._asked[event.id] = (kind, time.monotonic(), tries + 1)
        if len(self._asked) > _REMEMBERED:
            del self._asked[next(iter(self._asked))]
