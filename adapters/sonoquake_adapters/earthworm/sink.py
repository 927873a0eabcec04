"""The Sink port: results become letters in the ledger, and leave from there when they are due."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

from sonoquake_adapters.earthworm import hyp2000, messages
from sonoquake_adapters.earthworm.batches import Logo, Message
from sonoquake_adapters.earthworm.documents import event_document
from sonoquake_adapters.earthworm.ledger import Ledger
from sonoquake_adapters.earthworm.troubles import Trouble
from sonoquake_schemas.ids import digest, station_of
from sonoquake_schemas.records import Change, Event, Notice, Pick, StationEvent
from sonoquake_schemas.settings import Settings

log = logging.getLogger(__name__)

CODA_PATIENCE_S = 120.0
"""A pick whose duration has not come by then gets an empty coda, before eqassemble tires of waiting."""
LONGEST_TRIGGER_S = 1800.0
_QUIET_S = 4.0
_LOOK_EVERY_S, _TIDY_EVERY_S = 0.5, 86400.0


class Outlet(Protocol):
    """A ring or a link."""

    name: str

    def put(self, message: Message) -> None: ...

    def holds(self, message: Message) -> bool: ...


class Route(NamedTuple):
    outlet: Outlet
    logo: Logo


class EarthwormSink:
    """`routes` has the kinds that are sent, of pick, coda, archive, cancel, trigger and quakeml."""

    name = "earthworm"

    def __init__(self, settings: Settings, routes: Mapping[str, Route], ledger: Ledger) -> None:
        self._settings, self._own, self._routes, self._ledger = settings, settings.earthworm, routes, ledger
        self._working, self._closing = threading.Lock(), threading.Event()
        self._is_failing = False
        self._thread = threading.Thread(target=self._send_when_due, name="letters", daemon=True)
        self._thread.start()

    def deliver(self, changes: Sequence[Change]) -> None:
        with self._working:
            with self._ledger.transaction():
                for change in changes:
                    if isinstance(change.item, Event):
                        self._event(change, change.item)
                    elif isinstance(change.item, Notice):
                        self._episode(change.item)
                    elif "pick" in self._routes and change.action == "add":
                        self._onset(change.item, change.at)
            self._send()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _onset(self, item: Pick | StationEvent, at: float) -> None:
        """The host takes every pick for a P. A duration that its window cut short would make a large event small."""
        if isinstance(item, Pick) and item.phase == "P" and not self._ledger.versions(item.id, "pick"):
            number = self._ledger.number("pick", item.id)
            self._ledger.post(item.id, "pick", messages.pick_message(item, number, self._routes["pick"].logo))
            gets_no_duration = item.method.endswith("search")
            self._coda(item, 0.0, number, 0.0 if gets_no_duration else CODA_PATIENCE_S)
        elif isinstance(item, StationEvent) and (known := self._ledger.known_number("pick", item.id)) is not None:
            has_ended = item.time + item.duration_s + _QUIET_S <= at
            self._coda(item, item.duration_s if has_ended else 0.0, known, 0.0)

    def _coda(self, item: Pick | StationEvent, duration_s: float, number: int, delay_s: float) -> None:
        body = messages.coda_message(item.seed_id, duration_s, number, self._routes["coda"].logo)
        self._ledger.post(item.id, "coda", body, delay_s)

    def _event(self, change: Change, event: Event) -> None:
        is_hosts, is_gone = bool(event.host_id), change.action in ("merge", "retract")
        delay_s = 0.0 if is_hosts or is_gone or event.reviewed else self._own.settle_s
        name, document = event_document(change, event, self._settings, self._ledger)
        self._ledger.withdraw(event.id, "quakeml")
        if not is_gone or self._ledger.versions(event.id, "quakeml"):
            self._revise(event.id, "quakeml", lambda is_first: document, delay_s, is_urgent=_is_located(event))
        if is_hosts:
            return
        self._archive(event, int(name), delay_s, is_gone)
        self._ledger.withdraw(event.id, "trigger")
        if not (is_gone or _is_located(event)):
            latest_first = sorted(event.picks, key=lambda pick: -pick.time)
            onsets = {station_of(pick.seed_id): (pick.seed_id, pick.time) for pick in latest_first}
            last = max((time for _, time in onsets.values()), default=event.time)
            self._trigger(event.id, list(onsets.values()), last + (event.duration_s or 0.0), delay_s)

    def _archive(self, event: Event, number: int, delay_s: float, is_gone: bool) -> None:
        if (origin := event.origin) and _is_located(event) and not is_gone:
            label = event.verdict.label if event.verdict else ""
            is_sure = event.verdict is not None and event.verdict.probability >= self._settings.min_probability
            letter = self._own.class_letters.get(label, "Q" * (event.event_type == "quarry blast")) * is_sure

            def body(is_first: bool) -> bytes:
                version = hyp2000.PRELIMINARY if is_first else hyp2000.FINAL
                return hyp2000.archive_message(event, origin, number, version, letter)

            self._revise(event.id, "archive", body, delay_s, is_urgent=True)
            return
        self._ledger.withdraw(event.id, "archive")
        sent = self._ledger.versions(event.id, "archive")
        if sent and "cancel" in self._routes and not sent[-1].endswith("cancelled"):
            self._ledger.post(event.id, "cancel", b"%d\n" % number, version=sent[-1])
            self._ledger.note(event.id, "archive", f"{len(sent)}-cancelled")

    def _revise(self, topic: str, kind: str, body: Callable[[bool], bytes], delay_s: float, is_urgent: bool) -> None:
        """The first version of what `is_urgent` leaves at once. Others wait, and give way to a newer one."""
        if kind not in self._routes:
            return
        self._ledger.withdraw(topic, kind)
        sent = self._ledger.versions(topic, kind)
        versions = [(body(True), 0.0)] if is_urgent and delay_s and not sent else []
        for content, wait_s in [*versions, (body(False), delay_s)]:
            mark = digest(content, length=16)
            if not (sent and sent[-1].endswith(mark)):
                sent.append(f"{len(sent)}-{mark}")
                self._ledger.post(topic, kind, content, wait_s, sent[-1])

    def _episode(self, notice: Notice) -> None:
        if notice.kind == "tremor" and notice.end is not None:
            onsets = [(f"{station}.*.*", notice.time) for station in notice.data.get("stations", ())]
            self._trigger(notice.id, onsets, notice.end, 0.0)

    def _trigger(self, topic: str, onsets: list[tuple[str, float]], end: float, delay_s: float) -> None:
        if "trigger" in self._routes and onsets:
            number = self._ledger.number("event", topic, self._own.first_event_id)
            start, margin_s = min(time for _, time in onsets), self._own.trigger_margin_s
            span = start - margin_s, min(end, start + LONGEST_TRIGGER_S) + margin_s
            body = messages.trigger_list(number, self._routes["trigger"].logo, onsets, *span)
            self._ledger.post(topic, "trigger", body, delay_s)

    def _send_when_due(self) -> None:
        tidied_at = -math.inf
        while not self._closing.wait(_LOOK_EVERY_S):
            with self._working:
                self._send()
            if time.monotonic() > tidied_at + _TIDY_EVERY_S:
                tidied_at = time.monotonic()
                with suppress(OSError):
                    self._ledger.forget_old()

    def _send(self) -> None:
        try:
            while not self._closing.is_set() and (letters := self._ledger.due()):
                for letter in letters:
                    with self._ledger.sending(letter):
                        if route := self._routes.get(letter.kind):
                            _put(route.outlet, Message(route.logo, letter.body), letter.kind, letter.was_tried)
        except OSError as error:
            if not self._is_failing:
                Trouble.FAULT.log(log, "Results cannot be sent, and wait: %s.", error)
            self._is_failing = True
            return
        if self._is_failing:
            Trouble.ALL_CLEAR.log(log, "Results are sent again.")
        self._is_failing = False


def _put(outlet: Outlet, message: Message, kind: str, was_tried: bool) -> None:
    try:
        if not (was_tried and outlet.holds(message)):
            outlet.put(message)
            log.debug("Sent %s: %s", kind, message.body.partition(b"\n")[0].decode(errors="replace"))
    except ValueError as error:
        Trouble.FAULT.log(log, "A message of the kind %s is dropped: %s.", kind, error)


def _is_located(event: Event) -> bool:
    """The rough place that one station gives is not one that the host should act on."""
    return event.origin is not None and event.scope != "station"
