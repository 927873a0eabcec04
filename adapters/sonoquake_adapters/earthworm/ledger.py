"""What has been sent to the host and what is still to be sent, so that a kill neither loses nor doubles a message."""

from __future__ import annotations

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from sonoquake_schemas.errors import InputError

FILE_NAME = "earthworm.sqlite"
VERSION = 1
_KEPT_S = 7 * 86400.0
_WAITING, _TRIED, _DONE = range(3)
_TABLES = f"""
CREATE TABLE IF NOT EXISTS counters (kind TEXT PRIMARY KEY, last INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS numbers (
    kind TEXT, id TEXT, number INTEGER NOT NULL, made REAL NOT NULL, PRIMARY KEY (kind, id));
CREATE TABLE IF NOT EXISTS letters (
    topic TEXT, version TEXT, kind TEXT NOT NULL, body BLOB NOT NULL, due REAL NOT NULL, state INTEGER NOT NULL,
    PRIMARY KEY (topic, kind, version));
CREATE INDEX IF NOT EXISTS unsent ON letters (due) WHERE state < {_DONE};
PRAGMA user_version = {VERSION};
"""


class Letter(NamedTuple):
    """`was_tried` means that it may have left already."""

    row: int
    kind: str
    body: bytes
    was_tried: bool


class Ledger:
    """A letter has a `topic`, which is the ID of its pick or event, a `kind` and a `version`. Threads may share it."""

    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / FILE_NAME, threading.RLock()
        self._depth = 0
        try:
            self._db = sqlite3.connect(self._path, check_same_thread=False)
            if self._db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise InputError(f"{self._path} was written by a newer sonoquake.")
            self._db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {_TABLES}")
        except sqlite3.Error as error:
            raise InputError(f"{self._path} cannot be opened: {error}.") from None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Raises OSError if the file cannot be written."""
        with self._lock:
            self._depth += 1
            try:
                if self._depth > 1:
                    yield self._db
                else:
                    with self._db:
                        yield self._db
            except sqlite3.Error as error:
                raise OSError(f"{self._path} cannot be written: {error}") from None
            finally:
                self._depth -= 1

    def known_number(self, kind: str, name: str) -> int | None:
        with self.transaction() as db:
            row = db.execute("SELECT number FROM numbers WHERE kind = ? AND id = ?", (kind, name)).fetchone()
            return row[0] if row else None

    def number(self, kind: str, name: str, first: int = 1) -> int:
        """The host knows things by number. A new one gets the next."""
        with self.transaction() as db:
            if (number := self.known_number(kind, name)) is None:
                last = db.execute("SELECT last FROM counters WHERE kind = ?", (kind,)).fetchone()
                number = max(last[0] + 1 if last else first, first)
                db.execute("REPLACE INTO counters VALUES (?, ?)", (kind, number))
                db.execute("INSERT INTO numbers VALUES (?, ?, ?, ?)", (kind, name, number, time.time()))
            return number

    def post(self, topic: str, kind: str, body: bytes, delay_s: float = 0.0, version: str = "") -> None:
        """It takes the place of a waiting letter of the same version, and is dropped if that version has left."""
        with self.transaction() as db:
            db.execute(
                f"INSERT INTO letters VALUES (?, ?, ?, ?, ?, {_WAITING}) ON CONFLICT (topic, kind, version) "
                f"DO UPDATE SET body = excluded.body, due = excluded.due WHERE state = {_WAITING}",
                (topic, version, kind, body, time.time() + delay_s),
            )

    def withdraw(self, topic: str, kind: str) -> None:
        with self.transaction() as db:
            db.execute(f"DELETE FROM letters WHERE topic = ? AND kind = ? AND state = {_WAITING}", (topic, kind))

    def versions(self, topic: str, kind: str) -> list[str]:
        """In the order in which they were posted."""
        with self.transaction() as db:
            rows = db.execute("SELECT version FROM letters WHERE topic = ? AND kind = ? ORDER BY rowid", (topic, kind))
            return [version for (version,) in rows]

    def note(self, topic: str, kind: str, version: str = "") -> None:
        """Remember something for which nothing is to be sent."""
        with self.transaction() as db:
            db.execute(f"REPLACE INTO letters VALUES (?, ?, ?, x'', ?, {_DONE})", (topic, version, kind, time.time()))

    def due(self, limit: int = 500) -> list[Letter]:
        with self.transaction() as db:
            sql = f"SELECT rowid, kind, body, state FROM letters WHERE state < {_DONE} AND due <= ? ORDER BY due, rowid"
            rows = db.execute(f"{sql} LIMIT ?", (time.time(), limit))
            return [Letter(row, kind, body, state == _TRIED) for row, kind, body, state in rows]

    @contextmanager
    def sending(self, letter: Letter) -> Iterator[None]:
        """The letter counts as tried from the start of the block on, and as sent if the block ends well."""
        with self.transaction() as db:
            db.execute(f"UPDATE letters SET state = {_TRIED} WHERE rowid = ?", (letter.row,))
        yield
        with self.transaction() as db:
            db.execute(f"UPDATE letters SET state = {_DONE}, body = x'' WHERE rowid = ?", (letter.row,))

    def forget_old(self) -> None:
        """Events stay, since a review can change one at any time."""
        with self.transaction() as db:
            before = (time.time() - _KEPT_S,)
            db.execute(
                f"DELETE FROM letters WHERE state = {_DONE} AND due < ? AND kind IN ('pick', 'coda', 'heard')", before
            )
            db.execute("DELETE FROM numbers WHERE kind = 'pick' AND made < ?", before)

    def close(self) -> None:
        with self._lock:
            self._db.close()
