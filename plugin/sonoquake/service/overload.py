"""The policy under overload: picks first, classes later, and nothing dropped silently."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from itertools import pairwise

from sonoquake.engine.engine import Engine
from sonoquake_schemas.records import Change, Notice

_PERIOD_S = 10.0
_FULL, _ROOM = 0.9, 0.7
_PERIODS = 3
"""Ground must be lost in this many periods in a row. One long stall, as when a kernel is compiled, is no overload."""
_CATCH_UP_S = 0.1


class Overload:
    """The module is overloaded when it never waits for data and yet falls further behind the wall clock.

    A replay or a backlog keeps it just as busy, but gains on the wall clock.
    """

    def __init__(self, engine: Engine, wall: Callable[[], float] = time.monotonic) -> None:
        self._engine, self._wall = engine, wall
        self._period_start, self._busy_s = wall(), 0.0
        self._delays_s: list[float] = []
        self._reported_unclassed = 0

    def step(self, busy_s: float) -> list[Change]:
        """Takes the time that the last round of work took. Returns notices, and the classes there was time for."""
        engine, classing = self._engine, self._engine.stage.classing
        changes: list[Change] = []
        self._busy_s += busy_s
        now = self._wall()
        if now - self._period_start >= _PERIOD_S and math.isfinite(engine.clock):
            load, delay_s = self._busy_s / (now - self._period_start), now - engine.clock
            self._period_start, self._busy_s = now, 0.0
            self._delays_s = [*self._delays_s[-_PERIODS:], delay_s] if load > _FULL else [delay_s]
            losing = len(self._delays_s) > _PERIODS and all(a < b for a, b in pairwise(self._delays_s))
            if losing and not classing.defer:
                classing.defer = True
                changes.append(
                    self._notice("overload", "The module is overloaded: classes wait so that picks go first.")
                )
            elif classing.defer and load < _ROOM:
                classing.defer = False
                changes.append(self._notice("overload", "The module keeps up again.", clear=True))
            if lost := classing.unclassed - self._reported_unclassed:
                self._reported_unclassed = classing.unclassed
                changes.append(self._notice("unclassed", f"{lost} station events got no class: too many were waiting."))
        while classing.waiting and not classing.defer and self._wall() - now < _CATCH_UP_S:
            changes += engine.catch_up(8)
        return changes

    def _notice(self, kind: str, text: str, clear: bool = False) -> Change:
        at = self._engine.clock
        return Change(
            "add", Notice(f"{kind}-{at:.0f}-{clear:d}", at, kind, text, level="clear" if clear else "warning"), at
        )
