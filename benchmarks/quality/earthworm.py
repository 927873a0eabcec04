"""Our picks beside pick_ew's, through binder_ew and hyp2000 of the Earthworm in EW_HOME, on one replay."""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import mkdtemp

from benchmarks.common import DATA, Figure, score
from benchmarks.workloads import RIDGECREST, RIDGECREST_START, ridgecrest, scratch, setup_for
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_schemas.tables import read_catalog, write_events, write_table
from sonoquake_schemas.times import format_time
from tests.support.real_earthworm import Earthworm, programs, until

SAME_EVENT_S = 2.0
SOURCES = {
    "our picks through binder_ew and hyp2000": ("HYPO", "ASSEMBLE_A"),
    "pick_ew through binder_ew and hyp2000": ("HYPO_B", "ASSEMBLE_B"),
    "our own locations": ("HYPO", "SONOQUAKE"),
}


def side_by_side(folder: Path, packets: list) -> Earthworm:
    """Both pickers on one ring of waveforms, each with a locator of its own."""
    host, setup = Earthworm(folder), setup_for(RIDGECREST)
    host.describe_network(setup.stations, setup.layers, [packet.seed_id for packet in packets])
    host.add_tankplayer()
    host.add_sonoquake(
        "StaFile pick_ew.sta", f"Inventory {DATA / RIDGECREST / 'stations.xml'}", "SettleS 3", patience_s=10
    )
    host.add_pick_ew("PICK_B")
    host.add_locator("A", "PICK", "HYPO")
    host.add_locator("B", "PICK_B", "HYPO_B")
    return host


def wait_for_quiet(host: Earthworm, quiet_s: float = 20.0) -> None:
    """Until neither chain has made anything new for a while."""
    counts, since = None, time.monotonic()
    while time.monotonic() < since + quiet_s:
        now = (
            [len(host.bodies(ring, "HYP2000ARC")) for ring in ("HYPO", "HYPO_B")],
            len(host.bodies("PICK", "PICK_SCNL")),
        )
        counts, since = now, since if now == counts else time.monotonic()
        time.sleep(1)


def scores(host: Earthworm, start_s: float, end_s: float) -> dict[str, dict[str, float]]:
    """Against the events of the routine catalogue in that time. Of an event's versions the last counts.

    The `common` errors are over the events that all three have found, since weak events are harder to locate.
    """
    rows = [r for r in read_catalog(DATA / RIDGECREST / "catalog.csv") if start_s <= r.time - RIDGECREST_START < end_s]
    times = {}
    for ring, module in SOURCES.values():
        archived = [read_archive(body.decode())[0].event for body in host.bodies(ring, "HYP2000ARC", module)]
        cancelled = {body.decode().strip() for body in host.bodies(ring, "CANCELEVENT", module)}
        events = {event.id: event for event in archived if event.id not in cancelled}.values()
        write_events(host.folder / f"{module}.csv", events)
        times[module] = [event.time for event in events]
    common = [row for row in rows if all(any(abs(row.time - t) < SAME_EVENT_S for t in own) for own in times.values())]
    for name, chosen in (("all", rows), ("common", common)):
        values = [(r.event_id, format_time(r.time), r.latitude, r.longitude, r.depth_km) for r in chosen]
        write_table(host.folder / f"{name}.csv", ["event_id", "time", "latitude", "longitude", "depth_km"], values)
    found = {}
    for title, (_, module) in SOURCES.items():
        whole, shared = (
            score("events", host.folder / f"{n}.csv", host.folder / f"{module}.csv") for n in ("all", "common")
        )
        found[title] = whole | {name.replace("median", "common"): shared[name] for name in shared if "median" in name}
        found[title]["common"] = len(common)
    return found


def measure() -> Iterator[Figure]:
    if not programs():
        yield Figure("Earthworm", "not measured: EW_HOME holds none")
        return
    with side_by_side(Path(mkdtemp(dir=scratch())), ridgecrest()).running() as host:
        until(lambda: host.bodies("PICK", "HEARTBEAT", "SONOQUAKE"))
        host.play(ridgecrest())
        wait_for_quiet(host)
        for title, found in scores(host, 0, 7200).items():
            yield Figure(f"{title}: recall", f"{found['recall']:.2f} ({found['located']} located)")
            for kind, which in (("median", "all its events"), ("common", f"the {found['common']} common events")):
                errors = f"{found[f'{kind}_epicentre_km']:.2f}, {found[f'{kind}_depth_km']:.2f}"
                yield Figure(f"{title}: median errors of epicentre and depth over {which}, km", errors)
