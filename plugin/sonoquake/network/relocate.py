"""Locates an event again from its picks as they are now, after a person has moved, added or removed one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.knowledge import read_knowledge
from sonoquake.network.locate import locate
from sonoquake.network.magnitude import Amplitude, Scales, network_magnitude
from sonoquake.network.origins import make_origin
from sonoquake.network.phase_rules import PhaseRules
from sonoquake.network.pool import pick_error
from sonoquake.network.sites import site_row
from sonoquake.network.solver import limits_for
from sonoquake.network.traveltime import Array, TravelTimes
from sonoquake.network.verdicts import region_of
from sonoquake_schemas import ids
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event, Magnitude, Origin
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Layer, Stations


def relocate(event: Event, settings: Settings, stations: Stations, layers: Sequence[Layer]) -> Event:
    """The event with a new origin, and its magnitude at the new distances. Raises InputError if too few picks remain.

    A pick keeps the phase that the old origin gave it, unless it is manual.
    """
    rules = PhaseRules(settings).of(event.verdict)
    phases = {arrival.pick_id: arrival.phase for arrival in event.origin.arrivals} if event.origin else {}
    placed = []
    for pick in sorted(event.picks, key=lambda pick: (pick.time, pick.id)):
        is_s = (pick.phase if pick.manual else phases.get(pick.id, pick.phase)).upper().startswith("S")
        if (place := stations.site(pick.seed_id, pick.time)) and (rules.uses_s or pick.manual or not is_s):
            placed.append((pick, place, is_s))
    least = 3 if rules.at_surface else 4
    if len(placed) < least or len({ids.station_of(pick.seed_id) for pick, _, _ in placed}) < 3:
        raise InputError(f"A location needs {least} picks on 3 stations of known position.")

    sites, picks = np.empty((len(placed), c.SITE_COLUMNS)), np.zeros((len(placed), c.PICK_COLUMNS))
    for row, (pick, place, is_s) in enumerate(placed):
        sites[row] = site_row(place, pick.seed_id, settings)
        error_s = pick_error(pick, settings.network.time_error_s)
        picks[row, [c.TIME, c.SITE, c.SIGMA, c.PHASE]] = pick.time, row, error_s, is_s
    spread = sorted(set(np.linalg.norm(sites[:, :3] - sites[0, :3], axis=1).tolist()))
    limits = limits_for(settings.network, spread, sites[:, c.SENSOR_KM].tolist())
    travel = TravelTimes(layers, settings.vp_vs)
    source = _start(event.origin, [place for _, place, _ in placed], picks, sites, travel, limits)
    surface_km = float(sites[0, c.SENSOR_KM]) if rules.at_surface else None
    origin = make_origin(event.id, [pick.id for pick, _, _ in placed], picks, source, sites, travel, limits, surface_km)
    origin = replace(
        origin,
        id=ids.origin_id(event.id, origin.id, *picks[:, c.TIME].tolist()),
        depth_km=origin.depth_km if rules.has_depth else None,
        manual=any(pick.manual for pick in event.picks),
    )
    return replace(
        event,
        time=origin.time,
        origin=origin,
        magnitude=_resized(event, origin, settings, stations),
        scope="local",
        back_azimuth_deg=None,
        slowness_s_km=None,
        region=region_of(origin, event.picks, event.verdict, read_knowledge(settings.network.knowledge)),
    )


def _start(
    old: Origin | None, places: Sequence[Channel], picks: Array, sites: Array, travel: TravelTimes, limits: Array
) -> Array:
    """The best of the minima near the old origin and near the first stations."""
    starts = [(place.latitude + 0.01, place.longitude + 0.01, picks[0, c.TIME] - 2) for place in places[:6]]
    if old:
        starts.append((old.latitude, old.longitude, old.time))
    sources = [np.array([north, east, limits[c.USUAL_DEPTH], time, 0.0, 0.0]) for north, east, time in starts]
    loose = picks.copy()
    loose[:, c.SIGMA] = 1.0
    for source in sources:
        locate(source, loose, sites, travel.layers, limits)
    return min(sources, key=lambda source: locate(source, picks, sites, travel.layers, limits)[1])


def _resized(event: Event, origin: Origin, settings: Settings, stations: Stations) -> Magnitude | None:
    old, scales = event.magnitude, Scales(settings)
    if old is None or old.kind not in ("ML", "Md") or not old.stations:
        return old
    names = {pick.id: ids.station_of(pick.seed_id) for pick in event.picks}
    arrivals = {names[arrival.pick_id]: arrival for arrival in reversed(origin.arrivals)}
    values = []
    for one in old.stations:
        arrival, place = arrivals.get(ids.station_of(one.seed_id)), stations.site(one.seed_id, one.time)
        if arrival and old.kind == "Md":
            values.append(scales.md(one.seed_id, arrival.pick_id, one.time, one.amplitude, arrival.distance_km))
        elif arrival and place:
            amplitude = Amplitude(one.seed_id, one.amplitude, one.time, one.period_s, old.flat_response)
            path_km = math.hypot(arrival.distance_km, (origin.depth_km or 0.0) + place.elevation_m / 1000)
            values.append(scales.ml(amplitude, arrival.pick_id, path_km))
    return network_magnitude(old.kind, values, old.flat_response)
