"""Finds and improves single hypotheses, local or distant, on the picks of the pool."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.distant import SLOWEST_S_KM, TELESEISMIC_S_KM, refine_wave, search_wave
from sonoquake.network.evidence import Flags, refine
from sonoquake.network.pool import Pool
from sonoquake.network.search import nearby, search
from sonoquake.network.sites import Sites
from sonoquake.network.traveltime import Array, TravelTimes
from sonoquake_schemas.settings.network import NetworkSettings

_LAG_S = (4.0, 9.0)  # by then a picker has reported a P, and an S
_TENTATIVE = 6.0  # how far below the least score a candidate is kept
_SLACK = 7.0  # the search knows nothing of amplitudes, and its cells are coarse
_WAVE_BONUS = 1.0  # a plane wave has one unknown less than a source
_WAVE_SPAN_S = 200.0
_LEAST_APERTURE_KM = 8.0  # a smaller network cannot measure a slowness from picks
_GLITCH_S = 0.025
_STEEP = 0.08  # stations on such a slope may have a summit above them


@dataclass(slots=True)
class Solution:
    """`picks` are copies of rows of the pool, with their phases. `rival` is the score of the other kind of source."""

    source: Array
    limits: Array
    picks: Array
    score: float
    distant: bool = False
    rival: float = -math.inf

    @property
    def time(self) -> float:
        return float(self.source[c.ORIGIN_TIME])

    @property
    def slowness_s_km(self) -> float:
        return math.hypot(self.source[c.EASTWARD], self.source[c.NORTHWARD])

    @property
    def serials(self) -> list[int]:
        return self.picks[:, c.SERIAL].astype(np.int64).tolist()

    @property
    def looks_distant(self) -> bool:
        """Its onsets are of low frequency."""
        return bool((self.picks[:, c.AS_DISTANT] - self.picks[:, c.AS_P]).mean() > 0.6)

    @property
    def stations(self) -> int:
        return len(set(self.picks[:, c.SITE].tolist()))


def limits_for(settings: NetworkSettings, distances_km: Sequence[float], sensor_depths_km: Sequence[float]) -> Array:
    """The limits of a search among stations at these sorted distances from the first of them."""
    width = max(distances_km[-1], 0.1)
    spacing = max(distances_km[min(3, len(distances_km) - 1)], width / 4)
    relief = max(sensor_depths_km) - min(sensor_depths_km)
    top = min(min(sensor_depths_km) - (relief / 2 if relief > _STEEP * width else 0.0), 0.0)
    bottom = settings.max_depth_km or min(max(width, 30.0), 300.0)
    errors = settings.time_error_s, settings.velocity_error
    usual = min(top + max(width / 2, 1.0), 8.0, bottom)
    return np.array([settings.max_distance_km, top, bottom, usual, spacing, *errors, *_LAG_S, _few(len(distances_km))])


class Solver:
    def __init__(self, settings: NetworkSettings, sites: Sites, pool: Pool, travel: TravelTimes) -> None:
        self._settings, self._sites, self._pool, self._travel = settings, sites, pool, travel
        self._slowness = np.array([travel.time(phase, 10.0, 0.0) / 10.0 for phase in range(2)])
        self.least = settings.min_score - _TENTATIVE
        """The score of a candidate. Until it reaches `min_score`, it is only worth a second search."""
        self.span_s = travel.time(1, settings.max_distance_km, 5.0) + 10
        """How long after its origin an event can have picks."""

    def found(self, serial: int, owners: Sequence[int], now: float, busy: bool) -> Solution | None:
        """The best solution that holds a pick, from free picks and those of `owners`.

        A tentative one is worth the search only where the network is `busy` with other events.
        """
        time, sites = self._pool.picks[serial].time, self._sites
        picks = self._pool.between(time - self.span_s, time + self.span_s)
        if len(picks) < self._settings.min_picks:
            return None
        anchor = int((picks[:, c.SERIAL] == serial).argmax())
        home, alive = int(picks[anchor, c.SITE]), sites.alive(time)
        order, distances = sites.neighbours(home)
        reach, least = self._settings.max_distance_km, self.least
        near, rows, heard, most = nearby(
            picks, _usable(picks, owners), anchor, order, distances, alive, self._slowness, reach
        )
        hope = (least if busy else self._settings.min_score) - _few(len(near))
        if heard < self._settings.min_stations or len(rows) < self._settings.min_picks or most < hope:
            return None
        table, place = sites.table[near], sites.places[home]
        spread = np.linalg.norm(table[:, :3] - table[0, :3], axis=1).tolist()
        limits = limits_for(self._settings, spread, table[:, c.SENSOR_KM].tolist())
        centre = float(place.latitude), float(place.longitude)

        source = search(
            picks, anchor, near, rows, *centre, sites.table, alive, self._travel.table, limits, now, hope - _SLACK
        )
        local = self._local(source, limits, owners, now, 1.5) if len(source) else None
        source = search_wave(picks, anchor, rows, *centre, sites.table) if heard >= 4 else np.empty(0)
        wave = self._wave(source, limits, owners, now) if len(source) else None
        if wave and spread[-1] < _LEAST_APERTURE_KM and wave.slowness_s_km > TELESEISMIC_S_KM:
            wave = None
        if local and wave:
            local.rival, wave.rival = wave.score, local.score
        best = max((one for one in (local, wave) if one), key=lambda one: one.score, default=None)
        return None if best and best.distant and spread[-1] < _LEAST_APERTURE_KM else best

    def improved(self, solution: Solution, owners: Sequence[int], now: float) -> Solution | None:
        """The solution fitted to the picks that are there now; None if they no longer make an event."""
        if solution.distant:
            return self._wave(solution.source.copy(), solution.limits, owners, now)
        better = self._local(solution.source.copy(), solution.limits, owners, now, 1.0)
        if better and len(better.picks) <= len(solution.picks):
            better.rival = solution.rival
        return better

    def is_glitch(self, solution: Solution) -> bool:
        """No wave reaches stations that are kilometres apart at one instant."""
        times = solution.picks[:, c.TIME]
        if np.count_nonzero(abs(times - np.sort(times)[len(times) // 2]) <= _GLITCH_S) < max(0.75 * len(times), 3):
            return False
        points = self._sites.table[solution.picks[:, c.SITE].astype(np.int64), :3]
        return bool(np.linalg.norm(np.ptp(points, axis=0)) > 2.0)

    def _local(self, source: Array, limits: Array, owners: Sequence[int], now: float, widen: float) -> Solution | None:
        time, travel = source[c.ORIGIN_TIME], self._travel
        picks = self._pool.between(time - 5, time + self.span_s)
        sites, alive = self._sites.table, self._sites.alive(min(time + 5, now))
        chosen, _, score = refine(
            source, picks, _usable(picks, owners), sites, alive, travel.layers, travel.table, limits, now, widen
        )
        return self._checked(
            Solution(source, limits, chosen.copy(), score + limits[c.FEW_STATIONS]), self._settings.min_stations
        )

    def _wave(self, source: Array, limits: Array, owners: Sequence[int], now: float) -> Solution | None:
        time = source[c.ORIGIN_TIME]
        picks = self._pool.between(time - _WAVE_SPAN_S, time + _WAVE_SPAN_S)
        alive = self._sites.alive(min(time, now))
        chosen, _, score = refine_wave(source, picks, _usable(picks, owners), self._sites.table, alive, limits, now)
        wave = Solution(source, limits, chosen.copy(), score + _WAVE_BONUS, distant=True)
        return self._checked(wave, max(self._settings.min_stations, 4)) if wave.slowness_s_km <= SLOWEST_S_KM else None

    def _checked(self, solution: Solution, stations: int) -> Solution | None:
        enough = len(solution.picks) >= self._settings.min_picks and solution.stations >= stations
        return solution if enough and solution.score >= self.least else None


def _few(stations: int) -> float:
    return 2 * math.log(10 / min(max(stations, 4), 10))


def _usable(picks: Array, owners: Sequence[int]) -> Flags:
    column = picks[:, c.OWNER]
    usable = column == c.FREE
    for owner in owners:
        usable |= column == owner
    return usable
