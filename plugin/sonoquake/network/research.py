"""After a location, the silent stations are searched again at the predicted times (Joswig 1993, re-evaluation)."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.context import Context
from sonoquake.network.geodesy import frame_at
from sonoquake.network.origins import PHASES
from sonoquake.network.solver import Solution
from sonoquake.network.traveltime import Array
from sonoquake_schemas.records import Pick

_MOST_SEARCHES = 10
_MOST_FAILURES = 3  # in a row, going outward
_ENOUGH_PICKS = 16  # more would hardly change the location; only the nearest stations are then searched
_SAME_ONSET_S = 0.3


class Research:
    def __init__(self, context: Context) -> None:
        self._settings, self._sites, self._pool = context.settings.network, context.sites, context.pool
        self._travel, self._data, self._picker = context.travel, context.waveforms, context.picker

    def distances_km(self, solution: Solution) -> Array:
        point = frame_at(solution.source[c.LATITUDE], solution.source[c.LONGITUDE])[0]
        return np.linalg.norm(self._sites.table[:, :3] - point, axis=1)

    def working(self, solution: Solution, now: float) -> list[tuple[float, int]]:
        """The distances and sites of the stations that could have seen the event, nearest first."""
        distances, alive = self.distances_km(solution), self._sites.alive(min(solution.time + 5, now))
        near = np.flatnonzero(alive & (distances <= self._settings.max_distance_km)).tolist()
        return sorted(zip(distances[near].tolist(), near, strict=True), key=lambda n: (n[0], self._sites.names[n[1]]))

    def picks(self, solution: Solution, phase: int, now: float) -> Iterator[tuple[int, Pick]]:
        """The sites and new picks of one phase, nearest first."""
        have = {int(site) for site, own in solution.picks[:, [c.SITE, c.PHASE]].tolist() if own == phase}
        near = self.working(solution, now)[: 4 if len(solution.picks) >= _ENOUGH_PICKS else None]
        failures = 0
        for distance_km, site in [one for one in near if one[1] not in have][:_MOST_SEARCHES]:
            pick = self._search(solution, site, phase, distance_km, now)
            failures = 0 if pick else failures + 1
            if pick:
                yield site, pick
            elif failures == _MOST_FAILURES:
                return

    def _search(self, solution: Solution, site: int, phase: int, distance_km: float, now: float) -> Pick | None:
        row, settings = self._sites.table[site], self._settings
        times = [self._travel.time(one, distance_km, solution.source[c.DEPTH], row[c.SENSOR_KM]) for one in range(2)]
        time = float(solution.time + times[phase] + row[c.CORRECTION + phase])
        error_s = math.hypot(
            settings.time_error_s * (c.S_ERROR if phase else 1), settings.velocity_error * times[phase]
        )
        tolerance_s = min(3 * error_s, 2.0, max((times[1] - times[0]) / 2, 0.1))
        end = time + tolerance_s + self._picker.looks_s[0]
        if time + tolerance_s > now:
            return None
        for sensor in self._sites.sensors[site]:
            window = self._data.alive(sensor, time) and self._data.window(
                sensor, time - self._picker.before_s, end, time
            )
            if window and (pick := self._picker.search(window, PHASES[phase], time, tolerance_s)):
                known = self._pool.between(pick.time - _SAME_ONSET_S, pick.time + _SAME_ONSET_S)[:, c.SITE]
                return None if site in known else replace(pick, method=f"{pick.method}-search")
        return None
