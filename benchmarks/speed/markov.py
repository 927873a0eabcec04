"""The cost of training `hsmm` on `montserrat`, and of decoding a station-day with its five classes."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, Figure, cpu_seconds, paired, spread
from sonoquake.detectors.base import Context
from sonoquake.detectors.markov import HsmmDetector
from sonoquake.learning.model import Model
from sonoquake_adapters.files import read_packets


def _children_cpu_s() -> float:
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure() -> Iterator[Figure]:
    from obspy.signal.filter import bandpass
    from obspy.signal.trigger import recursive_sta_lta

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hsmm.model"
        command = [
            "-m",
            "sonoquake",
            "train",
            str(DATA / "montserrat" / "train.csv"),
            "--method",
            "hsmm",
            "-o",
            str(path),
        ]
        wall, cpu = time.perf_counter(), _children_cpu_s()
        subprocess.run([sys.executable, *command], check=True, capture_output=True)
        took = f"{time.perf_counter() - wall:.0f} s ({_children_cpu_s() - cpu:.0f} CPU s)"
        yield Figure("train --method hsmm on montserrat, with cross-validation", took, "under 120 s")
        model = Model.load(path)

    (packet,) = read_packets(next((DATA / "montserrat-continuous").glob("*.mseed")))
    samples, rate = packet.samples.astype(np.float32), packet.rate_hz
    days = len(samples) / rate / 86400
    detector, row = HsmmDetector(rate, {}, Context(model=model)), np.zeros(1, np.int64)

    def decode(block_s: float) -> None:
        detector.reset(0, packet.seed_id, 0)
        for first in range(0, len(samples), round(block_s * rate)):
            detector.feed(row, samples[None, first : first + round(block_s * rate)])

    def peer() -> None:
        recursive_sta_lta(bandpass(samples, 1.0, 15.0, rate), round(rate), round(20 * rate))

    ours, theirs = paired(lambda: decode(600), peer)
    ratio = np.median(ours) / np.median(theirs)
    measured = f"{spread([s / days for s in ours])}; {ratio:.0f} times ObsPy's band-pass and STA/LTA"
    yield Figure("hsmm detector: CPU s a station-day, with features and verdicts", measured, "at most 10")
    live = [cpu_seconds(lambda: decode(1)) / days for _ in range(3)]
    yield Figure("hsmm detector: the same in packets of one second", spread(live), "at most 10")
