"""The errors that statmgr knows us by. A log record that carries one reaches statmgr too."""

from __future__ import annotations

import logging
import math
import time
from enum import IntEnum

_AGAIN_AFTER_S = 60.0


class Trouble(IntEnum):
    """The numbers stand in operators' descriptor files, so they never change."""

    LAPPED = 0
    MALFORMED = 1
    SERVER = 2
    ALERT = 3
    ALL_CLEAR = 4
    FAULT = 5

    def log(self, logger: logging.Logger, text: str, *arguments: object) -> None:
        logger.warning(text, *arguments, extra={"trouble": self})


class Tally:
    """Says when a growing count is worth telling: at once, and then at most once a minute."""

    def __init__(self) -> None:
        self._told, self._told_at = 0, -math.inf

    def is_due(self, count: int) -> bool:
        if count == self._told or time.monotonic() < self._told_at + _AGAIN_AFTER_S:
            return False
        self._told, self._told_at = count, time.monotonic()
        return True
