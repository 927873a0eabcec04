"""The sensors' buffers as the network sees them: only up to its clock, so that results do not depend on packets."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence

from sonoquake.engine.channels import Channel
from sonoquake.engine.runs import Run
from sonoquake.engine.sensors import Sensor
from sonoquake.engine.stations import StationStage
from sonoquake_schemas.sensors import sensor_key
from sonoquake_schemas.waveforms import Window

_WARM_UP_S = 3.0
_MOST_HEALTH_CHANGES = 32


class Buffers:
    def __init__(self, stage: StationStage, buffer_s: float) -> None:
        self.now = -math.inf
        self._stage, self._buffer_s = stage, buffer_s
        self._names: list[str] = []
        self._named_channels = 0
        self._health: dict[str, list[tuple[float, bool]]] = {}

    def sensors(self) -> Sequence[str]:
        if self._named_channels != len(self._stage.channels):
            self._named_channels = len(self._stage.channels)
            self._names = sorted(sensor.seed_id for sensor in self._stage.sensors.values())
        return self._names

    def window(self, seed_id: str, start: float, end: float, around: float | None = None) -> Window | None:
        if found := self._find(seed_id, start, end, around):
            sensor, channel, run, low, high = found
            return sensor.window(channel, run, low, high, (low + high) / 2 if around is None else around)
        return None

    def vertical(self, seed_id: str, start: float, end: float) -> Window | None:
        if not (found := self._find(seed_id, start, end, None)):
            return None
        _, channel, run, low, high = found
        grid = run.grid
        first, last = max(grid.index(low), run.base), grid.index(high)
        bridged = tuple([(grid.time(a), grid.time(b)) for a, b in run.bridged if a < last and b > first])
        samples = run.samples(first, last)[None]
        return Window((channel.seed_id,), grid.time(first), grid.rate_hz, samples, bridged) if last > first else None

    def _find(
        self, seed_id: str, start: float, end: float, around: float | None
    ) -> tuple[Sensor, Channel, Run, float, float] | None:
        sensor = self._stage.sensors.get(sensor_key(seed_id))
        start, end = max(start, self.now - self._buffer_s), min(end, self.now)
        for channel in sensor.channels if sensor else ():
            spans = [(max(start, run.start_time), min(end, run.sound_time), run) for run in channel.runs]
            spans = [span for span in spans if span[0] < span[1] and (around is None or span[0] <= around < span[1])]
            if sensor and spans:
                low, high, run = max(spans, key=lambda span: span[1] - span[0])
                return sensor, channel, run, low, high
        return None

    def alive(self, seed_id: str, time: float) -> bool:
        sensor = self._stage.sensors.get(sensor_key(seed_id))
        if sensor is None or sensor.seed_id in self._stage.banks.deaf or self.sick(seed_id, time):
            return False
        time = min(time, self.now)
        for run in sensor.channels[0].runs:
            index = run.grid.index(time)
            if run.first + _WARM_UP_S * run.grid.rate_hz <= index <= run.sound:
                return not any(first <= index < last for first, last in run.bridged)
        return False

    def sick(self, seed_id: str, time: float) -> bool:
        changes = self._health.get(sensor_key(seed_id)) if self._health else None
        if not changes:
            return False
        place = bisect.bisect_right(changes, (time, True))
        return place > 0 and changes[place - 1][1]

    def set_sick(self, seed_id: str, time: float, sick: bool) -> None:
        if self.sick(seed_id, time) != sick:
            changes = self._health.setdefault(sensor_key(seed_id), [])
            bisect.insort(changes, (time, sick))
            del changes[:-_MOST_HEALTH_CHANGES]
