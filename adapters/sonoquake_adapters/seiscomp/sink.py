"""The sink that takes our results to SeisComP."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.delivery import Delivery, Notifier, read_back
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.link import Link
from sonoquake_adapters.seiscomp.verdicts import FIRST_PICK_S, MATCH_S, EventWriter
from sonoquake_schemas.records import Change, Event, Notice, Pick
from sonoquake_schemas.scml.fields import FIXED
from sonoquake_schemas.scml.objects import Node
from sonoquake_schemas.scml.results import Writer, event_of

_RETRACTED = "retracted"
"""The version of an object that we rejected ourselves. Only such a one may be taken back."""
_ALERTS = {"warning": "Alert", "clear": "AlertCleared"}
_ORIGINS_FROM = "SELECT $publicID FROM PublicObject WHERE $publicID > ? AND $publicID < ?"


class SeiscompSink:
    """With `publish = comments` only the class is sent, and only onto the host's own objects."""

    name = "seiscomp"

    def __init__(self, link: Link, writer: Writer, events: EventWriter) -> None:
        self._link, self._writer, self._events = link, writer, events
        self._delivery = Delivery(link)

    def deliver(self, changes: Sequence[Change]) -> None:
        if self._writer.settings.publish == "none":
            return
        everything = self._writer.settings.publish == "all"
        nodes: list[Node] = []
        hosts: dict[str, str] = {}
        ours: dict[str, tuple[Pick | Event, bool]] = {}
        for change in changes:
            item, exists = change.item, change.action in ("add", "revise")
            if not isinstance(item, Pick | Event):
                continue
            if not self._writer.is_ours(item.id):
                for parent, kind, comments in self._writer.annotations(item) if exists else ():
                    hosts[parent] = kind
                    nodes += comments
                continue
            ours[item.id] = (item, exists)
            if everything and exists:
                nodes += self._writer.pick(item) if isinstance(item, Pick) else self._writer.event(item)
        events = [(item, exists) for item, exists in ours.values() if isinstance(item, Event)]
        self._delivery.store(nodes, hosts, self._new_event_commands(nodes, [event for event, _ in events]))
        origins = [node.parent for node in nodes if hosts.get(node.parent) == "Origin"]
        origins += [node.id for node in nodes if node.kind == "Origin"]
        if everything:
            gone = {name for name, (item, exists) in ours.items() if isinstance(item, Pick) and not exists}
            self._mark("Pick", dict.fromkeys(gone, False))
            standing = {
                name: exists
                for event, exists in events
                if event.reviewed or not exists
                for name in self._origins(event)
            }
            origins += self._mark("Origin", standing)
        touched = set(catalogue.events_of(self._link.database, origins).values())
        for event, exists in events:
            self._events.remember(event, exists)
            if event.verdict:
                touched.update(self._near(event))
        self._events.settle(touched)
        if everything:
            self._alert([change.item for change in changes if isinstance(change.item, Notice)])

    def close(self) -> None:
        """The link belongs to the module, and outlives the sink."""

    def _alert(self, notices: list[Notice]) -> None:
        """The host has no object for an alert, so it goes into the journal, by a group that scevent does not hear."""
        alerts = {(notice.id, _ALERTS[notice.level]): notice for notice in notices if notice.level in _ALERTS}

        def due() -> list[Notifier]:
            sql = "SELECT $objectID, $action FROM JournalEntry WHERE $objectID IN ?"
            stored = {(name, action) for name, action in self._link.database.rows_for(sql, (key[0] for key in alerts))}
            return [("add", self._writer.journal(*key, alerts[key].text)) for key in alerts if key not in stored]

        self._insist("LOGGING", due)

    def _near(self, event: Event) -> list[str]:
        before_s = MATCH_S if event.origin else FIRST_PICK_S
        return catalogue.event_ids_between(self._link.database, event.time - before_s, event.time + MATCH_S)

    def _new_event_commands(self, nodes: list[Node], events: list[Event]) -> list[Node]:
        """A stand-in origin has too few phases for scevent, so an event is asked for, unless the host has one."""
        names = {node.id for node in nodes if node.id.endswith(FIXED)}
        alone = [event for event in events if event.id + FIXED in names and not event.origin and not self._near(event)]
        return [self._writer.journal(event.id + FIXED, "EvNewEvent") for event in alone]

    def _origins(self, event: Event) -> list[str]:
        rows = self._link.database.rows(_ORIGINS_FROM, f"{event.id}-o", f"{event.id}-p")
        newest = [event.origin.id] if event.origin else []
        return newest + [name for (name,) in rows if event_of(name) == event.id]

    def _mark(self, kind: str, standing: dict[str, bool]) -> list[str]:
        """Rejects what we have retracted, unless an analyst has given it a status, and restores what came back."""

        def due() -> list[Notifier]:
            updates: list[Notifier] = []
            for node in read_back(self._link.database, kind, standing):
                fields = dict(node.fields)
                status = (fields.pop("evaluationStatus", ""), fields.pop("creationInfo.version", ""))
                if standing[node.id] and status == ("rejected", _RETRACTED):
                    updates.append(("update", Node(kind, node.parent, fields)))
                elif not standing[node.id] and not status[0] and fields.get("evaluationMode") == "automatic":
                    marks = {"evaluationStatus": "rejected", "creationInfo.version": _RETRACTED}
                    updates.append(("update", Node(kind, node.parent, fields | marks)))
            return updates

        self._insist("PICK" if kind == "Pick" else "LOCATION", due)
        return list(standing)

    def _insist(self, group: str, due: Callable[[], list[Notifier]]) -> None:
        """Sends what is due, and waits until the database shows that nothing is."""
        if notifiers := due():
            self._link.await_listeners()
            self._link.send(group, notifiers)
            if not any(not self._link.closing.wait(pause_s) and not due() for pause_s in (0.05, 0.25, 1, 4, 15)):
                raise HostError(f"the database has not taken a change of a {notifiers[0][1].kind}")
