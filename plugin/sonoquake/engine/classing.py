"""Gives station events their class. Under overload they wait here, so that picks go first."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from sonoquake.engine.measures import measure
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Detection, Pick, Verdict
from sonoquake_schemas.waveforms import Window

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

BEFORE_S = 10.0
AFTER_S = 30.0
"""The window of a station event when there is no model."""
MAX_WAITING_BYTES = 128 * 2**20


def verdict_on(model: Model, window: Window, onset: float) -> Verdict | None:
    """The verdict on a trigger; none for a window that is too short or holds no signal."""
    try:
        return model.classify(window, onset)
    except InputError:
        return None


class Classing:
    def __init__(self, model: Model | None, report: Callable[[str, str], None]) -> None:
        self.model = model
        self.defer = False
        self.unclassed = 0
        """Station events that left without a class, because too many were waiting."""
        self._report = report
        self._waiting: deque[tuple[Window, Pick, Detection, float]] = deque()
        self._waiting_bytes = 0

    @property
    def before_s(self) -> float:
        return self.model.before_s if self.model else BEFORE_S

    @property
    def after_s(self) -> float:
        return self.model.after_s if self.model else AFTER_S

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def oldest_waiting(self) -> float:
        return min((at for *_, at in self._waiting), default=math.inf)

    def submit(self, window: Window, pick: Pick, detection: Detection, at: float) -> list[Change]:
        if not (self.defer and self.model) or detection.verdict:
            return self._complete(window, pick, detection, at, self.model)
        if self._waiting_bytes + window.samples.nbytes > MAX_WAITING_BYTES:
            self.unclassed += 1
            return self._complete(window, pick, detection, at, None)
        self._waiting.append((window, pick, detection, at))
        self._waiting_bytes += window.samples.nbytes
        return []

    def catch_up(self, count: int) -> list[Change]:
        """Classify up to `count` of the waiting station events, oldest first."""
        changes = []
        for _ in range(min(count, len(self._waiting))):
            window, pick, detection, at = self._waiting.popleft()
            self._waiting_bytes -= window.samples.nbytes
            changes += self._complete(window, pick, detection, at, self.model)
        return changes

    def _complete(
        self, window: Window, pick: Pick, detection: Detection, at: float, model: Model | None
    ) -> list[Change]:
        event, verdict = measure(window, pick), detection.verdict
        if model and not verdict:
            try:
                verdict = verdict_on(model, window, pick.time)
            except Exception as error:
                self._report(pick.seed_id, f"a window could not be classified ({error!r})")
        if verdict or detection.details or detection.end:
            duration_s = (
                round(detection.end - pick.time, 2) if detection.end and detection.verdict else event.duration_s
            )
            event = replace(event, verdict=verdict, details=detection.details, duration_s=max(duration_s, 0.0))
        changes = [Change("add", event, at)]
        if verdict:
            changes.append(Change("revise", replace(pick, verdict=replace(verdict, evidence={})), at))
        return changes
