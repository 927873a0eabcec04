"""How the cost of a scan grows with duration, stations, event rate and jobs."""

import os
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
    arguments = [sys.executable, "-m", "sonoquake", "scan", folder, *_METADATA, "--no-bulletin", "-o", output, *more]
    began = time.monotonic()
    process = subprocess.Popen(list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The scan of {folder} failed.")
    return time.monotonic() - began, usage.ru_maxrss / 1024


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
    yield Figure("Ten times the duration: peak memory", f"{_command(long)[1] / _command(short)[1]:.2f}", "at most 1.2")

    networks = [
        (write_waveforms(copies(ridgecrest(), count), scratch() / f"copies-{count}"), replace(setup, stations=stations))
        for count in (10, 1)
        if (stations := copied_stations(setup.stations, count))
    ]
    yield Figure("Ten times the stations: CPU", _ratios(*networks), "at most 15")
    swarms = [(write_waveforms(_with_events(count), scratch() / f"swarm-{count}"), setup) for count in (200, 20)]
    yield Figure("Ten times the event rate: CPU", _ratios(*swarms), "at most 15")

    longer = write_waveforms([repeated(packet, 24) for packet in ridgecrest()], scratch() / "longer")
    speeds = [_command(longer)[0] / _command(longer, "--jobs", 2)[0] for _ in range(2)]
    yield Figure("`--jobs 2` on two days: speed over one job, whole command", spread(speeds, 2), "1.7")
