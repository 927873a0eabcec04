"""The calls for notebooks: ObsPy objects in, an ObsPy catalogue out."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoquake.engine.offline import run_engine
from sonoquake.learning import training
from sonoquake.learning.model import Model
from sonoquake.learning.verdicts import classify_events
from sonoquake.service.setup import build_engine, load_model, read_setup
from sonoquake_adapters.examples import load_examples, windows_from
from sonoquake_adapters.files import packets_from
from sonoquake_adapters.inventory import stations_from, warn_of_missing_metadata
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.quakeml import quakeml_bytes
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.sensors import order_components, sensor_key, why_not_seismic
from sonoquake_schemas.waveforms import Example, Packet, Window

if TYPE_CHECKING:
    from obspy import Catalog, Inventory, Stream

File = str | os.PathLike[str]


def scan(
    stream: Stream,
    inventory: Inventory | File | None = None,
    *,
    velocity: File | None = None,
    model: Model | File | None = None,
    config: File | None = None,
    **settings: Any,
) -> Catalog:
    """The events in a stream, with their picks, origins, magnitudes and classes.

    Other keywords are settings, and override those of the YAML file `config`. The stream is not changed.

    >>> import obspy, sonoquake
    >>> catalog = sonoquake.scan(obspy.read(), obspy.read_inventory())
    >>> [(pick.waveform_id.station_code, pick.phase_hint) for pick in catalog[0].picks][0]
    ('RJOB', 'P')
    """
    import obspy

    files = {"velocity": velocity, "model": None if isinstance(model, Model) else model}
    if isinstance(inventory, str | os.PathLike):
        files["inventory"], inventory = inventory, None
    given = {name: Path(path) for name, path in files.items() if path}
    setup = read_setup(Path(config) if config else None, **given, **{**settings, "mode": "detect"})
    if inventory is not None:
        setup = Setup(setup.settings, stations_from(inventory), setup.layers)
    packets = _packets(stream)
    warn_of_missing_metadata(setup.stations, {packet.seed_id: [(packet.start, packet.end)] for packet in packets})
    loaded = model.with_settings(setup.settings) if isinstance(model, Model) else load_model(setup.settings)
    events = run_engine(build_engine(setup, loaded), packets).events
    return obspy.read_events(io.BytesIO(quakeml_bytes(events, setup.settings)), "QUAKEML")


def train(examples: File | Iterable[tuple[Stream, str]], method: str = "auto", *, seed: int = 0) -> Model:
    """A model from a labels table, or from pairs of one event's stream and its class. `model.save(path)` keeps it."""
    if isinstance(examples, str | os.PathLike):
        model = training.train(load_examples(Path(examples)), method, seed=seed)
        model.card["labels"] = str(Path(examples).resolve())  # where retraining finds them
        return model
    records = [
        Example(f"event-{number}", "" if label is None else str(label), window)
        for number, (stream, label) in enumerate(examples, 1)
        for window in _windows(stream)
    ]
    return training.train(records, method, seed=seed)


def load(path: File) -> Model:
    """A model that `train` has made."""
    return Model.load(Path(path))


def classify(stream: Stream, model: Model | File) -> Verdict:
    """The verdict on the one event that a stream holds, from all its sensors."""
    records = [Example("in the stream", "", window) for window in _windows(stream)]
    return classify_events(model if isinstance(model, Model) else load(model), records).popitem()[1]


def _packets(stream: Stream) -> list[Packet]:
    import obspy

    if isinstance(stream, str | os.PathLike):
        raise InputError(f"{stream} is a name, but an ObsPy Stream is needed: read it with obspy.read.")
    return packets_from(obspy.Stream([stream]) if isinstance(stream, obspy.Trace) else stream)


def _windows(stream: Stream) -> list[Window]:
    packets = [packet for packet in _packets(stream) if not why_not_seismic(packet.seed_id, packet.rate_hz)]
    sensors: dict[str, set[str]] = {}
    for packet in packets:
        sensors.setdefault(sensor_key(packet.seed_id), set()).add(packet.seed_id)
    start, end = min((p.start for p in packets), default=0.0), max((p.end for p in packets), default=0.0)
    windows = [w for names in sensors.values() if (w := windows_from(packets, order_components(names)[0], start, end))]
    if not windows:
        raise InputError("The stream holds no seismic samples.")
    return windows
