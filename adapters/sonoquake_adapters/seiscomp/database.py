"""Reads the host's database through scmaster's proxy, so no driver and no password is needed. It never writes.

In SQL given to `rows`, `$name` is a column of the data model, which PostgreSQL prefixes, and `?` is a value.
"""

from __future__ import annotations

import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import datetime

from sonoquake_adapters.seiscomp.address import Address, Socket
from sonoquake_adapters.seiscomp.frames import HostError, decode_row
from sonoquake_schemas.times import parse_time

Row = list[str]
Value = str | int | datetime | Collection[str]

_QUERY, _END, _FETCH = b"\x05", b"\x06", b"\x09"
_LIST_LENGTH = 400


class Tables(ABC):
    """The host's tables, wherever they are."""

    _prefix = ""
    _backslash = "\\"

    @abstractmethod
    def rows(self, sql: str, *values: Value) -> list[Row]:
        """All rows of a query. Every field is text, and NULL is empty."""

    def rows_for(self, sql: str, keys: Iterable[str], *values: Value) -> list[Row]:
        """The rows of a query whose first value, in an `IN ?`, is any number of keys."""
        ordered = sorted(set(keys))
        parts = (ordered[first : first + _LIST_LENGTH] for first in range(0, len(ordered), _LIST_LENGTH))
        return [row for part in parts for row in self.rows(sql, part, *values)]

    def newest(self) -> int:
        """The number of the object that was stored last. Numbers only grow."""
        found = self.rows("SELECT MAX(_oid) FROM Object")
        if not found:
            raise HostError("the database is locked")
        return int(found[0][0] or 0)

    def _render(self, sql: str, values: Sequence[Value]) -> str:
        literals = map(self._literal, values)
        return re.sub(r"[$?]", lambda mark: self._prefix if mark[0] == "$" else next(literals), sql)

    def _literal(self, value: Value) -> str:
        if isinstance(value, int):
            return str(value)
        if isinstance(value, datetime):
            return f"'{value.replace(tzinfo=None).isoformat(' ', 'seconds')}'"
        if isinstance(value, str):
            return "'" + value.replace("\0", "").replace("\\", self._backslash).replace("'", "''") + "'"
        return f"({', '.join(map(self._literal, value))})"


class Database(Tables):
    """Connects when it is first asked, and again after a failure. Several threads may share it."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._socket: Socket | None = None
        self._lock = threading.Lock()

    def rows(self, sql: str, *values: Value) -> list[Row]:
        with self._lock:
            if self._socket:
                # An idle connection may have been dropped long ago.
                with suppress(HostError):
                    return self._attempt(sql, values)
            return self._attempt(sql, values)

    def is_sqlite(self) -> bool:
        """Only SQLite ranks every text above every number."""
        return self.rows("SELECT 1 < '0'") == [["1"]]

    def close(self) -> None:
        socket, self._socket = self._socket, None
        if socket:
            socket.close()

    def _attempt(self, sql: str, values: Sequence[Value]) -> list[Row]:
        try:
            socket = self._socket or self._connect()
            return _run(socket, self._render(sql, values))
        except HostError:
            self.close()
            raise

    def _connect(self) -> Socket:
        self._socket = socket = Socket(self.address, "scsql")
        self._prefix = socket.header("X-DB-Prefix")
        # MySQL takes a backslash as an escape, and SeisComP 6 does not say which database it has.
        self._backslash = "\\\\" if _run(socket, "SELECT '\\\\'") == [["\\"]] else "\\"
        return socket


def _run(socket: Socket, sql: str) -> list[Row]:
    """The proxy gives one row for each request, so requests go out in growing batches."""
    socket.send(_QUERY + sql.encode(errors="replace"))
    names = decode_row(socket.receive())
    if names is None:
        raise HostError(f"the database behind {socket.address} refused the query {sql[:80]!r}")
    rows: list[Row] = []
    batch = 2
    while True:
        for _ in range(batch):
            socket.send(_FETCH)
        # SQLite starts over after its last row, so whatever follows the first refusal is dropped.
        replies = [socket.receive() for _ in range(batch)]
        for reply in replies:
            fields = decode_row(reply)
            if fields is None:
                socket.send(_END)
                socket.receive()
                return rows
            if len(fields) != len(names):
                raise HostError("scmaster sent a database row of the wrong width")
            rows.append([field or "" for field in fields])
        batch = min(2 * batch, 128)


def as_time(seconds: str, microseconds: str = "") -> float:
    """The host keeps a time in two columns."""
    return parse_time(seconds) + int(microseconds or 0) / 1e6


def as_number(text: str) -> float | None:
    return float(text) if text else None


def as_flag(text: str) -> bool:
    return text in ("1", "t", "true")
