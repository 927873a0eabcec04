"""Hands each alert and all-clear to a user's program, as JSON on its standard input. No shell is involved."""

import json
import logging
import shlex
import shutil
import subprocess
from collections.abc import Sequence

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.times import format_time

log = logging.getLogger(__name__)

TIMEOUT_S = 30.0


class AlertCommand:
    """A program that fails is reported and not tried again, so that it cannot hold up later alerts."""

    name = "alert-command"

    def __init__(self, command: str) -> None:
        try:
            self._arguments = shlex.split(command)
        except ValueError as error:
            raise InputError(f"The setting monitor.alert_command cannot be read: {str(error).lower()}.") from None
        if not self._arguments or not shutil.which(self._arguments[0]):
            raise InputError(f"The setting monitor.alert_command names no program: {self._arguments[:1]}.")

    def deliver(self, changes: Sequence[Change]) -> None:
        for change in changes:
            if isinstance(change.item, Notice) and change.item.level in ("warning", "clear"):
                self._run(change.item)

    def _run(self, notice: Notice) -> None:
        fields = {name: getattr(notice, name) for name in ("id", "kind", "subject", "level", "text")}
        message = json.dumps({"version": 1, "time": format_time(notice.time), **fields}).encode() + b"\n"
        try:
            subprocess.run(self._arguments, input=message, stdout=subprocess.DEVNULL, timeout=TIMEOUT_S, check=True)
        except subprocess.CalledProcessError as error:
            log.error("The alert command ended with status %d on: %s", error.returncode, notice.text)
        except subprocess.TimeoutExpired:
            log.error("The alert command was ended after %.0f s on: %s", TIMEOUT_S, notice.text)
        except OSError as error:
            log.error("The alert command cannot be run (%s) on: %s", error.strerror, notice.text)

    def close(self) -> None:
        """There is nothing to release."""
