"""FDSN StationXML to channels, one station at a time, so that a national inventory needs little memory."""

import cmath
import math
import re
from collections.abc import Callable, Iterator
from typing import IO, Any

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.stations import Channel, PolesZeros
from sonoquake_schemas.times import parse_time
from sonoquake_schemas.xmltext import closed_elements

Warn = Callable[[str, str], None]
"""Takes what is odd, and the station or channel that has it."""

_PREFIXES = {"": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}
_MOTION = re.compile(r"([cmuµn]?)m(/s(\*\*2|\^2|2|²|/s)?)?")


def ground_unit(unit: str, sensitivity: float | None) -> tuple[str, float | None]:
    """A unit of ground motion as `m`, `m/s` or `m/s**2`, with the sensitivity scaled to it."""
    plain = re.sub(r"[\s()]", "", unit.lower()).replace("sec", "s")
    match = _MOTION.fullmatch(plain)
    if not match:
        return plain, sensitivity
    return "m" + "/s" * bool(match[2]) + "**2" * bool(match[3]), sensitivity and sensitivity / _PREFIXES[match[1]]


def read_stationxml(file: IO[bytes], name: object, warn: Warn) -> Iterator[Channel]:
    for element in closed_elements(file, name):
        if element.tag.rpartition("}")[2] == "Station" and element.getparent() is not None:
            yield from _station(element, warn)
            element.clear()


def _number(element: Any, tag: str) -> float | None:
    try:
        value = float(element.findtext("{*}" + tag).replace(",", "."))
    except (AttributeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def _position(element: Any) -> tuple[float, float] | None:
    """Converters write 0, 0 where they know none."""
    latitude, longitude = _number(element, "Latitude"), _number(element, "Longitude")
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return (latitude, longitude - 360 * (longitude > 180)) if latitude or longitude else None


def _epoch(element: Any, name: str, warn: Warn) -> tuple[float, float]:
    try:
        start, end = element.get("startDate"), element.get("endDate")
        return parse_time(start) if start else -math.inf, parse_time(end) if end else math.inf
    except InputError:
        warn("have a date that cannot be read, and count for all times", name)
        return -math.inf, math.inf


def _station(station: Any, warn: Warn) -> Iterator[Channel]:
    codes = station.getparent().get("code", ""), station.get("code", "")
    elements = station.findall("{*}Channel")
    for element in elements or [station]:
        own = (element.get("locationCode", ""), element.get("code", "")) if elements else ("", "")
        seed_id = clean_seed_id(*codes, *own)
        position = _position(element) or _position(station)
        if position is None:
            warn("have no position, and are left out", seed_id)
            continue
        # In StationXML a channel's elevation is the sensor's, but many networks give the surface's there too.
        surface_m, elevation_m = _number(station, "Elevation"), _number(element, "Elevation")
        if elevation_m is None or elevation_m == surface_m:
            elevation_m = (surface_m or 0.0) - (_number(element, "Depth") or 0.0)
        if abs(elevation_m) > 12_000:
            warn("have an impossible elevation, and are put at sea level", seed_id)
            elevation_m = 0.0
        start, end = _epoch(element, seed_id, warn)
        azimuth, dip, rate_hz = (_number(element, tag) for tag in ("Azimuth", "Dip", "SampleRate"))
        sensitivity, unit, response = _response(element.find("{*}Response"))
        yield Channel(seed_id, *position, elevation_m, start, end, azimuth, dip, rate_hz, sensitivity, unit, response)


def _response(response: Any) -> tuple[float | None, str, PolesZeros | None]:
    """The overall sensitivity, or else the product of the stages' gains; its unit; the analogue stages."""
    if response is None:
        return None, "", None
    overall, gains = response.find("{*}InstrumentSensitivity"), response.findall("{*}Stage/{*}StageGain")
    sensitivity, frequency_hz = _number(overall, "Value"), _number(overall, "Frequency")
    if not sensitivity and gains:
        sensitivity = math.prod(_number(gain, "Value") or 0.0 for gain in gains)
        frequency_hz = _number(gains[0], "Frequency")
    unit, sensitivity = ground_unit(response.findtext(".//{*}InputUnits/{*}Name") or "", sensitivity or None)
    return sensitivity, unit, _poles_zeros(response, frequency_hz, unit)


def _poles_zeros(response: Any, frequency_hz: float | None, unit: str) -> PolesZeros | None:
    poles: list[complex] = []
    zeros: list[complex] = []
    stages = response.findall("{*}Stage/{*}PolesZeros")
    for stage in stages:
        kind = (stage.findtext("{*}PzTransferFunctionType") or "").upper()
        if "DIGITAL" not in kind:
            scale = 2 * math.pi if "HERTZ" in kind else 1.0
            poles += [_root(root) * scale for root in stage.findall("{*}Pole")]
            zeros += [_root(root) * scale for root in stage.findall("{*}Zero")]
    if not poles:
        return None
    stage_unit, _ = ground_unit(stages[0].findtext("{*}InputUnits/{*}Name") or "", None)
    orders = {"m": 0, "m/s": 1, "m/s**2": 2}
    if unit in orders and stage_unit in orders:  # the poles and zeros must be for the sensitivity's unit
        surplus = orders[stage_unit] - orders[unit]
        zeros += [0j] * surplus
        poles += [0j] * -surplus
    for frequency in (frequency_hz, _number(stages[0], "NormalizationFrequency"), 1.0):
        if frequency is not None:
            s = 2j * math.pi * frequency
            above, below = math.prod(s - zero for zero in zeros), math.prod(s - pole for pole in poles)
            if above and below and cmath.isfinite(below / above):
                return PolesZeros(tuple(poles), tuple(zeros), abs(below / above))
    return None


def _root(element: Any) -> complex:
    return complex(_number(element, "Real") or 0.0, _number(element, "Imaginary") or 0.0)
