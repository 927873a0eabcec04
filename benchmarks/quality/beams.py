"""The strongest detection of `sonoquake beam` on each array of `arrays`, against the direction of a model Earth."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import DATA, Figure
from sonoquake.service.beams import scan_beams
from sonoquake.service.setup import read_setup
from sonoquake_adapters.files import Archive
from sonoquake_schemas.tables import read_table


def measure() -> Iterator[Figure]:
    folder = DATA / "arrays"
    setup = read_setup(inventory=folder / "stations.xml")
    for expected in read_table(folder / "expected.csv", ["event_id", "backazimuth_deg", "p_slowness_s_km", "p_time"]):
        name = expected["event_id"]
        with tempfile.TemporaryDirectory() as output:
            scan_beams(Archive(folder / "waveforms" / f"{name}.mseed"), setup, Path(output), lambda _: None)
            rows = read_table(Path(output) / "beams.csv", ["time", "backazimuth_deg", "slowness_s_km", "power"])
        best = max(rows, key=lambda row: row.number("power"))
        yield Figure(f"{name}: back azimuth", best["backazimuth_deg"], f"{expected['backazimuth_deg']} within 5")
        yield Figure(f"{name}: slowness", best["slowness_s_km"], f"{expected['p_slowness_s_km']} within 0.012")
        yield Figure(f"{name}: seconds after P", f"{best.time('time') - expected.time('p_time'):+.1f}")
