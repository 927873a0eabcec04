"""The stations that have both data and a position: where they are, who is near whom, and who was alive."""

import math

import numpy as np
from numpy.typing import NDArray

from sonoquake.engine.views import Waveforms
from sonoquake.network import columns as c
from sonoquake.network.geodesy import frame_at
from sonoquake.network.traveltime import Array
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Stations

_ALIVE_STEP_S = 10.0
_NEIGHBOURS = 96


def site_row(place: Channel, seed_id: str, settings: Settings) -> tuple[float, ...]:
    binding = settings.binding(seed_id)
    point = frame_at(float(place.latitude), float(place.longitude))[0]
    return (*point, -place.elevation_m / 1000, binding.p_correction_s, binding.s_correction_s)


class Sites:
    """A site is a station, whatever its sensors. Its number is its row in `table`, and means nothing else."""

    def __init__(self, settings: Settings, stations: Stations, waveforms: Waveforms) -> None:
        self._settings, self._stations, self._waveforms = settings, stations, waveforms
        self.names: list[str] = []
        self.places: list[Channel] = []
        self.sensors: list[list[str]] = []
        self._rows = np.empty((16, c.SITE_COLUMNS))
        self.table: Array = self._rows[:0]
        self._numbers: dict[str, int] = {}
        self._working = (math.nan, 0)
        self._ranks = np.empty(0, np.int64)  # in the order of names, which settles ties
        self._seen: set[str] = set()
        self._neighbours: dict[int, tuple[NDArray[np.int64], Array]] = {}
        self._alive: dict[int, NDArray[np.bool_]] = {}

    def refresh(self, time: float) -> None:
        """Takes in the sensors that have appeared."""
        sensors = self._waveforms.sensors()
        if len(sensors) == len(self._seen):
            return
        for sensor in sensors:
            if sensor not in self._seen and (site := self.number(sensor, time)) is not None:
                self.sensors[site] = sorted([*self.sensors[site], sensor])
        self._seen = set(sensors)
        self._alive.clear()

    def number(self, seed_id: str, time: float) -> int | None:
        """The site of a channel, placed as it was at `time`; None if the inventory lacks it."""
        name = station_of(seed_id)
        site = self._numbers.get(name)
        if site is not None and self.places[site].start <= time < self.places[site].end:
            return site
        place = self._stations.site(seed_id, time)
        if place is None:
            return None
        if site is None:
            site = self._add(name, place)
        elif place is self.places[site]:
            return site
        self.places[site] = place
        self.table[site] = site_row(place, seed_id, self._settings)
        self._neighbours.clear()
        return site

    def alive(self, time: float) -> NDArray[np.bool_]:
        """For each site, whether it could have picked shortly before `time`."""
        step = math.floor(time / _ALIVE_STEP_S)
        if step not in self._alive:
            if len(self._alive) > 100:
                del self._alive[next(iter(self._alive))]
            at, data = step * _ALIVE_STEP_S, self._waveforms
            working = [
                data.alive(own[0], at) if len(own) == 1 else any(data.alive(one, at) for one in own)
                for own in self.sensors
            ]
            self._alive[step] = np.array(working, dtype=np.bool_)
        return self._alive[step]

    def working_stations(self, time: float) -> int:
        """How many stations, with a position or without, had data shortly before `time`."""
        at = time // 10 * 10
        if self._working[0] != at:
            data = self._waveforms
            self._working = at, len({station_of(one) for one in data.sensors() if data.alive(one, at)})
        return max(self._working[1], 1)

    def neighbours(self, site: int) -> tuple[NDArray[np.int64], Array]:
        """The nearest sites and their distances, beginning with the site itself."""
        if site not in self._neighbours:
            if len(self._ranks) != len(self.names):
                self._ranks = np.argsort(np.argsort(self.names))
            x, y, z = (self.table[:, axis] - self.table[site, axis] for axis in (c.X, c.Y, c.Z))
            squares = x * x + y * y + z * z
            squares[site] = -1.0
            near = squares.argpartition(min(_NEIGHBOURS, len(squares)) - 1)[:_NEIGHBOURS]
            order = near[np.lexsort((self._ranks[near], squares[near]))]
            self._neighbours[site] = order, np.sqrt(squares[order].clip(0))
        return self._neighbours[site]

    def _add(self, name: str, place: Channel) -> int:
        site = self._numbers[name] = len(self.names)
        self.names.append(name)
        self.places.append(place)
        self.sensors.append([])
        if site == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty_like(self._rows)])
        self.table = self._rows[: site + 1]
        self._alive.clear()
        return site
