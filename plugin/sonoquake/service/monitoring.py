"""What a live run watches beside its events: tremor, health, the archive, and the causes of alerts."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from sonoquake.engine.engine import Engine
from sonoquake.learning.families import NEW_FAMILY
from sonoquake.monitor.alerts import Alerts
from sonoquake.monitor.meter import NOISE
from sonoquake.monitor.tremor import TREMOR
from sonoquake.service.archiver import Archiver
from sonoquake.service.episodes import Episodes
from sonoquake.service.health import HEALTH, last_sound, snapshot
from sonoquake_adapters.ports import Host
from sonoquake_adapters.store import EventFilter, Store
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.settings import Settings

_CHECK_EVERY_S = 20.0
_FIRST_DATA_S = 60.0
_BACKFILL_AGE_S, _BACKFILL_SPEED = 600.0, 2.0
_PLAYBACK_AGE_S = 7 * 86400.0
_FAMILY_RESTS_S = 6 * 3600.0
_LOST, _LISTED = "stations-lost", 20

Cause = tuple[str, str, str]


class Monitoring:
    """Alerts go by data time, which runs on with the wall clock while no data comes."""

    def __init__(
        self,
        settings: Settings,
        store: Store,
        engine: Engine,
        host: Host,
        since: float | None,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self._settings, self._store, self._engine, self._host, self._wall = settings.monitor, store, engine, host, wall
        state = store.get("monitoring", {})
        self._episodes, self._alerts = Episodes(settings, store, state), Alerts(settings, state.get("alerts"))
        self._archiver = Archiver(settings, store, engine, host.fetch, since)
        self._is_wanted = lambda station: settings.binding(station).enabled
        self._noise: dict[str, Notice] = {}
        self._rsam: dict[str, deque[float]] = {}
        self._sound_at: dict[str, float] = state.get("sound_at", {})
        self._clock, self._moved_at = engine.clock, wall()
        self._checked = -math.inf, wall()
        self._noted_at = -math.inf
        self._least_delay_s = math.inf

    def measure(self, changes: list[Change]) -> list[Change]:
        """Takes in the noise measurements of a round. Only the complete ones are passed on to be stored."""
        passed = []
        for change in changes:
            notice = change.item
            if isinstance(notice, Notice) and notice.kind == NOISE:
                self._episodes.note(notice, minutes=1)
                self._noise[notice.subject] = notice
                if rsam := notice.data["rsam"][-1]:
                    self._rsam.setdefault(notice.subject, deque(maxlen=10)).append(rsam)
                if "psd_db" not in notice.data:
                    continue
            elif isinstance(notice, Notice) and notice.kind == NEW_FAMILY:
                change = replace(change, item=replace(notice, level="info"))  # its alert comes from `_causes`
            passed.append(change)
        return passed

    def admit(self, changes: list[Change]) -> list[Change]:
        admitted = [kept for change in changes if (kept := self._episodes.admit(change))]
        self._archiver.note(admitted)
        return admitted

    def step(self, ended: bool = False) -> tuple[list[Change], dict[str, Any]]:
        """Call once the round is stored. Returns new changes, and the notes to be stored with them."""
        clock, wall = self._engine.clock, self._wall()
        if clock != self._clock:
            self._clock, self._moved_at = clock, wall
        now = (clock + wall - self._moved_at) if math.isfinite(clock) else wall
        changes = self._episodes.step()
        self._archiver.note(changes)
        self._archiver.step(clock if self._host.feed else wall, ended)
        checked, checked_wall = self._checked
        if not changes and not ended and abs(now - checked) < _CHECK_EVERY_S:
            return [], {}
        self._checked = now, wall
        fast = abs(now - checked) > _BACKFILL_SPEED * (wall - checked_wall)
        backfill = (fast or ended) and wall - now > _BACKFILL_AGE_S and not self._host.replay
        if not backfill and (math.isfinite(clock) or wall - self._moved_at > _FIRST_DATA_S):
            causes = {(kind, subject): text for kind, subject, text in self._causes(now, wall)}
            changes += [Change("add", notice, now) for notice in self._alerts.step(now, causes)]
        notes: dict[str, Any] = {}
        if wall - self._noted_at >= _CHECK_EVERY_S / 2 or ended:
            self._noted_at = wall
            self._store.forget_notices(NOISE, now - self._settings.keep_days * 86400 if math.isfinite(clock) else -1e18)
            notes[HEALTH] = snapshot(self._engine, self._noise, wall)
        state = {"version": 1, "alerts": self._alerts.state(), "sound_at": self._sound_at}
        return changes, notes | {"monitoring": self._episodes.state() | state}

    def _causes(self, now: float, wall: float) -> Iterator[Cause]:
        settings = self._settings
        for label, most in settings.event_rates.items():
            count = self._store.count(now - 3600, now, EventFilter(labels=None if label == "*" else [label]))
            if count >= most:
                yield (
                    "event-rate",
                    label,
                    f"{count} events{'' if label == '*' else f' of the class {label}'} in an hour.",
                )
        for seed_id, minutes in self._rsam.items():
            level = next((v for p, v in settings.rsam_levels.items() if fnmatchcase(station_of(seed_id), p)), math.inf)
            notice, rsam = self._noise[seed_id], sum(minutes) / 10
            if rsam >= level and now - (notice.end or now) < 600:
                yield "rsam", seed_id, f"RSAM at {seed_id} is {rsam:.3g} {notice.data['unit']}, above {level:g}."
        if episode := self._episodes.tremor.episode:
            yield f"{TREMOR}-start", "", episode.text
        for family in self._store.notices(NEW_FAMILY, now - _FAMILY_RESTS_S):
            if family.level == "info":
                yield NEW_FAMILY, family.id, family.text
        if trouble := self._archiver.trouble():
            yield "disk", "", trouble
        yield from self._lost(now)
        yield from self._lagging(wall)

    def _lost(self, now: float) -> Iterator[Cause]:
        """Stations that fall silent together share one alert, which lasts until all of them are back."""
        heard: dict[str, float] = {}
        for seed_id, (channel, _) in self._engine.stage.channels.items():
            station = station_of(seed_id)
            heard[station] = max(last_sound(channel), heard.get(station, self._sound_at.get(station, -math.inf)))
        self._sound_at |= {station: min(at, now) for station, at in heard.items() if at > -math.inf}
        limit_s = self._settings.lost_s or math.inf
        bound = {station: at for station, at in self._sound_at.items() if self._is_wanted(station)}
        lost = {station for station, at in bound.items() if now - at >= limit_s}
        for subject in self._alerts.subjects(_LOST):
            if still := lost & set(subject.split()):
                lost -= still
                yield _LOST, subject, ""
        if lost:
            names = sorted(lost)
            listed = ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")
            yield _LOST, " ".join(names), f"No sound data for {limit_s / 60:.0f} minutes from {listed}."

    def _lagging(self, wall: float) -> Iterator[Cause]:
        """Old data that is played back lags only by the ground that it loses."""
        delay_s = wall - self._engine.clock - self._engine.lag_s
        if self._host.replay or not self._settings.lag_s or not math.isfinite(delay_s):
            return
        self._least_delay_s = min(self._least_delay_s, delay_s)
        lag_s = delay_s - (self._least_delay_s if delay_s > _PLAYBACK_AGE_S else 0)
        if lag_s >= self._settings.lag_s:
            yield "lagging", "", f"The module is {lag_s:.0f} s behind the wall clock: it is slow, or no data comes."
