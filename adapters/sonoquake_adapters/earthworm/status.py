"""What statmgr and the operator hear of the module: heartbeats, error messages and the daily log."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from sonoquake_adapters.earthworm.batches import Logo, Message
from sonoquake_adapters.earthworm.sink import Outlet
from sonoquake_adapters.earthworm.troubles import Trouble

_ERROR_BYTES = 200
"""The host's modules allow for little more."""
_MOST_WAITING = 200


class Status(logging.Handler):
    """As a log handler it takes the records that carry a `Trouble`, and all errors. They leave with `send`.

    Over a link, heartbeats go without our process ID, which would be another's on that machine.
    """

    def __init__(self, outlet: Outlet, heartbeat: Logo, error: Logo, with_pid: bool = True) -> None:
        super().__init__(logging.WARNING)
        self._outlet, self._heartbeat, self._error = outlet, heartbeat, error
        self._pid = f" {os.getpid()}" * with_pid
        self._waiting: deque[Message] = deque(maxlen=_MOST_WAITING)

    def emit(self, record: logging.LogRecord) -> None:
        trouble = getattr(record, "trouble", Trouble.FAULT if record.levelno >= logging.ERROR else None)
        if trouble is not None:
            self.tell(trouble, record.getMessage())

    def tell(self, trouble: Trouble, text: str) -> None:
        line = " ".join(text.split()).encode("ascii", "replace")[:_ERROR_BYTES]
        self._waiting.append(Message(self._error, b"%d %d %b\n" % (time.time(), trouble, line)))

    def beat(self) -> None:
        with suppress(OSError):
            self._outlet.put(Message(self._heartbeat, f"{int(time.time())}{self._pid}\n".encode()))

    def send(self) -> None:
        with suppress(OSError):
            while self._waiting:
                self._outlet.put(self._waiting[0])
                self._waiting.popleft()


class DailyLog(logging.Handler):
    """`NAME_YYYYMMDD.log`, as the host's modules keep it. While it cannot be written, lines go to standard error."""

    def __init__(self, folder: Path, name: str) -> None:
        super().__init__()
        self._folder, self._program = folder, name

    def emit(self, record: logging.LogRecord) -> None:
        path = self._folder / f"{self._program}_{time.strftime('%Y%m%d', time.gmtime(record.created))}.log"
        try:
            with path.open("a", encoding="utf-8", errors="replace") as file:
                print(self.format(record), file=file)
        except OSError:
            with suppress(OSError):
                print(self.format(record), file=sys.stderr)


def start_logging(name: str, log_file: int, debug: int) -> None:
    """`log_file` is the host's switch: 0 for standard error, 2 for the file and 1 for both."""
    folder = os.environ.get("EW_LOG")
    handlers: list[logging.Handler] = [DailyLog(Path(folder), name)] if folder and log_file else []
    if log_file != 2 or not handlers:
        handlers.append(logging.StreamHandler())
        handlers[-1].setLevel(logging.WARNING if len(handlers) > 1 else logging.NOTSET)
    formatter = logging.Formatter(f"%(asctime)s {name.replace('%', '%%')}: %(message)s", "%Y%m%d_UTC_%H:%M:%S")
    formatter.converter = time.gmtime
    for handler in handlers:
        handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=handlers, force=True)
    for package in ("sonoquake", "sonoquake_adapters", "sonoquake_schemas"):
        logging.getLogger(package).setLevel(logging.DEBUG if debug else logging.INFO)
