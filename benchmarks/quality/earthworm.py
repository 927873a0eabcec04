"""Our picks beside pick_ew's, through binder_ew and hyp2000 of the Earthworm in EW_HOME, on one replay."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from benchmarks.common import DATA, Figure, score
from benchmarks.workloads import RIDGECREST, ridgecrest, scratch, setup_for
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_schemas.tables import read_catalog, write_events
from tests.support.real_earthworm import Earthworm, programs, until

SAME_EVENT_S = 2.0
SOURCES = {
    "our picks through binder_ew and hyp2000": ("HYPO", "ASSEMBLE_A"),
    "pick_ew through binder_ew and hyp2000": ("HYPO_B", "ASSEMBLE_B"),
    "our own locations": ("HYPO", "SONOQUAKE"),
}
OURS, THEIRS, OWN = SOURCES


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


def scores(host: Earthworm) -> dict[str, dict]:
    """Against the routine catalogue. Of an event's versions the last counts.

    `errors_km` are those of the events that all three have found, since weak events are harder to locate.
    """
    reference, found, errors = DATA / RIDGECREST / "catalog.csv", {}, {}
    for title, (ring, module) in SOURCES.items():
        archived = [read_archive(body.decode())[0].event for body in host.bodies(ring, "HYP2000ARC", module)]
        cancelled = {body.decode().strip() for body in host.bodies(ring, "CANCELEVENT", module)}
        events = {event.id: event for event in archived if event.id not in cancelled}.values()
        write_events(host.folder / f"{module}.csv", events)
        found[title], errors[title] = score("events", reference, host.folder / f"{module}.csv"), {}
        for row in read_catalog(reference):
            origin = min(events, key=lambda event, row=row: abs(event.time - row.time)).origin
            if abs(origin.time - row.time) < SAME_EVENT_S:
                metres = gps2dist_azimuth(row.latitude, row.longitude, origin.latitude, origin.longitude)[0]
                errors[title][row.event_id] = metres / 1000
    common = sorted(set.intersection(*map(set, errors.values())))
    return {title: found[title] | {"errors_km": np.array([errors[title][name] for name in common])} for title in found}


def figures(found: dict[str, dict]) -> Iterator[Figure]:
    for title, own in found.items():
        errors = own["errors_km"]
        yield Figure(f"{title}: recall", f"{own['recall']:.2f} ({own['located']} located)")
        medians = f"{own['median_epicentre_km']:.2f}, {own['median_depth_km']:.2f}"
        yield Figure(f"{title}: median errors of epicentre and depth, km", medians)
        common = f"{np.median(errors):.2f}, {errors.mean():.2f}"
        yield Figure(f"{title}: median and mean error of the {len(errors)} common epicentres, km", common)
    excess = found[OURS]["errors_km"] - found[THEIRS]["errors_km"]
    text = f"{np.median(excess):+.2f} (ours is nearer in {(excess < 0).sum()} of {len(excess)})"
    yield Figure("Event by event, our picks' error less pick_ew's: median, km", text, "0 or less")


@contextmanager
def replayed(folder: Path) -> Iterator[Earthworm]:
    """The host, still running after the replay. `first_pid` is the module's at the start."""
    with side_by_side(folder, ridgecrest()).running() as host:
        host.first_pid = host.process("sonoquake").pid
        host.play(ridgecrest())
        until(lambda: host.bodies("PICK", "PICK_SCNL"), 400)
        wait_for_quiet(host)
        yield host


def measure() -> Iterator[Figure]:
    if not programs():
        yield Figure("Earthworm", "not measured: EW_HOME holds none")
        return
    with replayed(Path(mkdtemp(dir=scratch()))) as host:
        yield from figures(scores(host))
