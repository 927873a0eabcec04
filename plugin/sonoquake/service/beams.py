"""Runs the vespagram detector over files, through the same engine as a live run."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from sonoquake.detectors.vespagram import LINK_KM, Vespagram
from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import Results
from sonoquake.signal.beams import LEAST_STATIONS
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.files import Archive
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.atomic import make_folder, write_atomic
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.tables import write_table
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Window

_COLUMNS = ("backazimuth_deg", "slowness_s_km", "power", "snr", "semblance", "fit", "stations")


def write_beams(path: Path, notices: Iterable[Notice]) -> None:
    rows = ((format_time(n.time), *(n.data[name] for name in _COLUMNS), n.subject) for n in notices if n.kind == "beam")
    write_table(path, ["time", *_COLUMNS, "array"], rows)


def scan_beams(archive: Archive, setup: Setup, output: Path, progress: Callable[[float], None]) -> str:
    """Write `beams.csv` and `beams.png`, and return a summary."""
    from sonoquake.review.beam_plot import beam_figure
    from sonoquake.review.reports import png

    if not len(setup.stations):
        raise InputError("Beams need the stations' positions: give --inventory.")
    settings, folder = setup.settings.model_copy(update={"mode": "classify"}), make_folder(output)
    vespagram = Vespagram(settings.instance, settings.beam, setup.stations)
    engine = Engine(settings, setup.stations, watchers=[vespagram])
    changes: list[Change] = []
    for until, packets in archive.slices():
        changes += engine.feed(packets, until)
        progress((until - archive.start) / (archive.end - archive.start))
    notices = [notice for notice in Results.of(changes + engine.finish()).notices if notice.kind == "beam"]
    if not vespagram.arrays:
        raise InputError(
            f"{settings.inventory} shows no array in these waveforms: it takes {LEAST_STATIONS} stations with data and "
            f"positions, each within {LINK_KM:g} km of another."
        )
    write_beams(folder / "beams.csv", notices)
    write_atomic(folder / "beams.png", png(beam_figure(vespagram.arrays, notices, partial(_window, archive))))
    lines = [
        f"The array round {a.name} has {len(a.seed_ids)} stations: {a.band[0]:.2g} to {a.band[1]:.2g} Hz, "
        f"up to {a.reach:.2g} s/km."
        for a in vespagram.arrays
    ]
    return "\n".join([*lines, f"Detections: {len(notices)}. See {folder / 'beams.csv'} and {folder / 'beams.png'}."])


def _window(archive: Archive, seed_id: str, start: float, end: float) -> Window | None:
    return windows_from(archive.fetch([seed_id], start, end), seed_id, start, end)
