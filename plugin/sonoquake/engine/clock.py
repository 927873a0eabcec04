"""The network's time, from the data alone.

It follows the median of the sensors that are delivering, so neither a late station, a dead one nor one whose clock
runs in the future moves it.
"""

from __future__ import annotations

import math
import statistics

from sonoquake.engine.sensors import Sensor


class Leader:
    """A round ends when any sensor has delivered `round_s` of data. Sensors silent for a whole round do not count."""

    def __init__(self, round_s: float) -> None:
        self.time = -math.inf
        self._round_s = round_s
        self._delivered: dict[Sensor, float] = {}
        self._newest: dict[Sensor, float] = {}

    def update(self, delivered: dict[Sensor, float]) -> float:
        """Takes the seconds of data that each sensor has just delivered, and returns the leading time."""
        over = False
        for sensor, seconds in delivered.items():
            self._newest[sensor] = sensor.newest
            self._delivered[sensor] = total = self._delivered.get(sensor, 0.0) + seconds
            over = over or total >= self._round_s
        self.time = statistics.median_low(self._newest.values())
        if over:
            self._newest = {sensor: self._newest[sensor] for sensor in self._delivered}
            self._delivered = {}
        return self.time
