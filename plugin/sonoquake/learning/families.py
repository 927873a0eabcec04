"""Groups the unknown events of a run into families, and raises a notice when one grows.

Each unknown station event carries a short description of its spectrum and envelope. It joins the nearest family
of its own sensor, or founds one (the leader algorithm, Hartigan 1975).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from sonoquake.classifiers.auto.bands import Bands, Table
from sonoquake.classifiers.auto.features import sketch
from sonoquake_schemas.ids import digest
from sonoquake_schemas.records import UNKNOWN, Change, Notice, StationEvent
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Window

if TYPE_CHECKING:
    from sonoquake.engine.views import Waveforms
    from sonoquake_schemas.settings import Settings

NEW_FAMILY = "new-family"

_BANDS = Bands()
_RADIUS = 45.0  # events of one volcanic class lie 25 to 45 from its centre, and those of others over 50
_MOST_FAMILIES = 50  # of one sensor
_MOST_MEMBERS = 200
_SAME_EVENT_S = 10.0
_LISTED = 20


def likeness(window: Window, onset: float) -> list[int]:
    """A few small numbers that are close for records that look alike. They do not depend on the model."""
    return np.round(100 * sketch(_BANDS.vertical(window, onset))).astype(int).tolist()


@dataclass
class _Family:
    centre: Table
    members: list[StationEvent] = field(default_factory=list)
    notice_id: str = ""
    since: float = 0.0
    count: int = 0
    announced: int = 0
    echo: bool = False
    """Another sensor has announced the same events."""


class FamilyWatcher:
    """Raises a notice when a family reaches `learning.family_size`, and revises it each time the family doubles."""

    period_s = 60.0

    def __init__(self, settings: Settings) -> None:
        self._instance = settings.instance
        self._size = settings.learning.family_size
        self.memory_s = settings.learning.family_hours * 3600
        self._families: dict[str, list[_Family]] = {}
        self._swept = -math.inf

    def step(self, now: float, waveforms: Waveforms | None, changes: Sequence[Change]) -> list[Change]:
        return self.take(now, (c.item for c in changes if c.action == "add" and isinstance(c.item, StationEvent)))

    def take(self, now: float, events: Iterable[StationEvent]) -> list[Change]:
        """Station events in order of time. After a restart, those of the last `memory_s` restore the families."""
        raised = []
        for event in events:
            verdict = event.verdict
            if self._size and verdict and verdict.label == UNKNOWN and "likeness" in verdict.evidence:
                family = self._join(event, np.array(verdict.evidence["likeness"], float))
                raised += self._announce(family, now) if family else []
        if now - self._swept > self.memory_s:
            self._swept = now
            for seed_id in list(self._families):
                self._forget(seed_id, now - self.memory_s)
        return raised

    def _forget(self, seed_id: str, time: float) -> None:
        families = self._families.pop(seed_id, [])
        for family in families:
            family.members = [member for member in family.members if member.time > time - self.memory_s]
        if living := [family for family in families if family.members]:
            self._families[seed_id] = living

    def _join(self, event: StationEvent, point: Table) -> _Family | None:
        """The family that has grown; none if the event is a second trigger within one of its members."""
        self._forget(event.seed_id, event.time)
        families = self._families.setdefault(event.seed_id, [])
        if any(abs(event.time - family.members[-1].time) < _SAME_EVENT_S for family in families):
            return None
        distances = [float(np.linalg.norm(family.centre - point)) for family in families]
        if distances and min(distances) <= _RADIUS:
            family = families[int(np.argmin(distances))]
        else:
            if len(families) >= _MOST_FAMILIES:
                del families[min(range(len(families)), key=lambda i: (len(families[i].members), i))]
            families.append(family := _Family(point))
        family.members = [*family.members[1 - max(_MOST_MEMBERS, self._size) :], _without_verdict(event)]
        family.centre = family.centre + (point - family.centre) / len(family.members)
        family.count = family.count + 1 if family.announced else len(family.members)
        return family

    def _announce(self, family: _Family, now: float) -> list[Change]:
        if family.echo or family.count < max(self._size, 2 * family.announced):
            return []
        first, last, is_new = family.members[0], family.members[-1], not family.announced
        family.announced = family.count
        if is_new:
            family.echo = any(
                _same_events(family, other) for own in self._families.values() for other in own if other.notice_id
            )
            if family.echo:
                return []
            family.notice_id, family.since = f"{self._instance}-family-{digest(first.id)}", first.time
        frequency_hz = float(np.median([member.dominant_hz for member in family.members]))
        duration_s = float(np.median([member.duration_s for member in family.members]))
        text = (
            f"A new family at {first.seed_id}: {family.count} events like each other and unlike any class since"
            f" {format_time(family.since)[:16]}Z, near {frequency_hz:.1f} Hz and {duration_s:.1f} s long."
        )
        data = {"count": family.count, "dominant_hz": round(frequency_hz, 2), "duration_s": round(duration_s, 1)}
        data_of_members = {"since": family.since, "picks": [member.id for member in family.members[-_LISTED:]]}
        notice = Notice(
            family.notice_id, last.time, NEW_FAMILY, text, first.seed_id, "warning", data=data | data_of_members
        )
        return [Change("add" if is_new else "revise", notice, now)]


def _without_verdict(event: StationEvent) -> StationEvent:
    return replace(event, verdict=None, details={})


def _same_events(family: _Family, other: _Family) -> bool:
    times = np.array([member.time for member in other.members])
    shared = sum(np.abs(times - member.time).min() < _SAME_EVENT_S for member in family.members)
    return bool(2 * shared > len(family.members))
