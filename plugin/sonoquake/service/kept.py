"""What a run leaves in its store so that it can be reviewed later: its stations, and where its waveforms are."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sonoquake.service.setup import kept_settings, setup_of
from sonoquake_adapters.event_archive import FOLDER, EventArchive
from sonoquake_adapters.files import Archive
from sonoquake_adapters.ports import Fetch, Setup
from sonoquake_adapters.sources import open_fetch
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.stations import Channel, Layer, Stations
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

_KEY = "geometry"
_LONG_S = 900.0


def keep_geometry(store: Store, setup: Setup) -> None:
    """Positions and layers may come from a host, or from files that are later moved."""
    sites = [(c.seed_id, c.latitude, c.longitude, c.elevation_m, c.start, c.end) for c in setup.stations]
    layers = [(layer.depth_km, layer.vp, layer.vs) for layer in setup.layers]
    store.put(_KEY, {"version": 1, "sites": sites, "layers": layers})


def kept_setup(store: Store) -> Setup:
    """Enough to draw a map and to locate: the stations have positions, but no responses."""
    settings, kept = kept_settings(store), store.get(_KEY)
    if kept is None:
        return setup_of(settings)
    channels = (
        Channel(seed_id, north, east, height_m, -math.inf if start is None else start, math.inf if end is None else end)
        for seed_id, north, east, height_m, start, end in kept["sites"]
    )
    return Setup(settings, Stations(channels), tuple(Layer(*values) for values in kept["layers"]))


def waveforms_of(store: Store, offline: bool = False) -> Fetch:
    """The files that the run read, its archive of events, and its server unless `offline`."""
    names, archive = store.get("source", []), EventArchive(Path(store.path).parent / FOLDER)
    try:
        if names and "://" not in names[0]:
            return _Sources(archive, files=open_fetch(names[0]) if len(names) == 1 else Archive(names))
        if names and not offline:
            return _Sources(archive, server=open_fetch(names[0]))
    except InputError as error:
        log.warning("The waveforms that the run read cannot be had: %s", error)
    return archive


@dataclass(frozen=True)
class _Sources:
    """The first that has any of what is asked. The archive spares the server, but holds no long stretches."""

    archive: Fetch
    files: Fetch | None = None
    server: Fetch | None = None

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        others = (self.archive, self.server) if end - start < _LONG_S else (self.server, self.archive)
        fault = None
        for source in filter(None, (self.files, *others)):
            try:
                if packets := source.fetch(patterns, start, end):
                    return packets
            except OSError as error:
                fault = error
        if fault:
            raise fault
        return []
