"""Chooses the records that give an event its magnitude, and measures each once."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoquake.engine.measures import measure
from sonoquake.network import columns as c
from sonoquake.network.context import Context
from sonoquake.network.magnitude import MARGIN_S, Amplitude, network_magnitude, wood_anderson
from sonoquake.network.single import template_magnitude
from sonoquake.signal.filters import bandpass, fit_band
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Arrival, Magnitude, Origin, Pick, StationMagnitude

_MOST_STATIONS = 8
_LONGEST_CODA_S = 150.0
_NOISE_S = 10.0
_CODA_BAND_HZ = (2.0, 15.0)


class Sizing:
    """The magnitude of one event. `due` is when more of it can be measured."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._amplitudes: dict[str, Amplitude | None] = {}
        self._codas: dict[str, float] = {}
        self.due = math.inf

    def magnitude(self, origin: Origin, picks: Sequence[Pick]) -> Magnitude | None:
        by_id, self.due = {pick.id: pick for pick in picks}, math.inf
        first: dict[str, tuple[Arrival, Pick]] = {}
        for arrival in sorted(origin.arrivals, key=lambda one: (one.distance_km, one.phase)):
            first.setdefault(station_of(by_id[arrival.pick_id].seed_id), (arrival, by_id[arrival.pick_id]))
        local = self._local(origin, list(first.values()))
        if local or self.due < math.inf:
            return local
        if inherited := template_magnitude([seen for pick in picks if (seen := self._context.seen.get(pick.id))]):
            return inherited
        return self._duration([one for one in first.values() if one[0].phase == "P"][:_MOST_STATIONS])

    def _local(self, origin: Origin, onsets: Sequence[tuple[Arrival, Pick]]) -> Magnitude | None:
        context, depth_km, flat = self._context, origin.depth_km or 0.0, False
        values: list[StationMagnitude] = []
        for arrival, pick in onsets:
            place = context.stations.channel(pick.seed_id, pick.time)
            if place is None or not place.sensitivity:
                continue
            if (station := station_of(pick.seed_id)) not in self._amplitudes:
                p, s = (context.travel.time(phase, arrival.distance_km, depth_km) for phase in range(2))
                start, end = origin.time + (p + s) / 2, origin.time + s + 3 + (s - p) / 2
                if end > context.now and not context.ended:
                    self.due = end if values else min(self.due, end)
                    continue
                self._amplitudes[station] = self._amplitude(pick, start, end)
            if amplitude := self._amplitudes[station]:
                path_km = math.hypot(arrival.distance_km, depth_km + place.elevation_m / 1000)
                values.append(context.scales.ml(amplitude, pick.id, path_km))
                flat |= amplitude.flat
                if len(values) == _MOST_STATIONS:
                    break
        return network_magnitude("ML", values, flat)

    def _amplitude(self, pick: Pick, start: float, end: float) -> Amplitude | None:
        """From the pick's sensor, or else from another at its station: an accelerometer, where the first is clipped."""
        context = self._context
        site = context.sites.number(pick.seed_id, pick.time)
        others = [] if site is None else [one for one in context.sites.sensors[site] if one[:-1] != pick.seed_id[:-1]]
        for sensor in (pick.seed_id, *others):
            window = context.waveforms.window(sensor, start - MARGIN_S, end, start)
            if window and window.end > (start + end) / 2 and (found := wood_anderson(window, start, context.stations)):
                return found
        return None

    def _duration(self, onsets: Sequence[tuple[Arrival, Pick]]) -> Magnitude | None:
        values = []
        for arrival, pick in onsets:
            if pick.id not in self._codas and pick.id in self._context.seen:
                self._follow_coda(pick)
            if (duration_s := self._codas.get(pick.id, 0.0)) >= 1:
                values.append(
                    self._context.scales.md(pick.seed_id, pick.id, pick.time, duration_s, arrival.distance_km)
                )
        return network_magnitude("Md", values)

    def _follow_coda(self, pick: Pick) -> None:
        """Its length as a short-period record shows it, once it has ended or has lasted as long as is followed."""
        context = self._context
        last = pick.time + min(_LONGEST_CODA_S, context.settings.buffer_s - 3 * _NOISE_S)
        window = context.waveforms.window(pick.seed_id, pick.time - _NOISE_S, last, pick.time)
        if window is None or window.rate_hz < 3 * _CODA_BAND_HZ[0]:
            self._codas[pick.id] = context.seen[pick.id].duration_s
            return
        motion = bandpass(window.samples[0], *fit_band(*_CODA_BAND_HZ, window.rate_hz), window.rate_hz)
        duration_s = measure(replace(window, samples=motion[None].astype(np.float32)), pick).duration_s
        duration_s = min(duration_s, self._next_event(pick, duration_s) - pick.time)
        if pick.time + duration_s > context.now - 4 and context.now < last and not context.ended:
            self.due = min(self.due, pick.time + min(2.5 * duration_s, last - pick.time))
        else:
            self._codas[pick.id] = duration_s

    def _next_event(self, pick: Pick, duration_s: float) -> float:
        """When the P of another event, about as large or larger, takes over on the station."""
        pool = self._context.pool
        own, rows = pool.row(pool.serials[pick.id]), pool.between(pick.time + 1, pick.time + duration_s)
        taken = (rows[:, c.SITE] == own[c.SITE]) & (rows[:, c.OWNER] > 0) & (rows[:, c.OWNER] != own[c.OWNER])
        others = (pool.picks[int(serial)] for serial in rows[taken, c.SERIAL])
        large = (one for one in others if one.phase == "P" and (one.amplitude or 0) > (pick.amplitude or 0) / 2)
        return next((one.time for one in large), math.inf)
