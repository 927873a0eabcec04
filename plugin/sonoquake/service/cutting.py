"""Cuts the records of an event, or of the noise before it, out of any source of waveforms."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sonoquake.classifiers.auto.bands import Bands
from sonoquake.classifiers.auto.gate import strength
from sonoquake.learning.onsets import find_onset, usable
from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake_adapters import mseed
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.packets import matcher
from sonoquake_adapters.ports import Fetch
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import digest, station_of
from sonoquake_schemas.records import Event, Origin, Pick
from sonoquake_schemas.sensors import order_components, sensor_key, why_not_seismic
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.tables import LabelRow
from sonoquake_schemas.waveforms import Example, Packet, Place, Window

_CRUSTAL_VP = 6.0


@dataclass(frozen=True)
class Cutter:
    """`select` holds patterns of channels. Of each event the first `most_stations` are cut, one sensor of each."""

    source: Fetch
    stations: Stations = field(default_factory=Stations)
    select: Sequence[str] = ()
    before_s: float = 30.0
    after_s: float = 90.0
    most_stations: int = 8

    def examples(self, event: Event, label: str) -> list[Example]:
        """At the P picks, or else round the predicted or the event's time. Raises OSError if the source is away."""
        picks, examples = first_p_picks(event), []
        found = (self._at(pick.seed_id, pick.time, pick.time) for pick in picks) if picks else self._unpicked(event)
        for window, onset in filter(None, found):
            place = self._place(event.origin, window) if event.origin else None
            examples.append(
                Example(event.id, label, window, onset, place, event.magnitude.value if event.magnitude else None)
            )
            if len(examples) == self.most_stations:
                break
        return examples

    def record(self, seed_id: str, time: float) -> Window | None:
        """The sensor of a channel round `time`. Where the codes are incomplete, any sensor of its station will do."""
        network, station, _, channel = seed_id.split(".")
        start, end = time - self.before_s, time + self.after_s
        patterns = [f"{sensor_key(seed_id)}?"] * (len(channel) == 3) + [f"{network or '*'}.{station}.*.*"]
        for pattern in patterns:
            for window in self._windows(self.source.fetch([pattern], start, end), time):
                return window
        return None

    def _at(self, seed_id: str, time: float, onset: float | None) -> tuple[Window, float | None] | None:
        window = self.record(seed_id, time)
        return (window, onset) if window else None

    def _unpicked(self, event: Event) -> Iterable[tuple[Window, float | None] | None]:
        """The nearest stations if positions are known, else those with the strongest signal."""
        if (origin := event.origin) and len(self.stations):
            distances = {name: self._distance_km(origin, name) or 0.0 for name in self.stations.station_ids()}
            nearest = sorted(distances, key=distances.__getitem__)[: 4 * self.most_stations]
            delays = {name: math.hypot(distances[name], origin.depth_km or 0) / _CRUSTAL_VP for name in nearest}
            return (self._at(f"{name}..", event.time + delay_s, None) for name, delay_s in delays.items())
        packets = self.source.fetch(self.select or ["*"], event.time - self.before_s, event.time + self.after_s)
        by_station: dict[str, Window] = {}
        for window in self._windows(packets, event.time):
            by_station.setdefault(station_of(window.seed_id), window)
        return [(window, None) for window in sorted(by_station.values(), key=signal_strength, reverse=True)]

    def _windows(self, packets: Sequence[Packet], time: float) -> Iterable[Window]:
        """The sensors that have live data at `time`: seismometers first, and of those the fastest."""
        wanted = matcher(self.select or None)
        sensors: dict[str, dict[str, float]] = {}
        for packet in packets:
            if not why_not_seismic(packet.seed_id, packet.rate_hz):
                sensors.setdefault(sensor_key(packet.seed_id), {})[packet.seed_id] = packet.rate_hz
        for key in sorted(sensors, key=lambda key: (key[-1] not in "HLP", -max(sensors[key].values()), key)):
            vertical = order_components(sensors[key])[0]
            window = windows_from(packets, vertical, time - self.before_s, time + self.after_s)
            if wanted(vertical) and window and window.start <= time < window.end:
                with suppress(InputError):
                    usable(window)
                    yield window

    def _distance_km(self, origin: Origin, seed_id: str) -> float | None:
        site = self.stations.site(seed_id, origin.time)
        if site is None:
            return None
        return offset_km(frame_at(origin.latitude, origin.longitude), *frame_at(site.latitude, site.longitude)[0])[2]

    def _place(self, origin: Origin, window: Window) -> Place:
        distance_km = self._distance_km(origin, window.seed_id)
        return Place(origin.latitude, origin.longitude, origin.depth_km, distance_km and round(distance_km, 2))


def first_p_picks(event: Event) -> list[Pick]:
    """Each station's first P, in order of time. The origin's name of a phase wins over the picker's."""
    phases = {arrival.pick_id: arrival.phase for arrival in event.origin.arrivals} if event.origin else {}
    firsts: dict[str, Pick] = {}
    for pick in sorted(event.picks, key=lambda pick: pick.time):
        if phases.get(pick.id, pick.phase).upper().startswith("P"):
            firsts.setdefault(station_of(pick.seed_id), pick)
    return list(firsts.values())


def signal_strength(window: Window, onset: float | None = None) -> float:
    try:
        energies = Bands().vertical(window, find_onset(window) if onset is None else onset)
    except InputError:
        return 0.0
    return strength(energies.signal, energies.noise)


def write_records(folder: Path, examples: Sequence[Example]) -> list[LabelRow]:
    """Keep the records of one event as one miniSEED file under `folder`; its rows for a labels table."""
    if not examples:
        return []
    event_id = examples[0].event_id
    name = re.sub(r"[^\w-]", "_", event_id, flags=re.ASCII)[-80:]
    file = folder.absolute() / "waveforms" / f"{name if name == event_id else f'{name}-{digest(event_id)}'}.mseed"
    packets, rows = [], []
    for example in examples:
        window = example.window
        packets += [
            Packet(c, window.start, window.rate_hz, row) for c, row in zip(window.channels, window.samples, strict=True)
        ]
        span = window.start, window.end
        rows.append(
            LabelRow(
                event_id, window.seed_id, *span, example.onset, example.label, file, example.place, example.magnitude
            )
        )
    write_atomic(file, b"".join(mseed.encode(packets)))
    return rows
