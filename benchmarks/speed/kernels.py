"""The detectors' kernels beside ObsPy's band-pass and recursive STA/LTA, on real recordings at 100 Hz."""

import statistics
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numba
import numpy as np
from obspy.signal.filter import bandpass
from obspy.signal.trigger import recursive_sta_lta

from benchmarks.common import DATA, Figure, cpu_seconds, paired, spread
from sonoquake import methods
from sonoquake.detectors.base import Context
from sonoquake_adapters.files import read_packets

PICK_EW_SAMPLES_PER_S = 25e6
CLASSICS = ("hybrid", "freiberger", "ibm", "z", "deflection", "envelope", "stewart", "walsh", "mars", "three-component")


def feeder(name: str, block: np.ndarray, repeats: int = 1) -> Callable[[], None]:
    """Feeds the block to a bank that goes on from call to call."""
    bank, rows = methods.detector(name)(100.0, {}, Context()), np.arange(len(block))
    if bank.components == 3 and block.ndim == 2:
        block = np.stack([block, 0 * block, 0 * block], axis=1)
    for row in rows:
        bank.reset(row, "", 0)

    def feed() -> None:
        for _ in range(repeats):
            bank.feed(rows, block)

    return feed


def obspy_chain(block: np.ndarray) -> None:
    for samples in block:
        recursive_sta_lta(bandpass(samples, 3, 15, 100.0), 60, 1000)


def nanoseconds(work: Callable[[], None], samples: int) -> list[float]:
    work()
    return [cpu_seconds(work) / samples * 1e9 for _ in range(5)]


def wall_seconds(work: Callable[[], None], threads: int) -> float:
    times = []
    with mock.patch.object(numba.config, "NUMBA_NUM_THREADS", threads):
        for _ in range(5):
            before = time.perf_counter()
            work()
            times.append(time.perf_counter() - before)
    return min(times)


def measure() -> Iterator[Figure]:
    (packet,) = read_packets(DATA / "background" / "waveforms" / "CM.BAR2.mseed")
    one = packet.samples[None, :2_880_000].astype(np.float32)
    many = np.stack([one[0, start : start + 360_000] for start in range(0, 32 * 70_000, 70_000)])
    for what, block, aim in (("one channel of 8 h", one, "2"), ("32 channels of 1 h", many, "4")):
        with mock.patch.object(numba.config, "NUMBA_NUM_THREADS", 1):
            ours, theirs = paired(feeder("stalta", block), lambda block=block: obspy_chain(block))
        rates = [f"{block.size / statistics.median(times) / 1e6:.0f}" for times in (ours, theirs)]
        yield Figure(f"stalta and ObsPy, {what}: M samples a CPU second", " and ".join(rates))
        yield Figure(
            f"stalta, {what}, one thread: times ObsPy", spread([b / a for a, b in zip(ours, theirs, strict=True)]), aim
        )
    allen = [1e9 / ns / PICK_EW_SAMPLES_PER_S for ns in nanoseconds(feeder("allen", many), many.size)]
    yield Figure("allen: times the 25 M samples a CPU second of pick_ew", spread(allen), "8")
    feed = feeder("stalta", many)
    yield Figure("stalta on two threads: times one thread", f"{wall_seconds(feed, 1) / wall_seconds(feed, 2):.1f}")
    dead = one.copy()
    dead[:, 1000:] = dead[0, 1000]
    for name in ("stalta", "hybrid", "allen"):
        slow, usual = paired(feeder(name, dead), feeder(name, one))
        yield Figure(f"{name}: time on a dead channel over a live one", spread(list(np.divide(slow, usual))), "about 1")
    live = one[0, :900_000].reshape(3000, 3, 100)
    for name, block in (("stalta", np.ascontiguousarray(live[:, 0])), ("hybrid", live)):
        for rows, repeats in ((1, 1000), (3000, 3)):
            costs = [ns / 1e3 for ns in nanoseconds(feeder(name, block[:rows], repeats), rows * repeats)]
            yield Figure(f"{name}, {rows} sensors at a time: microseconds for a sensor's second", spread(costs))
    for name in CLASSICS:
        costs = nanoseconds(feeder(name, one[:, :720_000]), 720_000)
        yield Figure(f"{name}: nanoseconds a sample on one channel", spread(costs), "15" * (name == "hybrid"))
