"""The host's events, origins, picks and journal, as read from its tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from sonoquake_adapters.seiscomp.database import Row, Tables, as_number, as_time
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_schemas.records import Event, Magnitude, Origin, Pick
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.times import to_datetime


@dataclass(frozen=True, slots=True)
class Note:
    """A comment or a journal entry. `number` grows in the order in which they were stored."""

    number: int
    author: str
    text: str
    action: str = ""
    time: float | None = None


@dataclass(slots=True)
class HostOrigin:
    number: int
    origin: Origin
    status: str
    comments: dict[str, Note] = field(default_factory=dict)


@dataclass(slots=True)
class HostEvent:
    """`origins` run from the oldest to the newest. `journal` holds only the entries about the type."""

    id: str
    type: str
    preferred: HostOrigin
    origins: list[HostOrigin]
    magnitude: Magnitude | None = None
    comments: dict[str, Note] = field(default_factory=dict)
    journal: list[Note] = field(default_factory=list)


_EVENTS = """
SELECT p.$publicID, e.$type, e.$preferredOriginID, m.$type, m.$magnitude_value
FROM Event e JOIN PublicObject p ON p._oid = e._oid
  LEFT JOIN PublicObject pm ON pm.$publicID = e.$preferredMagnitudeID LEFT JOIN Magnitude m ON m._oid = pm._oid
WHERE p.$publicID IN ?"""
_REFERENCES = "SELECT p.$publicID, r.$originID FROM OriginReference r JOIN PublicObject p ON p._oid = r._parent_oid"
_ORIGINS = """
SELECT p.$publicID, o._oid, o.$time_value, o.$time_value_ms, o.$latitude_value, o.$longitude_value, o.$depth_value,
  o.$evaluationMode, o.$evaluationStatus
FROM Origin o JOIN PublicObject p ON p._oid = o._oid WHERE p.$publicID IN ?"""
_COMMENTS = """
SELECT p.$publicID, c.$id, c._oid, c.$creationInfo_author, c.$text, c.$creationInfo_creationTime
FROM Comment c JOIN PublicObject p ON p._oid = c._parent_oid WHERE p.$publicID IN ? AND c.$id IN ?"""
# The outer join gives every event a row, so that a locked database is never taken for an empty journal.
_JOURNAL = """
SELECT p.$publicID, j._oid, j.$sender, j.$parameters, j.$action, j.$created
FROM PublicObject p LEFT JOIN JournalEntry j
  ON j.$objectID = p.$publicID AND j.$action IN ('EvType', 'EvTypeCertainty')
WHERE p.$publicID IN ? ORDER BY j._oid"""
_PICK = """p.$publicID, k.$waveformID_networkCode, k.$waveformID_stationCode, k.$waveformID_locationCode,
  k.$waveformID_channelCode, k.$time_value, k.$time_value_ms, k.$evaluationMode"""
_ARRIVALS = f"""
SELECT po.$publicID, {_PICK}, a.$phase_code
FROM PublicObject po JOIN Arrival a ON a._parent_oid = po._oid JOIN PublicObject p ON p.$publicID = a.$pickID
  JOIN Pick k ON k._oid = p._oid
WHERE po.$publicID IN ?"""
_BETWEEN = """
SELECT pe.$publicID, o.$time_value, o.$time_value_ms
FROM Origin o JOIN PublicObject po ON po._oid = o._oid JOIN Event e ON e.$preferredOriginID = po.$publicID
  JOIN PublicObject pe ON pe._oid = e._oid
