"""Start-up, with the compiled kernels cached."""

import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.common import Figure, spread
from benchmarks.workloads import montserrat_model, scratch

# A run on a feed of its own making, which ends the process once the first packets have been worked on.
_MODULE = """
import os, sys, threading, numpy as np
from sonoquake.service.live import run_live
from sonoquake.service.setup import read_setup
from sonoquake_adapters.ports import Host
from sonoquake_schemas.waveforms import Packet

class Feed:
    start = position = close = lambda *arguments: None
    def poll(self, timeout_s):
        return [Packet("XX.A..HH" + letter, 1.6e9, 100.0, np.random.normal(size=2000)) for letter in "ZNE"]

run_live(read_setup(state_dir=sys.argv[1], model=sys.argv[2]), Host(Feed()), threading.Event(), lambda: os._exit(0))
"""


def _seconds(*arguments: object) -> list[float]:
    times = []
    for run in range(6):
        began = time.monotonic()
        command = [sys.executable, *(str(argument).replace("{run}", str(run)) for argument in arguments)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        times.append(time.monotonic() - began)
    return times[1:]


def measure() -> Iterator[Figure]:
    yield Figure("`sonoquake --help`, s", spread(_seconds("-m", "sonoquake", "--help"), 2), "under 0.5")
    for title, model in (("no model", ""), ("an `auto` model", montserrat_model())):
        seconds = _seconds("-c", _MODULE, scratch() / f"start-{bool(model)}-{{run}}", model)
        yield Figure(f"From launch to the first packet done, {title}, s", spread(seconds, 2), "under 3")
