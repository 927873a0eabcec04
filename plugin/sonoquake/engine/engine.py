"""The engine: packets in, changes out. Files, archives and live feeds all pass through it, driven by data time."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from sonoquake.detectors.base import Context
from sonoquake.engine.buffers import Buffers
from sonoquake.engine.clock import Leader
from sonoquake.engine.lanes import FLAT_S
from sonoquake.engine.sensors import Sensor
from sonoquake.engine.stations import StationStage
from sonoquake.engine.ticks import Ticks
from sonoquake.engine.views import Watcher
from sonoquake.network.stage import Network
from sonoquake_schemas.records import Change
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer, Stations
from sonoquake_schemas.waveforms import Example, Packet

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

SILENT_S = 600.0
"""A sensor that delivers nothing for this long, or for four times `max_lateness_s`, has its work finished."""
_SWEEP_EVERY_S = 60.0
_FAR_FUTURE_S = 86400.0
"""Picks this far ahead of the network come from a wrong clock. They are reported, but wait for no event."""


class Engine:
    """`clock` is the data time that events have reached. It trails the data by `lag_s`."""

    def __init__(
        self,
        settings: Settings,
        stations: Stations | None = None,
        layers: Sequence[Layer] = (),
        model: Model | None = None,
        templates: Sequence[Example] = (),
        watchers: Sequence[Watcher] = (),
    ) -> None:
        known = Stations() if stations is None else stations
        context = Context(model=model, templates=templates)
        self.stage = StationStage(settings, known, context, detect=settings.mode == "detect")
        self.buffers = Buffers(self.stage, settings.buffer_s)
        self.clock = -math.inf
        self.lag_s = max(settings.max_lateness_s, settings.bridge_gap_s) + FLAT_S + 1
        self._ticks = Ticks(
            settings,
            self.stage,
            self.buffers,
            lambda: Network(settings, known, tuple(layers), self.buffers, self.stage.picker),
            watchers,
        )
        self._leader = Leader(round_s=self.lag_s)
        self._silent_s = max(SILENT_S, 4 * settings.max_lateness_s)
        self._swept = self._newest = -math.inf

    @property
    def memory_s(self) -> float:
        """How much earlier data it takes to make the same results as an unbroken run."""
        return self.stage.banks.memory_s + self._ticks.network.memory_s

    @property
    def foresight_s(self) -> float:
        """How much later data can still change a result."""
        return self.stage.reach_s + self._ticks.network.memory_s + self.lag_s

    @property
    def settled(self) -> float:
        """The data time up to which every result has been reported."""
        return min(self.clock, self.stage.classing.oldest_waiting() - 1)

    def feed(self, packets: Iterable[Packet], until: float | None = None) -> list[Change]:
        """Take packets in any order. A source that has now delivered everything before a time says so with `until`."""
        return [*self.feed_stations(packets, until), *self.feed_network()]

    def feed_stations(self, packets: Iterable[Packet], until: float | None = None) -> list[Change]:
        """The first half of `feed`, which yields the picks."""
        delivered = self.stage.take(packets)
        sensors: Iterable[Sensor] = delivered
        if until is not None:
            sensors = self.stage.busy_sensors()
            self.stage.settle(sensors, until)
            self.clock = max(self.clock, until - self.lag_s)
        elif delivered:
            self.clock = max(self.clock, self._leader.update(delivered) - self.lag_s)
        for sensor in delivered:
            sensor.heard_at = max(self.clock, sensor.newest)
            if until is None:
                sensor.complete_until = -math.inf
        return self._queued(self.stage.work(sensors))

    def feed_network(self) -> list[Change]:
        """The second half of `feed`, which yields the events."""
        changes = self._ticks.advance(self.clock)
        if self.clock >= self._swept + _SWEEP_EVERY_S or self._is_time_to_check_the_clock():
            changes += self._sweep()
        return changes

    def catch_up(self, count: int) -> list[Change]:
        """Classify some of the station events that `stage.classing.defer` has held back."""
        return self._queued(self.stage.classing.catch_up(count))

    def stop_waiting(self) -> list[Change]:
        """Nothing has come for longer than any channel may lag, so let events reach the end of the data."""
        heard = [sensor.newest for sensor in self.stage.busy_sensors() if sensor.heard_at >= self.clock]
        if heard:
            self.clock = max(self.clock, statistics.median_low(heard) - FLAT_S)
        return self._ticks.advance(self.clock)

    def finish(self) -> list[Change]:
        """The data has ended: complete all work with what there is."""
        sensors = self.stage.busy_sensors()
        self.stage.settle(sensors, math.inf)
        changes = self.stage.work(sensors) + self.stage.classing.catch_up(self.stage.classing.waiting)
        self._ticks.queue(changes)
        end = max([self.clock, *(sensor.newest for sensor in sensors)])
        return changes + self._ticks.finish(end) if math.isfinite(end) else changes

    def _queued(self, changes: list[Change]) -> list[Change]:
        horizon = self.clock + _FAR_FUTURE_S if math.isfinite(self.clock) else math.inf
        self._ticks.queue(change for change in changes if change.at <= horizon)
        return changes

    def _is_time_to_check_the_clock(self) -> bool:
        """Data keeps coming from long before the clock."""
        lead = self._leader.time
        if lead < self.clock - self._silent_s and abs(lead - self._newest) >= _SWEEP_EVERY_S:
            self._newest = lead
            return True
        return False

    def _sweep(self) -> list[Change]:
        """Finish the sensors that have gone silent, free old samples, and set back a clock that most sensors deny."""
        self._swept = self.clock
        busy = self.stage.busy_sensors()
        silent = [sensor for sensor in busy if sensor.heard_at < self.clock - self._silent_s]
        self.stage.settle(silent, math.inf)
        changes = self._queued(self.stage.work(silent))
        for sensor in busy:
            reached = math.inf if sensor.complete_until == math.inf else min(self.clock, sensor.newest)
            for channel in sensor.channels:
                channel.forget(reached - self.stage.policy.keep_s)
        heard = [sensor for sensor in busy if sensor.complete_until == -math.inf]
        if heard and (usual := statistics.median_high(s.newest for s in heard)) < self.clock - self._silent_s:
            changes += self._ticks.finish(self.clock)
            self.clock = self._swept = usual - self.lag_s
            for sensor in heard:
                sensor.heard_at = self.clock
        return changes
