"""Catalogues from a default scan, against the reference ones; and the false events in scrambled copies of the data."""

import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import DATA, TOOLS, Figure, score
from benchmarks.workloads import scan_folder, scratch, setup_for
from sonoquake.network.geodesy import turn_deg
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Event
from sonoquake_schemas.tables import read_table


def scanned(name: str, scrambled: bool = False) -> tuple[Path, list[Event]]:
    """The table of events of a set, and the events themselves."""
    waveforms, output = DATA / name / "waveforms", scratch() / f"catalogue-{name}-{scrambled}"
    if scrambled:
        copy = scratch() / f"scrambled-{name}"
        subprocess.run([sys.executable, TOOLS / "scramble.py", waveforms, copy], check=True, capture_output=True)
        waveforms = copy
    scan_folder(waveforms, setup_for(name), output)
    with Store(output) as store:
        return output / "events.csv", list(store.iter_events())


def scores(name: str) -> dict[str, float]:
    return score("events", DATA / name / "catalog.csv", scanned(name)[0])


def false_events(name: str) -> Iterator[Figure]:
    events = scanned(name, scrambled=True)[1]
    counts = Counter(event.origin is not None for event in events)
    yield Figure(f"{name}, scrambled: located events", str(counts[True]), "at most 3")
    yield Figure(f"{name}, scrambled: events without a location", str(counts[False]))


def distant_events() -> Iterator[Figure]:
    events = scanned("arrays")[1]
    for row in read_table(DATA / "arrays" / "expected.csv", ["event_id", "backazimuth_deg", "p_time"]):
        name, expected = row["event_id"], row.number("backazimuth_deg")
        following = [event for event in events if -20 < event.time - row.time("p_time") < 600]
        first = following[0] if following else None
        yield Figure(f"{name}: the P wave is", first.scope if first else "missed", "teleseismic")
        if first and first.back_azimuth_deg is not None:
            yield Figure(
                f"{name}: error of the back azimuth", f"{turn_deg(first.back_azimuth_deg, expected):.1f}", "15"
            )
        yield Figure(f"{name}: origins in the ten minutes from P", str(sum(bool(e.origin) for e in following)), "0")


def measure() -> Iterator[Figure]:
    name = "ridgecrest-0704"
    found = scores(name)
    yield Figure(f"{name}: recall", f"{found['recall']:.2f}", "0.75")
    yield Figure(f"{name}: located events, for {found['reference']} in the catalogue", str(found["located"]))
    yield Figure(f"{name}: median error of the epicentre, km", f"{found['median_epicentre_km']:.2f}", "1.5")
    yield Figure(f"{name}: median error of the depth, km", f"{found['median_depth_km']:.2f}", "2.5")
    yield Figure(f"{name}: median error of the magnitude", f"{found['median_magnitude']:.2f}", "0.25")
    yield from false_events(name)
    found = scores("mesetas")
    yield Figure("mesetas: recall by time", f"{found['recall_by_time']:.2f}", "0.80")
    yield from false_events("mesetas")
    found = scores("picks-nz-alpine")
    yield Figure(f"picks-nz-alpine: share of the {found['reference']} events located", f"{found['recall']:.2f}")
    yield Figure("picks-nz-alpine: median error of the epicentre, km", f"{found['median_epicentre_km']:.2f}")
    yield from distant_events()
    records = len(list((DATA / "montserrat" / "waveforms").iterdir()))
    yield Figure(f"montserrat, without positions: events in {records} records", str(len(scanned("montserrat")[1])))
