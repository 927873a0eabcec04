"""The live service: a host's feed goes through the engine into the store, and from its outbox to the host's sinks."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from sonoquake.engine.views import Watcher
from sonoquake.learning.families import FamilyWatcher
from sonoquake.service.couriers import Couriers
from sonoquake.service.heap import settled_heap
from sonoquake.service.kept import keep_geometry
from sonoquake.service.monitoring import Monitoring
from sonoquake.service.overload import Overload
from sonoquake.service.pacing import Pacer
from sonoquake.service.resume import Position, Resumption
from sonoquake.service.retraining import Retrainer
from sonoquake.service.setup import build_engine, keep_settings, load_model
from sonoquake_adapters.alert_command import AlertCommand
from sonoquake_adapters.inventory import warn_of_missing_metadata
from sonoquake_adapters.ports import Host, Setup
from sonoquake_adapters.store import FILE_NAME, Store, StoreError
from sonoquake_schemas.atomic import make_folder
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event, Notice, Pick, Review

log = logging.getLogger(__name__)

_POLL_S = 0.2
_ROUND_S = 0.1
"""Rounds of work are at least this far apart, so that packets come in blocks."""
_POSITION_EVERY_S = 10.0
_HABITS_EVERY_S = 600.0
_CHORES_EVERY_S = 3.0
_STORE_RETRY_S = 2.0
_DRAIN_AT_END_S, _DRAIN_AT_STOP_S = 60.0, 1.5


def run_live(
    setup: Setup,
    host: Host,
    stop: threading.Event,
    beat: Callable[[], None] = lambda: None,
    announce: Callable[[Change], None] = lambda change: None,
) -> None:
    """Run until `stop` is set or the feed ends. `beat` is called after every round, `announce` with all that is new.

    When the host's set-up changes, the feed is closed and started again where it was.
    """
    if not setup.settings.state_dir:
        raise InputError("A live run needs a folder for its state: set state_dir.")
    with Store(make_folder(setup.settings.state_dir) / FILE_NAME, exclusive=True) as store:
        command = setup.settings.monitor.alert_command
        couriers = Couriers(store, [*host.sinks, *([AlertCommand(command)] if command else [])])
        ended = False
        try:
            following: Setup | None = setup
            while following:
                following = _Session(following, host, store, couriers, stop, announce).run(beat)
            ended = not stop.is_set()
        finally:
            couriers.close(_DRAIN_AT_END_S if ended else _DRAIN_AT_STOP_S)


class _Session:
    """A run with one set-up."""

    def __init__(
        self,
        setup: Setup,
        host: Host,
        store: Store,
        couriers: Couriers,
        stop: threading.Event,
        announce: Callable[[Change], None],
    ) -> None:
        self._setup, self._host, self._store, self._couriers = setup, host, store, couriers
        self._stop, self._announce = stop, announce
        settings = setup.settings
        keep_settings(store, settings)
        keep_geometry(store, setup)
        self._retrainer = Retrainer(setup, store, host.fetch)
        self._position = Position.stored(store)
        self._engine = engine = build_engine(setup, self._retrainer.model, self._watchers(), live=True)
        engine.stage.habits = store.get("habits", {}).get(self._habit_key(), {})
        self._overload = Overload(engine)
        self._monitoring = Monitoring(settings, store, engine, host, self._position.since if self._position else None)
        self._checked: set[str] = set()
        self._resumption = Resumption(self._position, store, engine) if self._position else None
        self._habits_at = self._position.clock if self._position else -math.inf
        self._follower = None
        if settings.mode == "classify":
            from sonoquake.service.follower import Follower

            if engine.stage.classing.model is None:
                log.warning("There is no model, so the host's events get no class: train one and set `model`.")
            self._follower = Follower(setup, engine, host.fetch)
            self._waiting = [_revived(kind, text) for kind, text in store.get("waiting", [])]
            self._follower.follow(self._waiting)

    @settled_heap()
    def run(self, beat: Callable[[], None]) -> Setup | None:
        """Returns the next set-up, or None when the run is over."""
        feed, position = self._host.feed, self._position
        if feed:
            feed.start(*((position.feed, position.since) if position else (None, None)))
        try:
            pacer = feed and Pacer(feed, self._setup.settings.max_lateness_s)
            heard_at = chores_at = time.monotonic()
            following = None
            while not self._stop.is_set():
                began = time.monotonic()
                packets = pacer.poll(_POLL_S) if pacer else []
                if packets is None:
                    self._finish()
                    return None
                working = time.monotonic()
                if packets:
                    heard_at = working
                    self._commit(self._sifted(self._engine.feed_stations(packets)))  # picks leave first
                    changes = self._engine.feed_network()
                else:
                    changes = self._engine.stop_waiting() if working - heard_at > self._engine.lag_s else []
                changes = self._sifted(changes) + self._follow()
                if not self._host.replay:  # files can wait
                    changes += self._overload.step(time.monotonic() - working)
                self._commit(self._monitoring.admit(changes), self._next_position())
                self._watch()
                beat()
                if working - chores_at > _CHORES_EVERY_S:
                    chores_at = working
                    if following := self._chores():
                        break
                if not (pacer and pacer.behind):
                    self._stop.wait(max(began + _ROUND_S - time.monotonic(), 0))
            self._habits_at = -math.inf
            self._commit([], self._next_position(every_s=0))
            return following
        finally:
            self._retrainer.close()
            if feed:
                feed.close()

    def _watchers(self) -> Sequence[Watcher]:
        families = FamilyWatcher(self._setup.settings)
        if position := self._position:
            known = self._store.iter_station_events(position.since - families.memory_s, position.since)
            families.take(position.since, known)
        return [families]

    def _sifted(self, changes: list[Change]) -> list[Change]:
        if self._resumption and self._resumption.over:
            self._resumption = None
        changes = self._monitoring.measure(changes)
        return self._resumption.sift(changes) if self._resumption else changes

    def _watch(self, ended: bool = False) -> None:
        if not (self._resumption and self._resumption.replaying):
            changes, notes = self._monitoring.step(ended)
            self._commit(changes, notes=notes)

    def _follow(self) -> list[Change]:
        """Take in what the host and its analysts have made."""
        try:
            items = self._host.events.poll() if self._host.events else []
        except OSError as error:
            log.warning("The host's events cannot be read: %s", error)
            items = []
        for item in items:
            if isinstance(item, Review):
                self._insist(partial(self._store.add_review, item, self._setup.settings))
        if self._follower is None:
            return []
        self._follower.follow(item for item in items if not isinstance(item, Review))
        return self._follower.step()

    def _next_position(self, every_s: float = _POSITION_EVERY_S) -> Position | None:
        engine, feed, last = self._engine, self._host.feed, self._position
        if feed is None or not math.isfinite(engine.clock) or (self._resumption and self._resumption.replaying):
            return None
        if last and abs(engine.settled - last.clock) < every_s:
            return None
        return Position.of(engine, feed)

    def _commit(
        self, changes: list[Change], position: Position | None = None, notes: dict[str, Any] | None = None
    ) -> None:
        """Store changes in one transaction with the position and with `notes`, the state that belongs to them."""
        notes = notes or {}
        if self._follower and (waiting := self._follower.waiting()) != self._waiting:
            self._waiting, notes["waiting"] = waiting, [[type(item).__name__, to_json(item)] for item in waiting]
        if position and abs(position.clock - self._habits_at) >= _HABITS_EVERY_S:
            self._habits_at, notes["habits"] = position.clock, {self._habit_key(): self._engine.stage.current_habits()}
        if not (changes or position or notes):
            return

        def write() -> list[Change]:
            with self._store.transaction():
                for key, value in notes.items():
                    self._store.put(key, value)
                return self._store.commit(changes, position and position.as_json())

        news = self._insist(write)
        self._position = position or self._position
        if news:
            self._couriers.wake()
        for change in news:
            if isinstance(change.item, Notice) and change.item.level != "data" and change.item.text:
                log.log(logging.INFO if change.item.level == "info" else logging.WARNING, "%s", change.item.text)
            self._announce(change)

    def _insist(self, write: Callable[[], Any]) -> Any:
        """While the disk is full the run waits, and the feed holds the data."""
        failing = False
        while True:
            try:
                result = write()
            except StoreError as error:
                if not failing:
                    log.error("%s The run waits until it can be written.", error)
                failing = True
                if self._stop.wait(_STORE_RETRY_S):
                    raise
                continue
            if failing:
                log.warning("%s can be written again.", self._store.path)
            return result

    def _chores(self) -> Setup | None:
        """Look at the metadata of new channels, and for a new model or set-up."""
        new = {name: pair[0].newest for name, pair in self._engine.stage.channels.items() if name not in self._checked}
        self._checked.update(new)
        warn_of_missing_metadata(self._setup.stations, {name: [(time, time)] for name, time in new.items()})
        try:
            if model := self._retrainer.poll():
                self._engine.stage.classing.model = model
            setup = self._host.metadata.reload() if self._host.metadata else None
            if setup:
                build_engine(setup, load_model(setup.settings))
        except (InputError, OSError) as error:
            log.error("The new set-up cannot be used, so the old one stays: %s", error)
            return None
        return setup

    def _finish(self) -> None:
        position = self._next_position(every_s=0)
        changes = self._sifted(self._engine.finish())
        if self._follower:
            changes += self._follow() + self._follower.step(everything=True)
        self._commit(self._monitoring.admit(changes), position)
        self._watch(ended=True)

    def _habit_key(self) -> str:
        """What detectors have learned holds only for the settings that they learned it with."""
        chosen = {"detector", "detector_parameters", "false_alarms_per_day"}
        return self._setup.settings.model_dump_json(
            include={**dict.fromkeys(chosen, True), "stations": {"__all__": chosen}}
        )


def _revived(kind: str, text: str) -> Pick | Event:
    return from_json(Pick, text) if kind == "Pick" else from_json(Event, text)
