"""Places that need no network: from S minus P and the direction of P at one station, or from a matched template."""

import math
from collections.abc import Sequence

import numpy as np

from sonoquake.network.context import Context
from sonoquake.network.geodesy import azimuth_deg, frame_at, moved, offset_km, turn_deg
from sonoquake.network.traveltime import TravelTimes
from sonoquake_schemas import ids
from sonoquake_schemas.records import Arrival, Magnitude, Origin, Pick, StationEvent
from sonoquake_schemas.stations import Channel, Stations

_AZIMUTH_ERROR_DEG = 20.0
_USUAL_DEPTH_KM = 8.0
_LONGEST_PERIOD_S = 0.35  # a slower P may be from far away, with a depth phase taken for its S
_LEAST_CONFIDENCE, _LEAST_SNR = 0.5, 4.0


def single_station_origin(event_id: str, p: Pick, s: Pick, context: Context) -> Origin | None:
    """The depth is assumed. There is no place unless both onsets are clear and the sensor's orientation is known."""
    place, travel = context.stations.channel(p.seed_id, p.time), context.travel
    clear = min(p.confidence, s.confidence) >= _LEAST_CONFIDENCE and (p.snr is None or p.snr >= _LEAST_SNR)
    local = (p.period_s or 0.0) <= _LONGEST_PERIOD_S
    if place is None or not clear or not local or (towards := _true_back_azimuth(p, place, context.stations)) is None:
        return None
    binding, sensor_km = context.settings.binding(p.seed_id), -place.elevation_m / 1000
    lag_s = s.time - binding.s_correction_s - p.time + binding.p_correction_s
    depth_km = min(sensor_km + 4 * lag_s, _USUAL_DEPTH_KM)  # at most half of the path, which is about 8 km a second
    distance_km = _distance_km(travel, lag_s, depth_km, sensor_km)
    if not 0 < distance_km < context.settings.network.max_distance_km:
        return None
    east, north = distance_km * math.sin(math.radians(towards)), distance_km * math.cos(math.radians(towards))
    latitude, longitude = moved(frame_at(float(place.latitude), float(place.longitude)), east, north)
    across, along = distance_km * math.tan(math.radians(_AZIMUTH_ERROR_DEG)), 0.1 * distance_km + 1
    back = round((towards + 180) % 360, 1)
    return Origin(
        ids.origin_id(event_id, p.id, s.id),
        round(p.time - binding.p_correction_s - travel.time(0, distance_km, depth_km, sensor_km), 3),
        round(latitude, 4),
        round(longitude, 4),
        round(depth_km, 1),
        tuple(Arrival(pick.id, phase, 0.0, round(distance_km, 2), back) for pick, phase in ((p, "P"), (s, "S"))),
        gap_deg=360.0,
        major_km=round(max(across, along), 2),
        minor_km=round(min(across, along), 2),
        major_azimuth_deg=round((towards + 90 * (across > along)) % 180, 1),
        depth_fixed=True,
        method="single-station",
    )


def _distance_km(travel: TravelTimes, lag_s: float, depth_km: float, sensor_km: float) -> float:
    """Where S comes `lag_s` after P. The lag is nearly proportional to the path, so a few steps find it."""
    height, distance = abs(depth_km - sensor_km), 8 * max(lag_s, 0.0)
    for _ in range(4):
        lag = travel.time(1, distance, depth_km, sensor_km) - travel.time(0, distance, depth_km, sensor_km)
        path = math.hypot(distance, height) * lag_s / max(lag, 1e-6)
        distance = min(math.sqrt(max(path**2 - height**2, 1e-4)), 2000.0)
    return distance


def _true_back_azimuth(pick: Pick, vertical: Channel, stations: Stations) -> float | None:
    if pick.back_azimuth_deg is None:
        return None
    for letters in ("NE", "12", "YX", "23"):
        one, two = (stations.channel(pick.seed_id[:-1] + letter, pick.time) for letter in letters)
        if one and two and one.azimuth_deg is not None and two.azimuth_deg is not None:
            if abs(turn_deg(one.azimuth_deg, two.azimuth_deg) - 90) > 10:
                return None
            sense = 1 if (two.azimuth_deg - one.azimuth_deg) % 360 < 180 else -1
            upside_down = 180 if (vertical.dip_deg or 0) > 0 else 0
            return (one.azimuth_deg + sense * pick.back_azimuth_deg + upside_down) % 360
    return None


def template_origin(event_id: str, matches: Sequence[StationEvent], context: Context) -> Origin | None:
    """The place of the template that the first station matched."""
    seen = next((one for one in matches if {"latitude", "longitude"} <= _numbers(one).keys()), None)
    if seen is None:
        return None
    given, time = _numbers(seen), seen.time
    arrivals: tuple[Arrival, ...] = ()
    if place := context.stations.site(seen.seed_id, seen.time):
        point = frame_at(float(place.latitude), float(place.longitude))[0]
        east, north, km = offset_km(frame_at(given["latitude"], given["longitude"]), *point)
        time -= context.travel.time(0, km, given.get("depth_km", _USUAL_DEPTH_KM), -place.elevation_m / 1000)
        arrivals = (Arrival(seen.id, "P", 0.0, round(km, 2), round(azimuth_deg(east, north), 1)),)
    elif "distance_km" in given:
        time -= context.travel.time(0, given["distance_km"], given.get("depth_km", _USUAL_DEPTH_KM))
    return Origin(
        ids.origin_id(event_id, seen.id, "template"),
        round(time, 3),
        given["latitude"],
        given["longitude"],
        given.get("depth_km"),
        arrivals,
        depth_fixed=True,
        epicentre_fixed=True,
        method="template",
    )


def template_magnitude(matches: Sequence[StationEvent]) -> Magnitude | None:
    values = [given["magnitude"] for one in matches if "magnitude" in (given := _numbers(one))]
    return Magnitude("M", round(float(np.median(values)), 2)) if values else None


def is_match(seen: StationEvent) -> bool:
    return "template" in seen.details or "latitude" in seen.details


def _numbers(seen: StationEvent) -> dict[str, float]:
    return {name: float(value) for name, value in seen.details.items() if isinstance(value, int | float)}
