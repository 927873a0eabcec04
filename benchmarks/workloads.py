"""Larger and longer networks, made from the real recordings."""

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import DATA
from sonoquake.service.scan import scan
from sonoquake.service.setup import read_setup
from sonoquake_adapters.files import Archive
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.tables import write_table
from sonoquake_schemas.waveforms import Packet

RIDGECREST = "ridgecrest-0704"
RIDGECREST_START = 1562256000.0


def setup_for(name: str, **settings: Any) -> Setup:
    files = {"inventory": DATA / name / "stations.xml", "velocity": DATA / name / "velocity.csv"}
    return read_setup(**{setting: path for setting, path in files.items() if path.exists()}, **settings)


def scan_folder(waveforms: Path, setup: Setup, output: Path, jobs: int = 1) -> None:
    """A scan from nothing, without its bulletin."""
    shutil.rmtree(output, ignore_errors=True)
    scan(Archive(waveforms), setup, output, jobs)


@cache
def scratch() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="sonoquake-bench-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def montserrat_model() -> Path:
    from sonoquake.learning.training import train
    from sonoquake_adapters.examples import load_examples

    train(load_examples(DATA / "montserrat" / "train.csv")).save(scratch() / "montserrat.model")
    return scratch() / "montserrat.model"


@cache
def ridgecrest(start_s: float = 0, end_s: float = 7200) -> list[Packet]:
    """One packet for each of its 33 channels. The first hour is quiet; from 5,630 s on aftershocks overlap."""
    return Archive(DATA / RIDGECREST / "waveforms").fetch(["*"], RIDGECREST_START + start_s, RIDGECREST_START + end_s)


def repeated(packet: Packet, times: int) -> Packet:
    """A record again and again, tilted so that its ends meet."""
    samples = packet.samples - np.linspace(0, float(packet.samples[-1] - packet.samples[0]), len(packet.samples))
    return replace(packet, samples=np.tile(samples.round().astype(np.int32), times))


def _network_code(copy: int) -> str:
    return np.base_repr(360 + copy, 36)


def _renamed(seed_id: str, copy: int) -> str:
    return f"{_network_code(copy)}.{seed_id.partition('.')[2]}"


def copies(packets: list[Packet], count: int) -> Iterator[Packet]:
    """The network `count` times under other codes. Each copy's record is rotated, so that its events are its own."""
    for copy in range(count):
        for packet in packets:
            samples = np.roll(repeated(packet, 1).samples, round(copy * 173 * packet.rate_hz))
            yield replace(packet, seed_id=_renamed(packet.seed_id, copy), samples=samples)


def copied_stations(stations: Stations, count: int) -> Stations:
    """The copies lie side by side on a grid of 1.2 degrees, as the parts of a national network."""
    side = int(np.ceil(np.sqrt(count)))
    return Stations(
        replace(
            channel,
            seed_id=_renamed(channel.seed_id, copy),
            latitude=channel.latitude + 1.2 * (copy // side - side // 2),
            longitude=channel.longitude + 1.2 * (copy % side),
        )
        for copy in range(count)
        for channel in stations
    )


def write_waveforms(packets: Iterator[Packet] | list[Packet], folder: Path) -> Path:
    folder.mkdir(parents=True)
    for packet in packets:
        (folder / f"{packet.seed_id}.mseed").write_bytes(b"".join(encode([packet])))
    return folder


def write_stations(stations: Stations, path: Path) -> Path:
    columns = [
        "network",
        "station",
        "location",
        "channel",
        "latitude",
        "longitude",
        "elevation_m",
        "scale",
        "scale_units",
    ]
    rows = [(*c.seed_id.split("."), c.latitude, c.longitude, c.elevation_m, c.sensitivity, c.unit) for c in stations]
    write_table(path, columns, rows)
    return path
