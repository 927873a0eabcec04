"""Labelled made-up events at two stations, and tables of them."""

from dataclasses import replace

from sonoquake.service.cutting import write_records
from sonoquake_schemas.tables import write_labels
from sonoquake_schemas.waveforms import Example
from tests.support.sonograms import ONSET, record

T0 = 1_600_000_000.0
LIGHT = {"members": ""}
"""`auto` with its discriminative members alone, which train in milliseconds."""


def event(kind, number, label=None, stations=("A",), amplitude=40.0, onset=True):
    """The records of one event; its number sets its time and its noise."""
    start = T0 + 1000.0 * number
    windows = [
        replace(record(kind, 10 * number + n, amplitude), channels=(f"XX.{station}..HHZ",), start=start)
        for n, station in enumerate(stations)
    ]
    return [Example(f"e{number}", label or kind, window, start + ONSET if onset else None) for window in windows]


def events(kinds, each, first=0, **options):
    """`each` events of every kind, in turn."""
    return [one for n in range(each * len(kinds)) for one in event(kinds[n % len(kinds)], first + n, **options)]


def table(folder, examples):
    folder.mkdir(exist_ok=True)
    ids = dict.fromkeys(example.event_id for example in examples)
    rows = [row for name in ids for row in write_records(folder, [e for e in examples if e.event_id == name])]
    write_labels(folder / "labels.csv", rows)
    return folder / "labels.csv"
