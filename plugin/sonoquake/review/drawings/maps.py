"""Epicentres and stations on a grid of degrees. There is no coastline, since no resource comes from the network."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sonoquake.review.drawings.axes import Colours, Scale, round_step, svg, text, x_axis, y_axis
from sonoquake.review.markup import Markup, clock, event_link, number, tag
from sonoquake_adapters.store import EventSummary
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.stations import Stations

Box = tuple[float, float, float, float]
"""South, north, west and east."""

_KM_PER_DEGREE = 111.195
_MOST_NAMES = 40


def epicentres(
    events: Sequence[EventSummary],
    stations: Stations,
    colours: Colours,
    size: tuple[int, int] = (520, 380),
    box: Box | None = None,
) -> Markup | None:
    """None if nothing has a position. Without a `box` the map holds every event and station."""
    located = [(e.latitude, e.longitude, e) for e in events if e.latitude is not None and e.longitude is not None]
    sites = {station_of(channel.seed_id): (channel.latitude, channel.longitude) for channel in stations}
    points = [(box[0], box[2]), (box[1], box[3])] if box else [*(place[:2] for place in located), *sites.values()]
    if not points:
        return None
    x, y = _scales(points, *size)
    centre = (x.low + x.high) / 2

    def position(latitude: float, longitude: float) -> tuple[float, float] | None:
        east = _near(longitude, centre)
        return (x(east), y(latitude)) if x.low <= east <= x.high and y.low <= latitude <= y.high else None

    parts = x_axis(x, y, [(tick, f"{_near(tick, 0):.7g}°") for tick in x.ticks(size[0] // 80)])
    parts += y_axis(x, y, [(tick, f"{tick:.7g}°") for tick in y.ticks()])
    sizes = [event.magnitude for _, _, event in located if event.magnitude is not None]
    smallest = max(sizes, default=0.0) - min(max(sizes, default=0.0) - min(sizes, default=0.0), 4.0)
    for latitude, longitude, event in sorted(located, key=lambda place: -(place[2].magnitude or -9)):
        if at := position(latitude, longitude):
            radius = (5 if len(located) < 30 else 3) + 1.8 * max(
                (smallest if event.magnitude is None else event.magnitude) - smallest, 0.0
            )
            words = f"{clock(event.time)} {event.label} {'M ' * bool(sizes)}{number(event.magnitude, 1)}"
            kind = "epicentre reviewed" if event.status == "reviewed" else "epicentre"
            dot = tag(
                "circle", tag("title", words), cx=at[0], cy=at[1], r=radius, fill=colours[event.label], class_=kind
            )
            parts.append(tag("a", dot, href=event_link(event.id), tabindex=-1))
    for name, site in sites.items():
        if at := position(*site):
            parts.append(tag("path", tag("title", name), d=f"M{at[0]:.1f} {at[1] - 6:.1f}l5 9h-10z", class_="site"))
            if len(sites) <= _MOST_NAMES:
                parts.append(text(at[0], at[1] + 15, name.partition(".")[2]))
    bar_km = round_step((y.high - y.low) * _KM_PER_DEGREE / 8)
    length = y(0.0) - y(bar_km / _KM_PER_DEGREE)
    parts.append(tag("path", d=f"M{x.first + 8} {y.first - 12}v4h{length:.1f}v-4", class_="trace"))
    parts.append(text(x.first + 8 + length / 2, y.first - 14, f"{bar_km:g} km"))
    frame = " ".join(f"{value:.8g}" for scale in (x, y) for value in (scale.low, scale.high, scale.first, scale.last))
    return svg(*size, "Map of epicentres and stations", parts, data_frame=frame)


def _near(longitude: float, centre: float) -> float:
    """The same meridian within 180 degrees of `centre`, so that a network may straddle the date line."""
    return (longitude - centre + 180) % 360 - 180 + centre


def _scales(points: Sequence[tuple[float, float]], width: int, height: int) -> tuple[Scale, Scale]:
    """A kilometre is as long to the east as to the north."""
    north, east = np.array([(latitude, _near(longitude, points[0][1])) for latitude, longitude in points]).T
    latitude, longitude = float(north.min() + north.max()) / 2, float(east.min() + east.max()) / 2
    squeeze = max(math.cos(math.radians(latitude)), 0.05)
    across, down = width - 62, height - 28
    degrees = 0.58 * max(float(np.ptp(north)) / down, float(np.ptp(east)) * squeeze / across, 0.01 / down)
    x = Scale(longitude - degrees * across / squeeze, longitude + degrees * across / squeeze, 52, width - 10)
    return x, Scale(latitude - degrees * down, latitude + degrees * down, height - 20, 8)
