"""Groups unreviewed events that look alike on one sensor, so that each group can be named at once.

The description of an event and the leader algorithm (Hartigan 1975) are those of the live run's family alert.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.learning.families import likeness
from sonoquake.review.drawings.traces import thumbnail
from sonoquake.review.folder import Folder
from sonoquake.review.records import fetch_or_nothing
from sonoquake.service.cutting import first_p_picks
from sonoquake_adapters.examples import windows_from
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event, Pick
from sonoquake_schemas.waveforms import Window

RADII = {"usual": 30.0, "close": 20.0, "loose": 42.0}
MOST_EVENTS = 500

_BEFORE_S, _AFTER_S = 16.0, 61.0


@dataclass(frozen=True)
class _Member:
    event: Event
    onset: float
    window: Window | None
    point: NDArray[np.float64]


def families(folder: Folder, events: Sequence[Event], radius: float) -> list[dict[str, Any]]:
    """The groups of two or more, the largest first. Each event is judged on the busiest sensor that picked it."""
    picks = {event.id: first_p_picks(event) for event in events}
    busy = Counter(pick.seed_id for own in picks.values() for pick in own)
    groups: dict[str, list[list[_Member]]] = defaultdict(list)
    centres: dict[str, list[NDArray[np.float64]]] = defaultdict(list)
    for event in sorted(events, key=lambda event: event.time):
        pick = max(picks[event.id], key=lambda pick: (busy[pick.seed_id], pick.seed_id), default=None)
        if pick and (member := _member(folder, event, pick)):
            _join(member, groups[pick.seed_id], centres[pick.seed_id], radius)
    found = [(seed_id, group) for seed_id, own in groups.items() for group in own if len(group) > 1]
    return [_described(*family) for family in sorted(found, key=lambda family: -len(family[1]))]


def _member(folder: Folder, event: Event, pick: Pick) -> _Member | None:
    span = pick.time - _BEFORE_S, pick.time + _AFTER_S
    window = windows_from(fetch_or_nothing(folder.source(), [pick.seed_id], *span), pick.seed_id, *span)
    stored = folder.store.station_event(pick.id)
    point = stored.verdict.evidence.get("likeness") if stored and stored.verdict else None
    with suppress(InputError):
        point = point or (window and likeness(window, pick.time))
    return _Member(event, pick.time, window, np.array(point, float)) if point else None


def _join(member: _Member, groups: list[list[_Member]], centres: list[NDArray[np.float64]], radius: float) -> None:
    distances = np.linalg.norm(np.reshape(centres, (-1, len(member.point))) - member.point, axis=1)
    if distances.min(initial=np.inf) > radius:
        groups.append([member])
        centres.append(member.point)
    else:
        nearest = int(distances.argmin())
        groups[nearest].append(member)
        centres[nearest] = centres[nearest] + (member.point - centres[nearest]) / len(groups[nearest])


def _described(seed_id: str, group: Sequence[_Member]) -> dict[str, Any]:
    length_s = float(np.clip(1.5 * np.median([member.event.duration_s or 20.0 for member in group]), 6.0, 60.0))
    members = [
        {
            "id": member.event.id,
            "time": member.event.time,
            "label": member.event.verdict.label if member.event.verdict else "",
            "plot": thumbnail(member.window, member.onset, length_s) if member.window else "",
        }
        for member in group
    ]
    return {"seed_id": seed_id, "length_s": round(length_s), "members": members}
