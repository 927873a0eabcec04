"""A live run of many channels from a SeedLink server on loopback, in real time and in a process of its own."""

import itertools
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from benchmarks.common import Figure, peak_megabytes
from benchmarks.firehose import Firehose
from benchmarks.workloads import RIDGECREST, RIDGECREST_START, copied_stations, repeated, ridgecrest, scratch, setup_for
from sonoquake_adapters.ports import Feed, Host, Setup
from sonoquake_adapters.seedlink import SeedLinkFeed
from sonoquake_schemas.records import Change, Pick
from sonoquake_schemas.waveforms import Packet

FILL_S, TIMED_S = 400, 30
"""The first seconds fill the buffers, in long packets as fast as they are taken. The rest is sent in real time."""


def seconds_of(channels: int, edges: range) -> Iterator[tuple[int, list[Packet]]]:
    """Each step's second and packets. They are copies of Ridgecrest's quiet hour, each from another minute on."""
    originals = [repeated(packet, 2) for packet in ridgecrest(0, 3600)]
    names = [c.seed_id for c in copied_stations(setup_for(RIDGECREST).stations, -(-channels // 33))]
    sources = {packet.seed_id.partition(".")[2]: packet.samples for packet in originals}
    rows = [
        (name, sources[name.partition(".")[2]], n // 33 * 17300 % 360000) for n, name in enumerate(names[:channels])
    ]
    for start, end in itertools.pairwise(edges):
        parts = ((name, x[first + 100 * start : first + 100 * end]) for name, x, first in rows)
        yield start, [Packet(name, RIDGECREST_START + start, 100.0, samples) for name, samples in parts]


@dataclass
class Load:
    cores: float
    megabytes: float
    delays_s: list[float]

    def figures(self, title: str, aims: Sequence[str] = ("", "", "")) -> Iterator[Figure]:
        yield Figure(f"{title}: cores", f"{self.cores:.2g}", aims[0])
        yield Figure(f"{title}: peak memory, MB", f"{self.megabytes:.0f}", aims[1])
        if self.delays_s:
            late = f"{np.percentile(self.delays_s, 99):.2f} ({len(self.delays_s)} picks)"
            yield Figure(f"{title}: 99th percentile of a pick's delay, s", late, aims[2])


class _Stopwatch:
    """A feed that tells how far it has come, and a sink that notes when each pick arrives and the second it needed."""

    name = "stopwatch"

    def __init__(self, feed: Feed, reached) -> None:
        self._feed, self._reached = feed, reached
        self.start, self.position = feed.start, feed.position
        self.arrivals: list[tuple[float, float]] = []

    def poll(self, timeout_s: float) -> list[Packet] | None:
        packets = self._feed.poll(timeout_s)
        if packets:
            self._reached.value = packets[-1].end - RIDGECREST_START
        return packets

    def deliver(self, changes: Sequence[Change]) -> None:
        picks = [c for c in changes if isinstance(c.item, Pick) and c.action == "add" and "search" not in c.item.method]
        self.arrivals += [(change.at - RIDGECREST_START, time.time()) for change in picks]

    def close(self) -> None:
        self._feed.close()


def _module(open_feed: Callable[[], Feed], channels: int, folder: Path, reached, pipe: Connection) -> None:
    from sonoquake.service.live import run_live

    setup = setup_for(RIDGECREST, state_dir=folder)
    setup = Setup(setup.settings, copied_stations(setup.stations, -(-channels // 33)), setup.layers)
    watch, stop, cpu_s = _Stopwatch(open_feed(), reached), threading.Event(), []

    def time_it() -> None:
        for _ in range(2):
            pipe.recv()
            cpu_s.append(time.process_time())
        stop.set()

    threading.Thread(target=time_it, daemon=True).start()
    run_live(setup, Host(watch, sinks=[watch]), stop)
    pipe.send((cpu_s[1] - cpu_s[0], peak_megabytes(), watch.arrivals))


def live_load(channels: int, open_feed: Callable[[], Feed], pack: Callable, send: Callable) -> Load:
    """`pack` makes the messages of a list of packets, `send` sends them, and the module reads from `open_feed()`."""
    context = multiprocessing.get_context("spawn")
    reached, (ours, theirs) = context.Value("d", 0.0), context.Pipe()
    module = context.Process(target=_module, args=(open_feed, channels, Path(mkdtemp(dir=scratch())), reached, theirs))
    timed = [pack(packets) for _, packets in seconds_of(channels, range(FILL_S, FILL_S + TIMED_S + 1))]
    module.start()
    try:
        for second, packets in seconds_of(channels, range(0, FILL_S + 1, 10)):
            send(pack(packets))
            while reached.value < second - 2 and module.is_alive():
                time.sleep(0.005)
        while reached.value < FILL_S - 0.5 and module.is_alive():
            time.sleep(0.05)
        time.sleep(2 + channels / 2000)
        ours.send("begin")
        sent, begun = {}, time.time()
        for second, messages in enumerate(timed):
            time.sleep(max(begun + second - time.time(), 0))
            sent[FILL_S + second + 1] = time.time()
            send(messages)
        time.sleep(max(begun + TIMED_S - time.time(), 0))
        while reached.value < FILL_S + TIMED_S - 0.5 and module.is_alive():
            time.sleep(0.05)
        ours.send("end")
        cpu_s, megabytes, arrivals = ours.recv()
    finally:
        module.kill()
    # The engine judges a sample once 24 more have come, so the packet that completes a pick is the one that has those.
    needed = [(int(np.ceil(at + 0.24)), arrived) for at, arrived in arrivals]
    return Load(cpu_s / TIMED_S, megabytes, [arrived - sent[second] for second, arrived in needed if second in sent])


def seedlink_load(channels: int) -> Load:
    with Firehose() as server:
        return live_load(channels, partial(SeedLinkFeed, server.address, ["*"]), server.pack, server.send)


AIMS = ("under 0.5", "under 1,000", "at most 1")


def measure() -> Iterator[Figure]:
    for channels in (30, 300, 3000, 10000, 30000):
        yield from seedlink_load(channels).figures(
            f"{channels:,} channels from SeedLink", AIMS if channels == 3000 else ("",) * 3
        )