WHERE o.$time_value >= ? AND o.$time_value <= ? ORDER BY 2, 3"""


def event_ids_between(tables: Tables, start: float, end: float) -> list[str]:
    """By the time of the preferred origin."""
    rows = tables.rows(_BETWEEN, to_datetime(start), to_datetime(end))
    return [row[0] for row in rows if start <= as_time(*row[1:]) <= end]


def events_of(tables: Tables, origin_ids: Iterable[str]) -> dict[str, str]:
    """The event of each origin that has one."""
    return {origin: event for event, origin in tables.rows_for(f"{_REFERENCES} WHERE r.$originID IN ?", origin_ids)}


def changed_since(tables: Tables, number: int, comment_ids: Collection[str]) -> set[str]:
    """The events that have since got an origin or a journal entry, or one of these comments on them or an origin."""
    commented = tables.rows(
        "SELECT p.$publicID FROM Comment c JOIN PublicObject p ON p._oid = c._parent_oid "
        "LEFT JOIN Pick k ON k._oid = p._oid WHERE c._oid > ? AND c.$id IN ? AND k._oid IS NULL",
        number,
        comment_ids,
    )
    rows = tables.rows(f"{_REFERENCES} WHERE r._oid > ?", number)
    rows += tables.rows("SELECT $objectID FROM JournalEntry WHERE _oid > ?", number)
    return {row[0] for row in rows + commented} | set(events_of(tables, (row[0] for row in commented)).values())


def lone_origins(tables: Tables, after: int, up_to: int) -> list[str]:
    """The origins stored between two numbers that belong to no event."""
    rows = tables.rows(
        "SELECT p.$publicID FROM Origin o JOIN PublicObject p ON p._oid = o._oid "
        "LEFT JOIN OriginReference r ON r.$originID = p.$publicID "
        "WHERE o._oid > ? AND o._oid <= ? AND r._oid IS NULL ORDER BY o._oid",
        after,
        up_to,
    )
    return [row[0] for row in rows]


def lone_events(tables: Tables, after: int, up_to: int, comment_ids: Collection[str]) -> list[HostEvent]:
    """Each of those origins as an event of its own, under its own ID."""
    origins = read_origins(tables, lone_origins(tables, after, up_to), comment_ids)
    return [HostEvent(name, "", origin, [origin]) for name, origin in origins.items()]


def picks_since(tables: Tables, number: int) -> tuple[list[Pick], int]:
    """The picks stored after `number`, and the number of the last."""
    rows = tables.rows(
        f"SELECT k._oid, {_PICK}, k.$phaseHint_code FROM Pick k JOIN PublicObject p ON p._oid = k._oid "
        "WHERE k._oid > ? ORDER BY k._oid",
        number,
    )
    return [_pick(row[1:]) for row in rows], int(rows[-1][0]) if rows else number


def read_origins(tables: Tables, ids: Iterable[str], comment_ids: Collection[str]) -> dict[str, HostOrigin]:
    origins = {}
    for name, number, time, time_us, latitude, longitude, depth, mode, status in tables.rows_for(_ORIGINS, ids):
        place = (float(latitude), float(longitude), as_number(depth))
        origins[name] = HostOrigin(
            int(number), Origin(name, as_time(time, time_us), *place, manual=mode == "manual"), status
        )
    for name, comments in _comments(tables, origins, comment_ids).items():
        origins[name].comments = comments
    return origins


def read_events(tables: Tables, ids: Iterable[str], comment_ids: Collection[str]) -> list[HostEvent]:
    """In the order of time, with only the comments asked for. IDs of anything but an event are passed over."""
    rows = tables.rows_for(_EVENTS, ids)
    members = defaultdict(set, {row[0]: {row[2]} for row in rows})
    for event_id, origin_id in tables.rows_for(f"{_REFERENCES} WHERE p.$publicID IN ?", members):
        members[event_id].add(origin_id)
    origins = read_origins(tables, set().union(*members.values()), comment_ids)
    comments = _comments(tables, members, comment_ids)
    journals: dict[str, list[Note]] = {}
    for event_id, *entry in tables.rows_for(_JOURNAL, members):
        journals.setdefault(event_id, []).extend([_note(*entry)] if entry[0] else [])
    if journals.keys() != members.keys():
        raise HostError("the journal could not be read")
    events = []
    for event_id, kind, preferred, magnitude_kind, value in rows:
        if preferred in origins:
            own = sorted((origins[name] for name in members[event_id] if name in origins), key=lambda o: o.number)
            magnitude = Magnitude(magnitude_kind, float(value)) if value else None
            events.append(
                HostEvent(event_id, kind, origins[preferred], own, magnitude, comments[event_id], journals[event_id])
            )
    return sorted(events, key=lambda event: (event.preferred.origin.time, event.id))


def as_records(tables: Tables, events: Sequence[HostEvent]) -> list[Event]:
    """With the picks of the preferred origin or, where that has none, of the newest origin that has some."""
    picks = _picks_of(tables, (event.preferred.origin.id for event in events))
    bare = [event for event in events if event.preferred.origin.id not in picks]
    picks |= _picks_of(tables, (one.origin.id for event in bare for one in event.origins))
    records = []
    for event in events:
        origin = event.preferred.origin
        found = next((picks[o.origin.id] for o in [event.preferred, *event.origins[::-1]] if o.origin.id in picks), [])
        ordered = tuple(sorted(found, key=lambda pick: (pick.time, pick.id)))
        records.append(Event(event.id, origin.time, ordered, origin, event.magnitude, host_id=event.id))
    return records


def _picks_of(tables: Tables, origin_ids: Iterable[str]) -> dict[str, list[Pick]]:
    picks: dict[str, list[Pick]] = {}
    for row in tables.rows_for(_ARRIVALS, origin_ids):
        picks.setdefault(row[0], []).append(_pick(row[1:]))
    return picks


def _pick(row: Row) -> Pick:
    """Phases such as Pg, Pn and PKP all count as P."""
    phase = row[8] or "P"
    family = phase[0].upper() if phase[0] in "PS" or phase in ("p", "s") else phase
    return Pick(row[0], clean_seed_id(*row[1:5]), family, as_time(row[5], row[6]), manual=row[7] == "manual")


def _comments(tables: Tables, parents: Iterable[str], ids: Collection[str]) -> dict[str, dict[str, Note]]:
    found: dict[str, dict[str, Note]] = defaultdict(dict)
    for parent, name, number, author, text, made in tables.rows_for(_COMMENTS, parents, ids):
        found[parent][name] = _note(number, author, text, "", made)
    return found


def _note(number: str, author: str, text: str, action: str, made: str) -> Note:
    return Note(int(number), author, text, action, as_time(made) if made else None)
