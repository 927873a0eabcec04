"""Runs as the host expects of a module: in the background, holding its pid file, and logging where the others do."""

from __future__ import annotations

import fcntl
import logging
import logging.handlers
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from sonoquake_adapters.seiscomp.cfg import Config
from sonoquake_schemas.errors import InputError

_LEVELS = (logging.CRITICAL, logging.ERROR, logging.WARNING, logging.INFO, logging.DEBUG)


def detach() -> Callable[[], None]:
    """Goes on in a child process. The parent ends with 0 once the child calls the result, else with its status.

    So `seiscomp start` returns only when the pid file is held, and a bad setting shows in its log.
    """
    reading, writing = os.pipe()
    sys.stdout.flush()
    if child := os.fork():
        os.close(writing)
        os._exit(0 if os.read(reading, 1) else os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    os.close(reading)
    os.setsid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def started() -> None:
        os.write(writing, b"1")
        os.close(writing)

    return started


def hold_pid_file(path: Path) -> None:
    """The lock, which lasts as long as the process, is what tells `seiscomp status` that the module runs."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise InputError(f"{path} is locked: the module is already running.") from None
    os.ftruncate(descriptor, 0)
    os.write(descriptor, f"{os.getpid()}\n".encode())


class _HostFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{self.formatTime(record, '%Y/%m/%d %H:%M:%S')} [{record.levelname.lower()}] {super().format(record)}"


def start_logging(config: Config, name: str, file: Path, console: bool = False, syslog: bool = False) -> None:
    """Follows the host's `logging.*` parameters, and writes lines as its modules do."""
    handler: logging.Handler
    if console:
        handler = logging.StreamHandler()
    elif (syslog or config.flag("logging.syslog")) and os.path.exists("/dev/log"):
        names = logging.handlers.SysLogHandler.facility_names
        facility = names.get(config.text("logging.syslog.facility"), names["local0"])
        handler = logging.handlers.SysLogHandler("/dev/log", facility)
        handler.ident = f"{name}: "
    else:
        file.parent.mkdir(parents=True, exist_ok=True)
        if config.flag("logging.file.rotator", True):
            span_s = int(config.number("logging.file.rotator.timeSpan", 86400))
            kept = int(config.number("logging.file.rotator.archiveSize", 7))
            handler = logging.handlers.TimedRotatingFileHandler(file, "S", span_s, kept, "utf-8")
        else:
            handler = logging.FileHandler(file, encoding="utf-8")
    formatter = _HostFormatter()
    if config.flag("logging.utc"):
        formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    level = _LEVELS[min(max(int(config.number("logging.level", 2)), 0), 4)]
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    for package in ("sonoquake", "sonoquake_adapters", "sonoquake_schemas"):
        logging.getLogger(package).setLevel(level)
