"""An event's numbers and reasons in words."""

from __future__ import annotations

from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event

SCOPES = {"local": "not located", "coincidence": "coincidence", "station": "one station"}
"""What to call an event without a position."""


def facts(event: Event) -> list[tuple[str, str]]:
    """Names and values, of those that the event has."""
    origin, magnitude = event.origin, event.magnitude
    stations = len({station_of(pick.seed_id) for pick in event.picks})
    found = [("Place", SCOPES.get(event.scope, event.scope))]
    if origin:
        north, east = "SN"[origin.latitude >= 0], "WE"[origin.longitude >= 0]
        place = f"{abs(origin.latitude):.4f}°{north} {abs(origin.longitude):.4f}°{east}"
        found = [("Place", place + _value(origin.major_km, " ± {:.1f} km"))]
        if origin.depth_km is not None:
            error = " (fixed)" if origin.depth_fixed else _value(origin.depth_error_km, " ± {:.1f}")
            found.append(("Depth", f"{origin.depth_km:.1f}{error} km"))
        found += [("RMS", _value(origin.rms_s, "{:.2f} s")), ("Gap", _value(origin.gap_deg, "{:.0f}°"))]
    if magnitude:
        found.append((magnitude.kind, f"{magnitude.value:z.1f}"))
    found += [
        ("Region", event.region),
        ("From", _value(event.back_azimuth_deg, "{:.0f}°")),
        ("Picks", f"{len(event.picks)} at {plural(stations, 'station')}"),
        ("Duration", _value(event.duration_s, "{:.1f} s")),
        ("Frequency", _value(event.dominant_hz, "{:.1f} Hz")),
        ("Type", event.event_type),
    ]
    return [(name, value) for name, value in found if value]


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _value(value: float | None, form: str) -> str:
    return "" if value is None else form.format(value)
