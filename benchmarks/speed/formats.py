"""What reading and writing cost: archives beside ObsPy's read, results beside ObsPy's QuakeML, and a live feed."""

import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import obspy

from benchmarks.common import DATA, Figure, cpu_seconds, paired, spread
from sonoquake_adapters.files import Archive
from sonoquake_adapters.seedlink.connection import Frames
from sonoquake_adapters.store import Store
from sonoquake_schemas.quakeml import quakeml_bytes, write_quakeml
from sonoquake_schemas.records import Change
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import write_picks
from tests.support.packets import noise
from tests.support.results import T0, event
from tests.support.seedlink_server import records_of

PICKS_PER_EVENT = 10


def measure() -> Iterator[Figure]:
    for name in ("background", "ridgecrest-0704"):
        yield _reading(name)
    yield _decoding()
    with tempfile.TemporaryDirectory() as folder:
        yield from _writing(Path(folder))


def _reading(name: str) -> Figure:
    files = sorted((DATA / name / "waveforms").glob("*.mseed"))
    ours, peer = paired(lambda: sum(1 for _ in Archive(files).slices()), lambda: [obspy.read(f) for f in files], 3)
    ratios = [a / b for a, b in zip(ours, peer, strict=True)]
    return Figure(f"Index and read {name}, times ObsPy's read", spread(ratios, 2), "at most 1")


def _decoding() -> Figure:
    records = records_of([noise(length_s=3000)], 1.0)
    stream = b"".join(b"SL%06X" % number + record for number, record in enumerate(records))
    costs = [1e6 * cpu_seconds(lambda: Frames().take(stream)) / len(records) for _ in range(3)]
    return Figure("Decode a SeedLink packet, µs", spread(costs))


def _writing(folder: Path) -> Iterator[Figure]:
    events = [event(f"e{number}", T0 + 60 * number, picks=PICKS_PER_EVENT) for number in range(500)]
    picks = [pick for item in events for pick in item.picks]
    changes = [Change("add", item, item.time) for item in (*picks, *events)]
    settings = Settings()
    with Store(folder) as store:
        works = {
            "Store": lambda: store.commit(changes),
            "Read back from the store": lambda: (store.picks(), store.events()),
            "Write picks.csv": lambda: write_picks(folder / "picks.csv", picks, events),
            "Write events.xml": lambda: write_quakeml(folder / "events.xml", events, settings),
        }
        for what, work in works.items():
            yield Figure(
                f"{what}, µs a pick with its event", f"{1e6 * cpu_seconds(work) / len(picks):.0f}", "under 100"
            )
    catalog = obspy.read_events(io.BytesIO(quakeml_bytes(events[:20], settings)), "QUAKEML")
    ours, peer = paired(lambda: quakeml_bytes(events[:20], settings), lambda: catalog.write(io.BytesIO(), "QUAKEML"), 3)
    yield Figure("Write QuakeML, times faster than ObsPy", spread([b / a for a, b in zip(ours, peer, strict=True)]))
