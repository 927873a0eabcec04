"""Tremor as episodes: a level that stays well above the usual one, on a good part of the stations.

The usual level of a sensor follows the median of its quiet minutes over hours, and nearly stands still during tremor.
An earthquake's coda is told from tremor because it decays, and a swarm because its events are located.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from sonoquake.monitor.meter import MINUTE_S
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event, Notice
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.times import format_time

TREMOR = "tremor"

_STATION_SHARE = 0.4
_LEARNING_MINUTES = 5
_FOLLOW, _CREEP = 0.01, 0.0002
"""The largest change of the usual level's logarithm in a minute, outside and inside tremor."""
_STAYS = 0.7
_QUIET_MINUTES = 3
_MOST_DECAY = 4.0
_EVENTS_A_MINUTE = 0.5
_STANDS_OUT_SNR = 20.0
"""A pick's peak over the RMS before it. Plain noise has about 3."""


@dataclass
class _State:
    """`usual` holds each sensor's level as a logarithm, and its minutes; `raised` the ratios of the last minutes."""

    minute: float = 0.0
    usual: dict[str, list[float]] = field(default_factory=dict)
    raised: list[float] = field(default_factory=list)
    start: float | None = None
    last_raised: float = 0.0
    peak: float = 0.0
    stations: list[str] = field(default_factory=list)


class Tremor:
    def __init__(self, settings: Settings, located: Callable[[float, float], int], state: Any = None) -> None:
        """`located` counts the located events between two times."""
        self._instance, self._settings, self._located = settings.instance, settings.monitor, located
        self._minutes = math.ceil(self._settings.tremor_s / MINUTE_S)
        self._state = _State(**state or {"minute": -1e18})

    def state(self) -> dict[str, Any]:
        return asdict(self._state)

    @property
    def episode(self) -> Notice | None:
        """The one that is going on."""
        return None if self._state.start is None else self._notice(self._state.start, None)

    def take(self, minute: float, floors: Mapping[str, float]) -> Notice | None:
        """Takes the sustained level of each sensor in one minute. Returns an episode that has begun or ended."""
        state, settings = self._state, self._settings
        if minute <= state.minute or not settings.tremor_ratio:
            return None
        if minute > state.minute + _QUIET_MINUTES * MINUTE_S:
            state.raised = []
        state.minute = minute
        least = settings.tremor_ratio * (1 if state.start is None else _STAYS)
        ratios = self._ratios(floors, least)
        ratio = sorted(ratios.values())[-math.ceil(_STATION_SHARE * len(ratios))] if ratios else 0.0
        if ratio < least:
            state.raised = []
            if state.start is None or minute < state.last_raised + _QUIET_MINUTES * MINUTE_S:
                return None
            ended, state.start = self._notice(state.start, state.last_raised + MINUTE_S), None
            return ended
        state.raised, state.last_raised = [*state.raised[1 - self._minutes :], ratio], minute
        trembling = {station for station, own in ratios.items() if own >= least}
        if state.start is not None:
            state.peak, state.stations = max(state.peak, ratio), sorted({*state.stations, *trembling})
            return None
        start = minute - (self._minutes - 1) * MINUTE_S
        if len(state.raised) < self._minutes or max(state.raised) > _MOST_DECAY * ratio:
            return None
        if self._located(start, minute + MINUTE_S) > _EVENTS_A_MINUTE * self._minutes:
            return None
        state.start, state.peak, state.stations = start, max(state.raised), sorted(trembling)
        return self.episode

    def _ratios(self, floors: Mapping[str, float], least: float) -> dict[str, float]:
        """Each watched station's level over its usual one, which learns from it."""
        patterns = self._settings.tremor_stations or ["*"]
        ratios: dict[str, float] = {}
        for seed_id, floor in sorted(floors.items()):
            if not any(fnmatchcase(station_of(seed_id), pattern) for pattern in patterns):
                continue
            usual = self._state.usual.setdefault(seed_id, [math.log(floor), 0])
            excess = math.log(floor) - usual[0]
            usual[1] += 1
            learning = usual[1] <= _LEARNING_MINUTES
            step = _CREEP if excess > math.log(least) and not learning else max(_FOLLOW, 1 / usual[1])
            usual[0] += min(excess, 0) if learning else max(min(excess, step), -max(step, -excess / 10))
            if not learning:
                ratios[station_of(seed_id)] = max(math.exp(min(excess, 50)), ratios.get(station_of(seed_id), 0.0))
        return ratios

    def _notice(self, start: float, end: float | None) -> Notice:
        state = self._state
        span = f"since {format_time(start)[:16]}Z" if end is None else f"for {(end - start) / 60:.0f} minutes"
        text = f"Tremor {span} at {', '.join(state.stations[:10])}, up to {state.peak:.1f} times the usual level."
        data = {"stations": state.stations, "peak_ratio": round(state.peak, 1)}
        return Notice(f"{self._instance}-tremor-{start:.0f}", start, TREMOR, text, "", "info", end, data)


def is_part_of(event: Event, episode: Notice) -> bool:
    """Whether an event is only a swell of the tremor: not located, and not far above it."""
    inside = episode.time - MINUTE_S <= event.time <= (math.inf if episode.end is None else episode.end)
    if not inside or event.scope not in ("station", "coincidence") or event.reviewed or event.host_id:
        return False
    trembling = any(station_of(pick.seed_id) in episode.data["stations"] for pick in event.picks)
    return trembling and all((pick.snr or 0) < _STANDS_OUT_SNR for pick in event.picks)
