"""The SQLite connection: opening, migrating, locking, transactions, and its faults as sentences."""

from __future__ import annotations

import fcntl
import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

from sonoquake_adapters.store.migrations import APPLICATION_ID, MIGRATIONS
from sonoquake_schemas.atomic import cannot_write, make_folder
from sonoquake_schemas.errors import InputError

FILE_NAME = "sonoquake.sqlite"

_BUSY_S = 30.0
_CAUSES = {
    sqlite3.SQLITE_FULL: "cannot be written: the disk is full",
    sqlite3.SQLITE_IOERR: "cannot be read or written: the disk is full or failing",
    sqlite3.SQLITE_READONLY: "cannot be written: it or its folder is read-only",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened: its folder is read-only, or access is denied",
    sqlite3.SQLITE_BUSY: "is held by another process",
    sqlite3.SQLITE_NOTADB: "is not a sonoquake database",
    sqlite3.SQLITE_CORRUPT: "is a damaged database",
}


class StoreError(InputError):
    """The database or its disk failed. Nothing of the transaction was written, so it can be tried again."""


class Database:
    """One connection that any thread may use. Other processes may read and write the same file meanwhile.

    `path` is the file or its folder. `exclusive` keeps a second scan or live run off it until `close`.
    """

    def __init__(self, path: str | Path, exclusive: bool = False, create: bool = True) -> None:
        path = Path(path)
        self.path = path / FILE_NAME if os.path.isdir(path) or not (path.suffix or os.path.exists(path)) else path
        self._mutex = threading.RLock()
        self._lock_file: IO[str] | None = None
        if not os.path.exists(self.path):
            if not create:
                raise InputError(f"{self.path} does not exist; give the folder of a scan or of a live run.")
            make_folder(self.path.parent)
        if exclusive:
            self._lock()
        try:
            with self._guarded():
                self._db = self._connect()
                self._migrate()
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        """The system lets go of the lock when its process dies, so a kill leaves nothing to clean up."""
        try:
            file = open(f"{self.path.resolve()}.lock", "a+")  # noqa: SIM115
        except OSError as error:
            raise cannot_write(self.path.parent, error) from None
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.ftruncate(file.fileno(), 0)
            os.write(file.fileno(), b"%d\n" % os.getpid())
        except BlockingIOError:
            with file:
                file.seek(0)
                owner = f" (process {number})" if (number := file.read(20).strip()) else ""
            raise InputError(f"{self.path.parent} is in use by another sonoquake{owner}.") from None
        except OSError as error:
            file.close()
            raise cannot_write(self.path.parent, error) from None
        self._lock_file = file

    def _connect(self) -> sqlite3.Connection:
        uri = self.path.absolute().as_uri()
        if os.path.exists(self.path) and not (os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)):
            # Without a log there is no writer, and SQLite could not make the files through which readers meet one.
            uri += "?mode=ro" if os.path.exists(f"{self.path}-wal") else "?immutable=1"
        return sqlite3.connect(uri, _BUSY_S, isolation_level=None, check_same_thread=False, uri=True)

    def _version(self) -> int:
        owner, version, tables = self._db.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if owner != APPLICATION_ID and tables:
            raise InputError(f"{self.path} is not a sonoquake database.")
        if version > len(MIGRATIONS):
            raise InputError(f"{self.path} is a database of version {version}, which needs a newer sonoquake.")
        return version

    def _migrate(self) -> None:
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        if self._version() == len(MIGRATIONS):
            return
        self._use_log()
        with self.transaction() as db:
            for migration in MIGRATIONS[self._version() :]:
                statement = ""
                for part in migration.split(";"):
                    statement += part + ";"
                    if sqlite3.complete_statement(statement):
                        db.execute(statement)
                        statement = ""
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")

    def _use_log(self) -> None:
        """SQLite does not wait by itself when two processes create the file at the same moment."""
        deadline = time.monotonic() + _BUSY_S
        while True:
            try:
                self._db.execute("PRAGMA journal_mode = WAL")
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._mutex:
            try:
                yield
            except sqlite3.DatabaseError as error:
                cause = _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
                if cause is None:
                    raise
                raise StoreError(f"{self.path} {cause}.") from None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All that is written in the block is kept, or nothing. An inner block joins the outer one."""
        with self._guarded():
            if self._db.in_transaction:
                yield self._db
                return
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield self._db
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def _rows(self, sql: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._guarded():
            return self._db.execute(sql, values).fetchall()

    def _one(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """The first column of the first row, or None."""
        rows = self._rows(sql, values)
        return rows[0][0] if rows else None

    def close(self) -> None:
        with self._mutex:
            if hasattr(self, "_db"):
                self._db.close()
            if self._lock_file:
                self._lock_file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.close()
