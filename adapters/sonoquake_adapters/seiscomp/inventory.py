"""The host's inventory as `Stations`."""

from __future__ import annotations

import logging
import math
import re

from sonoquake_adapters.seiscomp.database import Row, Tables, as_number, as_time
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.stations import Channel, PolesZeros, Stations

log = logging.getLogger(__name__)

_STREAMS = """
SELECT n.$code, s.$code, l.$code, c.$code, c.$start, c.$start_ms, c.$end, c.$end_ms,
  COALESCE(l.$latitude, s.$latitude), COALESCE(l.$longitude, s.$longitude), COALESCE(l.$elevation, s.$elevation),
  c.$depth, c.$azimuth, c.$dip, c.$sampleRateNumerator, c.$sampleRateDenominator, c.$gain, c.$gainFrequency,
  c.$gainUnit, c.$sensor
FROM Stream c JOIN SensorLocation l ON l._oid = c._parent_oid JOIN Station s ON s._oid = l._parent_oid
  JOIN Network n ON n._oid = s._parent_oid
ORDER BY 1, 2, 3, 4, 5"""
_SENSORS = "SELECT p.$publicID, s.$unit, s.$response FROM Sensor s JOIN PublicObject p ON p._oid = s._oid"
_RESPONSES = """
SELECT p.$publicID, r.$type, r.$poles_content, r.$zeros_content
FROM ResponsePAZ r JOIN PublicObject p ON p._oid = r._oid"""


def read_stations(tables: Tables) -> Stations:
    """Every epoch of every stream. One that cannot be read is left out with a warning."""
    responses = {row[0]: row[1:] for row in tables.rows(_RESPONSES)}
    sensors = {name: (unit, responses.get(response)) for name, unit, response in tables.rows(_SENSORS)}
    channels = []
    for row in tables.rows(_STREAMS):
        try:
            channels.append(_channel(row, *sensors.get(row[-1], ("", None))))
        except (ValueError, ArithmeticError):
            log.warning(
                "%s is left out of the inventory: its position, times or rate are not valid.", ".".join(row[:4])
            )
    return Stations(channels)


def _channel(row: Row, sensor_unit: str, response: Row | None) -> Channel:
    start, start_us, end, end_us, latitude, longitude = row[4:10]
    elevation, depth, azimuth, dip, samples, seconds, gain, gain_hz = map(as_number, row[10:18])
    unit = (row[18] or sensor_unit).lower()
    return Channel(
        clean_seed_id(*row[:4]),
        float(latitude),
        float(longitude),
        (elevation or 0.0) - (depth or 0.0),
        as_time(start, start_us) if start else -math.inf,
        as_time(end, end_us) if end else math.inf,
        azimuth,
        dip,
        samples / seconds if samples and seconds else None,
        gain or None,
        re.sub(r"^m/s(/s|\^?2)$", "m/s**2", unit),
        _poles_zeros(response, gain_hz) if response and gain_hz else None,
    )


def _poles_zeros(response: Row, frequency_hz: float) -> PolesZeros | None:
    """Type A is in radians per second and B in hertz; any other is digital."""
    kind, *texts = response
    scale = {"A": 1.0, "B": math.tau}.get(kind)
    if scale is None:
        return None
    poles, zeros = (
        tuple(
            scale * complex(float(real), float(imaginary))
            for real, imaginary in re.findall(r"\(([^,]+),([^)]+)\)", text)
        )
        for text in texts
    )
    s = 1j * math.tau * frequency_hz
    above, below = (abs(math.prod(s - root for root in roots)) for roots in (zeros, poles))
    return PolesZeros(poles, zeros, below / above) if poles and above and below else None
