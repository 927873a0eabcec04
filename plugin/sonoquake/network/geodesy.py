"""Places as points on the WGS84 ellipsoid, so that neither the date line nor a pole is a special case."""

import math

from sonoquake.signal.compiled import kernel

EARTH_KM = 6371.0
_EQUATOR_KM = 6378.137
_ECCENTRICITY2 = 0.00669437999

Vector = tuple[float, float, float]
Frame = tuple[Vector, Vector, Vector]
"""A point on the surface, and the unit vectors to its east and north."""


@kernel
def frame_at(latitude: float, longitude: float) -> Frame:
    sin_lat, cos_lat = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    sin_lon, cos_lon = math.sin(math.radians(longitude)), math.cos(math.radians(longitude))
    radius = _EQUATOR_KM / math.sqrt(1 - _ECCENTRICITY2 * sin_lat**2)
    point = (radius * cos_lat * cos_lon, radius * cos_lat * sin_lon, radius * (1 - _ECCENTRICITY2) * sin_lat)
    return point, (-sin_lon, cos_lon, 0.0), (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat)


@kernel
def offset_km(frame: Frame, x: float, y: float, z: float) -> Vector:
    """East, north and distance along the surface from the frame's point to another."""
    point, east, north = frame
    dx, dy, dz = x - point[0], y - point[1], z - point[2]
    chord2 = dx * dx + dy * dy + dz * dz
    distance = math.sqrt(chord2) * (1 + chord2 / (24 * EARTH_KM**2))
    to_east, to_north = dx * east[0] + dy * east[1], dx * north[0] + dy * north[1] + dz * north[2]
    stretch = distance / max(math.sqrt(to_east**2 + to_north**2), 1e-9)
    return to_east * stretch, to_north * stretch, distance


@kernel
def moved(frame: Frame, east_km: float, north_km: float) -> tuple[float, float]:
    """The latitude and longitude at an offset from the frame's point."""
    point, east, north = frame
    arc2 = (east_km**2 + north_km**2) / EARTH_KM**2
    cosine, sinc = 1 - arc2 / 2, 1 - arc2 / 6
    x = point[0] * cosine + (east_km * east[0] + north_km * north[0]) * sinc
    y = point[1] * cosine + (east_km * east[1] + north_km * north[1]) * sinc
    z = point[2] * cosine + north_km * north[2] * sinc
    latitude = math.atan2(z, (1 - _ECCENTRICITY2) * math.sqrt(x * x + y * y))
    return math.degrees(latitude), math.degrees(math.atan2(y, x))


def azimuth_deg(east: float, north: float) -> float:
    return math.degrees(math.atan2(east, north)) % 360


def turn_deg(one: float, other: float) -> float:
    """The angle between two azimuths, from 0 to 180."""
    return abs((one - other + 180) % 360 - 180)
