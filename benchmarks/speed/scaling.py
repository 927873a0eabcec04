"""How the cost of a scan grows with duration, stations, event rate and jobs."""

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.common import DATA, Figure, paired, spread
from benchmarks.workloads import (
    RIDGECREST,
    RIDGECREST_START,
    copied_stations,
    copies,
    repeated,
    ridgecrest,
    scan_folder,
    scratch,
    setup_for,
    write_waveforms,
)
from sonoquake_adapters.ports import Setup
from sonoquake_adapters.store import Store
from sonoquake_schemas.waveforms import Packet

RUNS = 3
_REPORTING = """
import atexit
from benchmarks.common import peak_megabytes
from sonoquake.cli import main
atexit.register(lambda: print(peak_megabytes()))
main()
"""
_METADATA = ["--inventory", DATA / RIDGECREST / "stations.xml", "--velocity", DATA / RIDGECREST / "velocity.csv"]


def _ratios(larger: tuple[Path, Setup], smaller: tuple[Path, Setup]) -> str:
    outputs = scratch() / "larger", scratch() / "smaller"
    a, b = paired(lambda: scan_folder(*larger, outputs[0]), lambda: scan_folder(*smaller, outputs[1]), RUNS)
    counts = []
    for output in outputs:
        with Store(output) as store:
            counts.append(sum(event.latitude is not None for event in store.summaries()))
    return f"{spread([x / y for x, y in zip(a, b, strict=True)])}; {counts[0]} and {counts[1]} located events"


def _command(folder: Path, *more: object) -> tuple[float, float]:
    """The wall time and peak memory of a whole `sonoquake scan`."""
    output = scratch() / f"out-{time.monotonic_ns()}"
    arguments = [sys.executable, "-c", _REPORTING, "scan", folder, *_METADATA, "--no-bulletin", "-o", output, *more]
    began = time.monotonic()
    done = subprocess.run(list(map(str, arguments)), check=True, capture_output=True, text=True)
    return time.monotonic() - began, float(done.stdout.split()[-1])


def whole_commands(long: Path, short: Path) -> Iterator[Figure]:
    (one_s, long_mb), (_, short_mb), (two_s, _) = _command(long), _command(short), _command(long, "--jobs", 2)
    memory = f"{long_mb / short_mb:.2f}; {long_mb:.0f} and {short_mb:.0f} MB"
    yield Figure("Ten times the duration: peak memory", memory, "at most 1.2")
    speed = f"{one_s / two_s:.2f}; {one_s:.1f} and {two_s:.1f} s"
    yield Figure("`--jobs 2` on 20 hours: speed over one job, whole command", speed, "1.7")


def _with_events(count: int) -> list[Packet]:
    """The quiet hour with a real earthquake of magnitude 2.2 added `count` times."""
    packets = []
    for quiet, event in zip(ridgecrest(0, 3600), ridgecrest(4330, 4360), strict=True):
        samples, wave = quiet.samples.copy(), repeated(event, 1).samples
        for first in range(1000, len(samples) - len(wave), (len(samples) - 6000) // count + 1):
            samples[first : first + len(wave)] += wave - wave[0]
        packets.append(replace(quiet, start=RIDGECREST_START, samples=samples))
    return packets


def measure() -> Iterator[Figure]:
    setup, short = setup_for(RIDGECREST), DATA / RIDGECREST / "waveforms"
    long = write_waveforms([repeated(packet, 10) for packet in ridgecrest()], scratch() / "long")
    yield Figure("Ten times the duration: CPU", _ratios((long, setup), (short, setup)), "at most 11")
    yield from whole_commands(long, short)

    networks = [
        (write_waveforms(copies(ridgecrest(), count), scratch() / f"copies-{count}"), replace(setup, stations=stations))
        for count in (10, 1)
        if (stations := copied_stations(setup.stations, count))
    ]
    yield Figure("Ten times the stations: CPU", _ratios(*networks), "at most 15")
    swarms = [(write_waveforms(_with_events(count), scratch() / f"swarm-{count}"), setup) for count in (200, 20)]
    yield Figure("Ten times the event rate: CPU", _ratios(*swarms), "at most 15")
