"""Damaged feeds, a hundred kills and a month of data."""

import random
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.common import DATA, Figure, score
from benchmarks.workloads import RIDGECREST, RIDGECREST_START, repeated, ridgecrest, scratch, setup_for
from sonoquake.engine.offline import Results
from sonoquake.service.live import run_live
from sonoquake.service.setup import build_engine
from sonoquake_adapters.ports import Host
from sonoquake_adapters.store import Store
from sonoquake_schemas.tables import write_events
from sonoquake_schemas.waveforms import Packet
from tests.support.live import catalogue
from tests.support.synthetic import chopped

KILLS = 100
DAYS = 30


def _located(packets: list[Packet], table: Path) -> Path:
    engine = build_engine(setup_for(RIDGECREST), None)
    changes = [change for n in range(0, len(packets), 33) for change in engine.feed(packets[n : n + 33])]
    write_events(table, [event for event in Results.of(changes + engine.finish()).events if event.origin])
    return table


def damaged_feed() -> Iterator[Figure]:
    """Packets of 1 s, and of 4 s as in a full SeedLink record. A reordered packet comes up to 10 s late."""
    for packet_s in (1, 4):
        clean, chance, damaged = chopped(ridgecrest(), packet_s), random.Random(0), []
        for packet in clean:
            if chance.random() >= 0.01:
                damaged.append((packet.end + chance.uniform(packet_s, 10) * (chance.random() < 0.05), packet))
                damaged += [(packet.end + chance.uniform(0, 10), packet)] * (chance.random() < 0.05)
        damaged.sort(key=lambda entry: entry[0])
        tables = _located(clean, scratch() / "clean.csv"), _located([p for _, p in damaged], scratch() / "damaged.csv")
        kept = score("events", *tables)
        title = f"1% of {packet_s} s packets dropped, 5% doubled, 5% reordered: events kept"
        yield Figure(title, f"{kept['recall']:.2f} of {kept['reference']}", "0.90")


def kills() -> Iterator[Figure]:
    """A replay in a process of its own gets SIGKILL at a random moment after it has passed each of 100 data times."""
    folder = DATA / RIDGECREST

    def command(output: Path, speed: int) -> list[str]:
        metadata = ["--inventory", folder / "stations.xml", "--velocity", folder / "velocity.csv"]
        arguments = ["-m", "sonoquake", "run", folder / "waveforms", *metadata, "--speed", speed, "-o", output]
        return [sys.executable, *map(str, arguments)]

    calm, rough, chance = scratch() / "calm", scratch() / "rough", random.Random(0)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(command(calm, 0), check=True, **quiet)
    killed = 0
    with Store(rough / "sonoquake.sqlite") as store:
        for goal in sorted(RIDGECREST_START + chance.uniform(3500, 7000) for _ in range(KILLS)):
            with subprocess.Popen(command(rough, 600), **quiet) as process:
                while (store.position() or {}).get("clock", 0) < goal and process.poll() is None:
                    time.sleep(0.002)
                time.sleep(chance.uniform(0, 0.03) if chance.random() < 0.8 else chance.uniform(0, 0.1))
                killed += process.poll() is None
                process.kill()
    subprocess.run(command(rough, 0), check=True, **quiet)
    one, other = catalogue(calm), catalogue(rough)
    differing = [name for name in one if one[name] != other[name]]
    outcome = f"differs in {', '.join(differing)}" if differing else "equal"
    yield Figure(
        f"After {killed} kills: {len(one['events'])} events, their origins, {len(one['picks'])} picks", outcome, "equal"
    )


class _Month:
    """Ridgecrest's quiet hour again and again on six verticals. Each is away for one day in four."""

    start = position = close = lambda *arguments: None

    def __init__(self) -> None:
        self._records = [repeated(packet, 1) for packet in ridgecrest(0, 3600) if packet.seed_id.endswith("Z")][:6]
        self._second = 0
        self.usage: list[tuple[float, int, int]] = []

    def poll(self, timeout_s: float) -> list[Packet] | None:
        day, second = divmod(self._second, 86400)
        if second == 0:
            process = psutil.Process()
            self.usage.append((process.memory_info().rss / 2**20, process.num_fds(), threading.active_count()))
        start, first = RIDGECREST_START + self._second, second % 3600 * 100
        self._second += 600
        present = [record for n, record in enumerate(self._records) if (day + n) % 4]
        packets = [Packet(r.seed_id, start, 100.0, r.samples[first : first + 60000]) for r in present]
        return chopped(packets, 200) if day < DAYS else None


def month() -> Iterator[Figure]:
    feed = _Month()
    run_live(setup_for(RIDGECREST, state_dir=scratch() / "month"), Host(feed), threading.Event())
    early, late = np.max(feed.usage[3:8], axis=0), np.max(feed.usage[-5:], axis=0)
    for title, before, after in zip(("memory in MB", "open files", "threads"), early, late, strict=True):
        yield Figure(
            f"{DAYS} days, stations coming and going: {title}, first week and last",
            f"{before:.0f}, {after:.0f}",
            "flat",
        )


def measure() -> Iterator[Figure]:
    yield from month()
    yield from damaged_feed()
    yield from kills()
