"""The vespagram detector for arrays, as Joswig (1990) proposes it: the sonogram detector's steps on beam power.

The image is the power of beams in every direction and slowness, against time. Each beam's noise is its median of the
recent past. What rises above the noise is compared with a pattern, the array's response to a plane wave, so a burst
at one station does not count. A detection is a peak in time that stands above the coda before it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np
from numpy.typing import NDArray

from sonoquake.engine.views import Waveforms
from sonoquake.signal import beams
from sonoquake.signal.filters import Floats, fit_band
from sonoquake_schemas import ids
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.settings.beam import BeamSettings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Window

Fetch = Callable[[str, float, float], Window | None]

LINK_KM = 50.0
"""Stations belong to one array if steps of this length join them."""
_KM_PER_DEGREE = 111.195
_NOISE_FRAMES, _LEAST_FRAMES, _BATCH_FRAMES = 60, 8, 15
_RADIUS, _LARGEST_RADIUS = 45, 100
_FINE = 8


class Array:
    """The geometry of one array, and the scan of its beams. A frame lasts one period of the low corner."""

    def __init__(self, seed_ids: Sequence[str], places_km: Floats, rate_hz: float, settings: BeamSettings) -> None:
        self.seed_ids, self.places_km, self._settings = tuple(seed_ids), places_km - places_km.mean(axis=0), settings
        self.name = ids.station_of(seed_ids[int(np.hypot(*self.places_km.T).argmin())])
        aperture_km = max(2 * float(np.hypot(*self.places_km.T).max()), 0.005)
        high_hz = settings.high_hz or max(16 * aperture_km**-0.67, 2.0, 2 * (settings.low_hz or 0))
        self.band = low_hz, high_hz = fit_band(settings.low_hz or high_hz / 4, high_hz, rate_hz)
        step = 0.35 / (math.sqrt(low_hz * high_hz) * aperture_km)
        self.reach = settings.max_slowness_s_km or min(0.6, max(_RADIUS * step, 0.15))
        self.radius = int(np.clip(math.ceil(self.reach / step), 15, _LARGEST_RADIUS))
        self.step = self.reach / self.radius
        self.rate_hz = rate_hz / max(1, int(rate_hz / (10 * high_hz))) * max(1, round(8 * high_hz / rate_hz))
        self.hop = round(self.rate_hz / low_hz)
        self.hop_s, self.moveout_s = self.hop / self.rate_hz, self.reach * aperture_km / 2
        grid = beams.square(self.radius, self.step)
        self.cells = np.argwhere(np.hypot(grid[..., 0], grid[..., 1]) <= self.reach)
        self.slownesses = grid[self.cells[:, 0], self.cells[:, 1]]
        self._response = beams.response(self.places_km, beams.square(2 * self.radius, self.step), self.band)
        self._frames: deque[NDArray[np.float32]] = deque(maxlen=_NOISE_FRAMES)
        self._peaks: deque[float] = deque(maxlen=12)
        self._next = -math.inf

    def gather(self, fetch: Fetch, start: float, end: float, finer: int = 1) -> beams.Gather | None:
        start, end = start - self.moveout_s, end + self.moveout_s
        windows = [fetch(seed_id, start - 4 * self.hop_s, end + self.hop_s) for seed_id in self.seed_ids]
        return beams.gather(windows, self.places_km, start, end, self.band, self.rate_hz * finer)

    def scan(self, fetch: Fetch, start: float, now: float) -> Iterator[dict[str, float]]:
        """The detections that the data from `start` to `now` completes."""
        first, last = (math.floor((time - self.moveout_s) / self.hop_s) - 1 for time in (start, now))
        for batch in range(first, last, _BATCH_FRAMES):
            count = min(_BATCH_FRAMES, last - batch)
            found = self.gather(fetch, batch * self.hop_s, (batch + count) * self.hop_s)
            if found is None:
                continue
            if batch - self._next > _NOISE_FRAMES:
                self._frames.clear()
                self._peaks.clear()
            noise, self._next = None, batch + count
            for number, powers in enumerate(found.powers(self.slownesses, batch * self.hop_s, self.hop, count)):
                self._frames.append(powers)
                if len(self._frames) > 1:
                    self._peaks.append(float((powers + self._frames[-2]).max()))
                if len(self._frames) >= _LEAST_FRAMES and self._is_new_peak():
                    noise = np.median(list(self._frames)[:-4], axis=0) + 1e-38 if noise is None else noise
                    yield from self._judge(fetch, (batch + number - 2) * self.hop_s, noise)

    def _is_new_peak(self) -> bool:
        """The two frames before the newest are a peak in time, and twice as strong as all shortly before them."""
        *earlier, peak, after = self._peaks
        rise = next((k for k in range(len(earlier) - 1, 0, -1) if earlier[k - 1] >= earlier[k]), 0)
        return after <= peak > earlier[-1] and peak > 2 * max(earlier[: rise + 1])

    def _judge(self, fetch: Fetch, start: float, noise: NDArray[np.float32]) -> Iterator[dict[str, float]]:
        power = (self._frames[-2] + self._frames[-3]) / 2
        excess = np.maximum(power - noise, 0).astype(np.float64)
        best = int(excess.argmax())
        if power[best] < self._settings.threshold * noise[best]:
            return
        # Beams that are steered further off spread the wave over other frames, which the pattern does not know.
        off_s = np.hypot(*(self.slownesses - self.slownesses[best]).T) / self.reach * self.moveout_s
        cells = np.flatnonzero(off_s <= self.hop_s)
        pattern = self._response[tuple((self.cells[cells] - self.cells[best] + 2 * self.radius).T)]
        fit = float(np.corrcoef(excess[cells], pattern)[0, 1]) if pattern.std() * excess[cells].std() > 0 else 0.0
        found = self.gather(fetch, start - 3 * self.hop_s, start + 2 * self.hop_s, finer=2)
        if fit < self._settings.min_fit or found is None:
            return
        near = self.slownesses[best] + beams.square(_FINE, self.step / _FINE).reshape(-1, 2)
        powers = found.powers(near, start, 4 * self.hop, 1)[0]
        slowness = near[powers.argmax()]
        semblance = found.semblance(slowness, start, 4 * self.hop)
        if semblance < min(2 / len(found.traces), 0.6):
            return
        beam = np.abs(found.beam(slowness, start - 3 * self.hop_s, 10 * self.hop))
        level = min(max(4 * math.sqrt(noise[best]), beam.max() / 10), 0.8 * beam.max())
        yield {
            "time": start - 3 * self.hop_s + int(np.argmax(beam >= level)) / found.rate_hz,
            "backazimuth_deg": round(math.degrees(math.atan2(*slowness)), 1) % 360,
            "slowness_s_km": round(math.hypot(*slowness), 4),
            "power": float(f"{powers.max():.5g}"),
            "snr": round(float(power[best] / noise[best]), 1),
            "semblance": round(semblance, 2),
            "fit": round(fit, 2),
            "stations": len(found.traces),
        }


class Vespagram:
    """Finds the arrays among the stations that deliver, and reports each detection as a `beam` notice."""

    period_s = 10.0

    def __init__(self, instance: str, settings: BeamSettings, stations: Stations) -> None:
        if settings.low_hz and settings.high_hz and settings.low_hz >= settings.high_hz:
            raise InputError("The setting beam.low_hz must be below beam.high_hz.")
        self._instance, self._settings, self._stations = instance, settings, stations
        self._members: dict[str, tuple[str, float, float, float]] = {}
        self._met: set[str] = set()
        self.arrays: list[Array] = []

    def step(self, now: float, waveforms: Waveforms, changes: Sequence[Change]) -> list[Change]:
        self._meet(now, waveforms)
        result = []
        for array in self.arrays:
            for data in array.scan(waveforms.window, now - self.period_s, now):
                time = round(data.pop("time"), 3)
                text = f"A wave from {data['backazimuth_deg']:.0f} degrees at {data['slowness_s_km']:.3f} s/km."
                name = ids.pick_id(self._instance, array.name, "beam", time)
                result.append(Change("add", Notice(name, time, "beam", text, array.name, "data", data=data), now))
        return result

    def _meet(self, now: float, waveforms: Waveforms) -> None:
        """Take in the sensors that have begun to deliver: the first of each site."""
        before = len(self._members)
        for seed_id in waveforms.sensors():
            if seed_id in self._met or not (window := waveforms.window(seed_id, now - self.period_s, now)):
                continue
            self._met.add(seed_id)
            wanted = any(fnmatchcase(ids.station_of(seed_id), pattern) for pattern in self._settings.stations or "*")
            if wanted and seed_id[-1] not in "NE" and (site := self._stations.site(seed_id, now)):
                place = f"{site.latitude:.6f} {site.longitude:.6f}"
                self._members.setdefault(place, (seed_id, site.latitude, site.longitude, window.rate_hz))
        if len(self._members) > before:
            known = {array.seed_ids: array for array in self.arrays}
            self.arrays = []
            for group in _linked(sorted(self._members.values())):
                names, rate_hz = tuple(member[0] for member in group), min(member[3] for member in group)
                self.arrays.append(known.get(names) or Array(names, _places_km(group, group), rate_hz, self._settings))


_Member = tuple[str, float, float, float]


def _places_km(members: Sequence[_Member], around: Sequence[_Member]) -> Floats:
    """East and north of the first of `around`, on a map that is true at their mean latitude."""
    latitudes, longitudes = np.array([member[1:3] for member in members]).T
    east = (longitudes - around[0][2] + 180) % 360 - 180
    scale = math.cos(math.radians(float(np.mean([member[1] for member in around]))))
    return np.column_stack([east * scale, latitudes - around[0][1]]) * _KM_PER_DEGREE


def _linked(members: list[_Member]) -> Iterator[list[_Member]]:
    while members:
        group, members = members[:1], members[1:]
        for member in group:
            near = np.hypot(*_places_km(members, [member]).T) <= LINK_KM if members else []
            group += [other for other, close in zip(members, near, strict=True) if close]
            members = [other for other, close in zip(members, near, strict=True) if not close]
        if len(group) >= beams.LEAST_STATIONS:
            yield sorted(group)
