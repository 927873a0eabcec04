"""Writing results and the outbox, in one transaction with the position from which a restart resumes."""

from __future__ import annotations

import hashlib
import math
import sqlite3
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import orjson

from sonoquake_adapters.store.queries import Queries
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.records import Change, Event, Notice, Pick, Result, StationEvent, Verdict

_TABLES = {Pick: "picks", StationEvent: "station_events", Event: "automatic_events", Notice: "notices"}
_STATES = {"add": "live", "revise": "live", "merge": "merged", "retract": "retracted"}
_POSITION = "position"


def _digest(*parts: object) -> bytes:
    return hashlib.blake2b("|".join(map(str, parts)).encode(), digest_size=12).digest()


def _real(value: float | None) -> float | None:
    """SQLite would store a NumPy number as bytes."""
    return None if value is None else float(value)


def _search_columns(item: Result) -> tuple[Any, ...]:
    if isinstance(item, Event):
        return ()
    if isinstance(item, Notice):
        return float(item.time), item.kind, item.subject
    return float(item.time), item.seed_id


class Results(Queries):
    def commit(self, changes: Iterable[Change], position: Any = None) -> list[Change]:
        """Store the changes, queue them for the sinks and keep `position`, all or nothing. Returns what was news.

        No news is a change that is stored already, an earlier step of an item that a replay makes again, and any
        change of a reviewed event, which is kept only as its `automatic_event`.
        """
        with self.transaction() as db:
            news = [change for given in changes if (change := self._apply(db, given))]
            self._queue(db, news)
            if position is not None:
                self.put(_POSITION, position)
        return news

    def _apply(self, db: sqlite3.Connection, change: Change) -> Change | None:
        item, table = change.item, _TABLES[type(change.item)]
        at, content = float(change.at), (_STATES[change.action], change.into, to_json(item))
        stored = db.execute(f"SELECT at, state, merged_into, body FROM {table} WHERE id = ?", [item.id]).fetchone()
        if stored:
            if stored[1:] == content or (at < stored[0] and self._was(db, item.id, _digest(table, *content))):
                return None
            db.execute("INSERT OR IGNORE INTO superseded VALUES (?, ?)", [item.id, _digest(table, *stored[1:])])
            if change.action == "add" and stored[1] == "live":
                change = replace(change, action="revise")
        values = (item.id, at, *content, *_search_columns(item))
        db.execute(f"INSERT OR REPLACE INTO {table} VALUES (?{', ?' * (len(values) - 1)})", values)
        if isinstance(item, Event | StationEvent) and item.verdict:
            self._append_verdict(db, item.id, item.verdict)
        if isinstance(item, Event):
            self._append_origin(db, item)
            if db.execute("SELECT 1 FROM events WHERE id = ? AND review IS NOT NULL", [item.id]).fetchone():
                return None
            self._show(db, item, content[0])
        return change

    def _was(self, db: sqlite3.Connection, item_id: str, digest: bytes) -> bool:
        return bool(db.execute("SELECT 1 FROM superseded WHERE id = ? AND digest = ?", [item_id, digest]).fetchone())

    def _append_verdict(self, db: sqlite3.Connection, item_id: str, verdict: Verdict) -> None:
        body = to_json(replace(verdict, evidence={}) if verdict.evidence else verdict)
        db.execute("INSERT OR IGNORE INTO verdicts VALUES (?, ?, ?)", [item_id, _digest(body), body])

    def _append_origin(self, db: sqlite3.Connection, event: Event) -> None:
        if event.origin:
            db.execute(
                "INSERT OR IGNORE INTO origins VALUES (?, ?, ?)", [event.id, event.origin.id, to_json(event.origin)]
            )

    def _show(self, db: sqlite3.Connection, event: Event, status: str, review: int | None = None) -> None:
        """Make this the event that lists and searches see."""
        origin, verdict = event.origin, event.verdict
        if status == "live":
            status = "reviewed" if event.reviewed else "automatic"
        place = (origin.latitude, origin.longitude, origin.depth_km) if origin else (None, None, None)
        db.execute(
            "INSERT OR REPLACE INTO events VALUES"
            " (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, (SELECT coalesce(max(revision), 0) + 1 FROM events), ?, ?)",
            (
                event.id,
                *map(_real, (event.time, *place, event.magnitude.value if event.magnitude else None)),
                *((verdict.label, _real(verdict.probability)) if verdict else ("", None)),
                *(event.event_type, event.scope, len(event.picks), event.region, status, event.host_id, review),
            ),
        )

    def forget_automatic(self, since: float = -math.inf) -> None:
        """Before a scan is made anew: drop the position and the results from a time on. Reviews and examples stay."""
        with self.transaction() as db:
            db.execute("DELETE FROM verdicts WHERE item_id IN (SELECT id FROM station_events WHERE time >= ?)", [since])
            db.execute(
                "DELETE FROM verdicts WHERE item_id IN (SELECT id FROM events WHERE time >= ? AND review IS NULL)",
                [since],
            )
            for table in ("picks", "station_events", "notices"):
                db.execute(f"DELETE FROM {table} WHERE time >= ?", [since])
            db.execute("DELETE FROM superseded")
            db.execute("DELETE FROM events WHERE time >= ? AND review IS NULL", [since])
            db.execute("DELETE FROM automatic_events WHERE id NOT IN (SELECT id FROM events)")
            db.execute("DELETE FROM origins WHERE event_id NOT IN (SELECT id FROM events)")
            self.put(_POSITION, None)

    def forget_notices(self, kind: str, before: float) -> None:
        """For measurements that need not be kept for ever."""
        with self.transaction() as db:
            db.execute("DELETE FROM notices WHERE kind = ? AND time < ?", [kind, before])

    def position(self) -> Any:
        """What the last commit gave, or None."""
        return self.get(_POSITION)

    def get(self, key: str, default: Any = None) -> Any:
        text = self._one("SELECT value FROM items WHERE key = ?", [key])
        return default if text is None else orjson.loads(text)

    def put(self, key: str, value: Any) -> None:
        """Keep a small value as JSON, in which infinity becomes None. None removes the key."""
        with self.transaction() as db:
            if value is None:
                db.execute("DELETE FROM items WHERE key = ?", [key])
            else:
                db.execute("INSERT OR REPLACE INTO items VALUES (?, ?)", [key, to_json(value)])

    def register(self, names: Iterable[str]) -> None:
        """Name all the sinks. A new one gets what comes from now on; one that is left out loses its queue."""
        names = list(names)
        with self.transaction() as db:
            last = self._one("SELECT max(seq) FROM outbox") or 0
            db.executemany("INSERT OR IGNORE INTO sinks VALUES (?, ?)", [(name, last) for name in names])
            db.execute("DELETE FROM sinks WHERE name NOT IN (SELECT value FROM json_each(?))", [to_json(names)])
            self._drop_delivered(db)

    def pending(self, name: str, limit: int = 100) -> list[tuple[int, Change]]:
        """The oldest changes that the sink has not acknowledged."""
        sql = "SELECT seq, body FROM outbox WHERE seq > (SELECT seq FROM sinks WHERE name = ?) ORDER BY seq LIMIT ?"
        return [(seq, from_json(Change, body)) for seq, body in self._rows(sql, [name, limit])]

    def backlog(self, name: str) -> int:
        return self._one("SELECT count(*) FROM outbox WHERE seq > (SELECT seq FROM sinks WHERE name = ?)", [name])

    def acknowledge(self, name: str, seq: int) -> None:
        """The sink has everything up to `seq`."""
        with self.transaction() as db:
            db.execute("UPDATE sinks SET seq = max(seq, ?) WHERE name = ?", [seq, name])
            self._drop_delivered(db)

    def _drop_delivered(self, db: sqlite3.Connection) -> None:
        db.execute("DELETE FROM outbox WHERE seq <= (SELECT coalesce(min(seq), 1 << 62) FROM sinks)")

    def _queue(self, db: sqlite3.Connection, changes: list[Change]) -> None:
        if changes and db.execute("SELECT 1 FROM sinks").fetchone():
            db.executemany("INSERT INTO outbox (body) VALUES (?)", [(to_json(change),) for change in changes])
