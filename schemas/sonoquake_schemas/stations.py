"""Station metadata, reduced to what processing needs."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sonoquake_schemas.ids import station_of


@dataclass(frozen=True, slots=True)
class PolesZeros:
    """The analogue response in radians per second. `gain` makes its modulus 1 at the sensitivity's frequency."""

    poles: tuple[complex, ...]
    zeros: tuple[complex, ...]
    gain: float


@dataclass(frozen=True, slots=True)
class Channel:
    """One epoch of one channel. `sensitivity` is in counts per `unit`, which is `m`, `m/s`, `m/s**2` or another.

    `elevation_m` is that of the sensor itself, below any burial. A station known only by its position has empty
    location and channel codes.
    """

    seed_id: str
    latitude: float
    longitude: float
    elevation_m: float = 0.0
    start: float = -math.inf
    end: float = math.inf
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    rate_hz: float | None = None
    sensitivity: float | None = None
    unit: str = ""
    response: PolesZeros | None = None


class Stations:
    """All epochs of all channels, looked up by the time of the data."""

    def __init__(self, channels: Iterable[Channel] = ()) -> None:
        self._by_channel: dict[str, list[Channel]] = defaultdict(list)
        self._by_station: dict[str, list[Channel]] = defaultdict(list)
        for channel in channels:
            self._by_channel[channel.seed_id].append(channel)
            self._by_station[station_of(channel.seed_id)].append(channel)

    def __iter__(self) -> Iterator[Channel]:
        return (epoch for epochs in self._by_channel.values() for epoch in epochs)

    def __len__(self) -> int:
        return len(self._by_station)

    def station_ids(self) -> list[str]:
        return sorted(self._by_station)

    def channel(self, seed_id: str, time: float) -> Channel | None:
        """The epoch of exactly this channel that holds `time`: use it for response and orientation."""
        return next((c for c in self._by_channel.get(seed_id, ()) if c.start <= time < c.end), None)

    def site(self, seed_id: str, time: float) -> Channel | None:
        """The best position for a channel or station: its own epoch, else its station's nearest in time."""
        if found := self.channel(seed_id, time):
            return found
        epochs = self._by_station.get(station_of(seed_id)) or self._by_code(seed_id)
        return min(epochs, key=lambda c: max(c.start - time, time - c.end, 0.0), default=None)

    def _by_code(self, seed_id: str) -> list[Channel]:
        """Where either side lacks the network code, a station code that only one network uses is enough."""
        network, _, code = station_of(seed_id).partition(".")
        if network:
            return self._by_station.get(f".{code}", [])
        matches = [epochs for name, epochs in self._by_station.items() if name.partition(".")[2] == code]
        return matches[0] if len(matches) == 1 else []


@dataclass(frozen=True, slots=True)
class Layer:
    """One layer of a velocity model, from its top down. Speeds are in km/s."""

    depth_km: float
    vp: float
    vs: float
