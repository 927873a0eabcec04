"""Reading the store. Spans of time include their start and not their end; None leaves a side open."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sonoquake_adapters.store.database import Database
from sonoquake_schemas.codec import from_json
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN, Event, Notice, Origin, Pick, Review, StationEvent, Verdict


class EventSummary(NamedTuple):
    """An event as a list shows it. `status` is automatic, reviewed, rejected, merged or retracted."""

    id: str
    time: float
    latitude: float | None
    longitude: float | None
    depth_km: float | None
    magnitude: float | None
    label: str
    probability: float | None
    event_type: str
    scope: str
    picks: int
    region: str
    status: str
    revision: int


@dataclass(frozen=True)
class EventFilter:
    """What is None is not asked. `text` is a part of the ID, class or region; `changed_after` a `Store.revision()`."""

    statuses: Sequence[str] | None = ("automatic", "reviewed")
    ids: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    scopes: Sequence[str] | None = None
    event_types: Sequence[str] | None = None
    min_magnitude: float | None = None
    max_magnitude: float | None = None
    min_probability: float | None = None
    max_probability: float | None = None
    min_latitude: float | None = None
    max_latitude: float | None = None
    min_longitude: float | None = None
    max_longitude: float | None = None
    min_depth_km: float | None = None
    max_depth_km: float | None = None
    text: str | None = None
    changed_after: int | None = None


Filters = EventFilter | Mapping[str, Any] | None

ORDERS = {
    "time": "e.time, e.id",
    "-time": "e.time DESC, e.id DESC",
    "magnitude": "e.magnitude IS NULL, e.magnitude, e.time",
    "-magnitude": "e.magnitude DESC, e.time DESC",
    "doubt": f"e.label != '{UNKNOWN}', e.probability IS NULL, e.probability, e.time DESC",
    "revision": "e.revision",
}
"""`doubt` puts the unknown first, then the least certain."""

_LISTS = {"statuses": "status", "ids": "id", "labels": "label", "scopes": "scope", "event_types": "event_type"}
_SUMMARY = ", ".join(f"e.{name}" for name in EventSummary._fields)
_BODY = (
    "coalesce((SELECT result FROM reviews WHERE seq = e.review), (SELECT body FROM automatic_events WHERE id = e.id))"
)
_PAGE = 500
_MEASUREMENTS = ("noise", "beam")


def _span(start: float | None, end: float | None) -> list[Any]:
    return [-math.inf if start is None else start, math.inf if end is None else end]


def _where(start: float | None, end: float | None, filters: Filters) -> tuple[str, list[Any]]:
    wanted = filters if isinstance(filters, EventFilter) else EventFilter(**filters or {})
    terms: list[tuple[str, Any]] = [("e.time >= ?", start), ("e.time < ?", end)]
    values = vars(wanted).copy()
    west, east = wanted.min_longitude, wanted.max_longitude
    if west is not None and east is not None and west > east:  # across the date line
        terms.append((f"e.longitude - 360 * (e.longitude >= {float(west)}) <= ?", east))
        values |= {"min_longitude": None, "max_longitude": None}
    for name, value in values.items():
        if name in _LISTS and value is not None:
            names = json.dumps([value] if isinstance(value, str) else list(value))
            terms.append((f"e.{_LISTS[name]} IN (SELECT value FROM json_each(?))", names))
        elif name[:4] in ("min_", "max_"):
            terms.append((f"e.{name[4:]} {'>=' if name[:4] == 'min_' else '<='} ?", value))
    terms.append(("instr(lower(e.id || ' ' || e.label || ' ' || e.region), lower(?))", wanted.text or None))
    terms.append(("e.revision > ?", wanted.changed_after))
    terms = [(term, value) for term, value in terms if value is not None]
    return " AND ".join(term for term, _ in terms) or "1", [value for _, value in terms]


class Queries(Database):
    def summaries(
        self,
        start: float | None = None,
        end: float | None = None,
        filters: Filters = None,
        order: str = "time",
        limit: int | None = None,
        offset: int = 0,
    ) -> list[EventSummary]:
        """As `events`, but far cheaper."""
        if order not in ORDERS:
            raise InputError(f"Events cannot be ordered by {order!r}, only by {', '.join(ORDERS)}.")
        where, values = _where(start, end, filters)
        sql = f"SELECT {_SUMMARY} FROM events e WHERE {where} ORDER BY {ORDERS[order]} LIMIT ? OFFSET ?"
        return list(map(EventSummary._make, self._rows(sql, [*values, -1 if limit is None else limit, offset])))

    def events(
        self,
        start: float | None = None,
        end: float | None = None,
        filters: Filters = None,
        order: str = "time",
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Event]:
        """Events as they now stand, reviews included. Rejected, merged and retracted ones come only when asked for."""
        found = (self.event(row.id) for row in self.summaries(start, end, filters, order, limit, offset))
        return [event for event in found if event]

    def iter_events(
        self, start: float | None = None, end: float | None = None, filters: Filters = None
    ) -> Iterator[Event]:
        """In order of time, with flat memory."""
        where, values = _where(None, end, filters)
        return (from_json(Event, body) for body in self._paged("events e", _BODY, where, values, start))

    def count(self, start: float | None = None, end: float | None = None, filters: Filters = None) -> int:
        where, values = _where(start, end, filters)
        return self._one(f"SELECT count(*) FROM events e WHERE {where}", values)

    def counts(
        self, start: float | None = None, end: float | None = None, filters: Filters = None, step_s: float = 86400
    ) -> list[tuple[float, str, int]]:
        """The start of each step of time, a class, and its number of events."""
        where, values = _where(start, end, filters)
        step = "CAST(e.time / ?1 + 1e9 AS INTEGER) - 1e9"  # the cast rounds down only above zero
        sql = f"SELECT ({step}) * ?1, e.label, count(*) FROM events e WHERE {where} GROUP BY 1, 2 ORDER BY 1, 2"
        return self._rows(sql, [float(step_s), *values])

    def labels(self) -> list[str]:
        """The classes that events have."""
        return [label for (label,) in self._rows("SELECT DISTINCT label FROM events WHERE label != '' ORDER BY 1")]

    def revision(self) -> int:
        """A number that grows whenever any event changes, also in another process."""
        return self._one("SELECT max(revision) FROM events") or 0

    def summary(self, event_id: str) -> EventSummary | None:
        """Of an event of any status, by our ID or the host's."""
        sql = f"SELECT {_SUMMARY} FROM events e WHERE "
        rows = self._rows(sql + "id = ?", [event_id]) or self._rows(sql + "host_id = ? AND host_id != ''", [event_id])
        return EventSummary._make(rows[0]) if rows else None

    def event(self, event_id: str) -> Event | None:
        """As it now stands, whatever its status."""
        body = self._one(f"SELECT {_BODY} FROM events e WHERE id = ?", [event_id])
        return from_json(Event, body) if body else None

    def automatic_event(self, event_id: str) -> Event | None:
        """As the program last had it, whatever the reviews say."""
        body = self._one("SELECT body FROM automatic_events WHERE id = ?", [event_id])
        return from_json(Event, body) if body else None

    def merged_into(self, event_id: str) -> str:
        return self._one("SELECT merged_into FROM automatic_events WHERE id = ?", [event_id]) or ""

    def origins(self, event_id: str) -> list[Origin]:
        """Every origin that the event has had, the oldest first."""
        rows = self._rows("SELECT body FROM origins WHERE event_id = ? ORDER BY rowid", [event_id])
        return [from_json(Origin, body) for (body,) in rows]

    def verdicts(self, item_id: str) -> list[Verdict]:
        """Every verdict that a model has given on an event or a station event, the oldest first, without evidence."""
        rows = self._rows("SELECT body FROM verdicts WHERE item_id = ? ORDER BY rowid", [item_id])
        return [from_json(Verdict, body) for (body,) in rows]

    def reviews(self, event_id: str | None = None, since: float | None = None, standing: bool = False) -> list[Review]:
        """The oldest first. `since` is the time of a review; `standing` leaves out undos and what they undid."""
        where = "time >= ?" + " AND event_id = ?" * (event_id is not None) + " AND NOT undone" * standing
        values = [_span(since, None)[0], *([] if event_id is None else [event_id])]
        rows = self._rows(f"SELECT body FROM reviews WHERE {where} ORDER BY seq", values)
        return [from_json(Review, body) for (body,) in rows]

    def review_count(self) -> int:
        """Undos count too, so the number only grows."""
        return self._one("SELECT count(*) FROM reviews")

    def iter_picks(self, start: float | None = None, end: float | None = None) -> Iterator[Pick]:
        """In order of time, with flat memory."""
        return (from_json(Pick, body) for body in self._live("picks", start, end))

    def picks(self, start: float | None = None, end: float | None = None) -> list[Pick]:
        return list(self.iter_picks(start, end))

    def pick(self, pick_id: str) -> Pick | None:
        body = self._one("SELECT body FROM picks WHERE id = ? AND state = 'live'", [pick_id])
        return from_json(Pick, body) if body else None

    def iter_station_events(
        self, start: float | None = None, end: float | None = None, seed_id: str | None = None
    ) -> Iterator[StationEvent]:
        return (from_json(StationEvent, body) for body in self._live("station_events", start, end, seed_id=seed_id))

    def station_events(
        self, start: float | None = None, end: float | None = None, seed_id: str | None = None
    ) -> list[StationEvent]:
        return list(self.iter_station_events(start, end, seed_id))

    def station_event(self, pick_id: str) -> StationEvent | None:
        body = self._one("SELECT body FROM station_events WHERE id = ? AND state = 'live'", [pick_id])
        return from_json(StationEvent, body) if body else None

    def notices(
        self, kind: str | None = None, start: float | None = None, end: float | None = None, subject: str | None = None
    ) -> list[Notice]:
        """Those that begin in the span, in order of time."""
        return [from_json(Notice, body) for body in self._live("notices", start, end, kind=kind, subject=subject)]

    def iter_notices(self, kind: str) -> Iterator[Notice]:
        return (from_json(Notice, body) for body in self._live("notices", None, None, kind=kind))

    def last_notice_time(self, kind: str, end: float | None = None) -> float | None:
        sql = "SELECT time FROM notices WHERE state = 'live' AND kind = ? AND time < ? ORDER BY time DESC LIMIT 1"
        return self._one(sql, [kind, _span(None, end)[1]])

    def notice_subjects(self, kind: str, start: float | None, end: float | None) -> list[str]:
        sql = "SELECT DISTINCT subject FROM notices WHERE kind = ? AND time >= ? AND time < ? ORDER BY 1"
        return [subject for (subject,) in self._rows(sql, [kind, *_span(start, end)])]

    def messages(self, start: float | None = None, end: float | None = None, limit: int = 100) -> list[Notice]:
        """The latest notices that are meant to be read, the newest first: all but measurements and beams."""
        kinds, kind = [], ""
        while kind := self._one("SELECT min(kind) FROM notices WHERE kind > ?", [kind]):
            kinds.append(kind)
        sql = "SELECT body FROM notices WHERE state = 'live' AND kind = ? AND time >= ? AND time < ?"
        found = [
            from_json(Notice, body)
            for kind in kinds
            if kind not in _MEASUREMENTS
            for (body,) in self._rows(f"{sql} ORDER BY time DESC LIMIT ?", [kind, *_span(start, end), limit])
        ]
        return sorted((one for one in found if one.level != "data"), key=lambda one: -one.time)[:limit]

    def _live(self, table: str, start: float | None, end: float | None, **equal: str | None) -> Iterator[str]:
        given = {column: value for column, value in equal.items() if value is not None}
        where = "state = 'live' AND time < ?" + "".join(f" AND {column} = ?" for column in given)
        return self._paged(table, "body", where, [_span(start, end)[1], *given.values()], start)

    def _paged(self, table: str, body: str, where: str, values: list[Any], start: float | None) -> Iterator[str]:
        """No cursor stays open between pages, so a slow reader never holds up a writer or its log."""
        sql = (
            f"SELECT time, id, {body} FROM {table} WHERE {where} AND time >= ? AND (time > ? OR id > ?)"
            f" ORDER BY time, id LIMIT {_PAGE}"
        )
        time, last = _span(start, None)[0], ""
        while rows := self._rows(sql, [*values, time, time, last]):
            yield from (row[2] for row in rows)
            time, last, _ = rows[-1]
