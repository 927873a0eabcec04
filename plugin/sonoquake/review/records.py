"""Chooses the waveforms that show an event."""

from __future__ import annotations

import logging
from collections.abc import Sequence

from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.ports import Fetch
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event, Origin, Pick
from sonoquake_schemas.sensors import order_components, sensor_key
from sonoquake_schemas.stations import Channel
from sonoquake_schemas.waveforms import Packet, Window

log = logging.getLogger(__name__)


def phases_of(event: Event) -> dict[str, str]:
    """The phase of each pick. The origin's name wins over the picker's."""
    arrivals = event.origin.arrivals if event.origin else ()
    return {pick.id: pick.phase for pick in event.picks} | {arrival.pick_id: arrival.phase for arrival in arrivals}


def first_picks(event: Event) -> list[Pick]:
    """The first pick of each station, in order of time."""
    firsts: dict[str, Pick] = {}
    for pick in sorted(event.picks, key=lambda pick: pick.time):
        firsts.setdefault(station_of(pick.seed_id), pick)
    return list(firsts.values())


def signal_span(event: Event, stations: int | None = None) -> tuple[float, float]:
    """From a little before the first pick to the end of the signal, at the first `stations`."""
    names = {station_of(pick.seed_id) for pick in first_picks(event)[:stations]}
    times = [pick.time for pick in event.picks if station_of(pick.seed_id) in names] or [event.time]
    length_s = min(max(1.3 * (event.duration_s or 0.0), 1.5 * (max(times) - min(times)) + 3, 8.0), 180.0)
    if event.origin and "S" in phases_of(event).values():  # in a swarm the duration runs into the next event
        length_s = min(length_s, 2 * (max(times) - min(times)) + 5)
    return min(times) - 0.15 * length_s, min(times) + length_s


def fetch_or_nothing(source: Fetch, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
    try:
        return source.fetch(patterns, start, end) if patterns else []
    except (InputError, OSError) as error:
        log.warning("There are no waveforms to show: %s", error)
        return []


def sensor_windows(packets: Sequence[Packet], seed_ids: Sequence[str], start: float, end: float) -> list[Window]:
    """The sensor of each channel, as far as `packets` hold it."""
    windows = []
    for key in dict.fromkeys(map(sensor_key, seed_ids)):
        own = [packet for packet in packets if sensor_key(packet.seed_id) == key]
        if own and (window := windows_from(own, order_components({p.seed_id for p in own})[0], start, end)):
            windows.append(window)
    return windows


def distance_km(one: Origin | Channel, other: Origin | Channel) -> float:
    return offset_km(frame_at(one.latitude, one.longitude), *frame_at(other.latitude, other.longitude)[0])[2]


def sensor_pattern(seed_id: str) -> str:
    return seed_id if seed_id.endswith(".") else f"{sensor_key(seed_id)}?"
