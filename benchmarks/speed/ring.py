"""A live run from an Earthworm ring, and the `allen` detector beside the pick_ew of the Earthworm in EW_HOME."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from benchmarks.common import Figure, cpu_seconds, spread
from benchmarks.speed.kernels import feeder
from benchmarks.speed.live import AIMS, Load, live_load
from benchmarks.workloads import RIDGECREST, repeated, ridgecrest, scratch, setup_for
from sonoquake_adapters.earthworm.batches import Message
from sonoquake_adapters.earthworm.feed import TraceFeed
from sonoquake_adapters.earthworm.inlets import Drain, Inlet
from sonoquake_adapters.earthworm.ring import Reader, Ring
from sonoquake_adapters.earthworm.tracebuf import Decoder
from sonoquake_schemas.limits import MB
from sonoquake_schemas.waveforms import Packet
from tests.support.earthworm import TRACE, new_ring, trace
from tests.support.real_earthworm import Earthworm, programs
from tests.support.synthetic import chopped

HOURS = 4


def ring_feed(key: int) -> TraceFeed:
    inlet = Inlet([TRACE])
    Drain(Ring(key), inlet)
    return TraceFeed(inlet)


def pack(packets: list[Packet]) -> list[Message]:
    return [trace(packet) for packet in packets]


def send(ring: Ring, messages: list[Message]) -> None:
    for message in messages:
        ring.put(message)


def ring_load(channels: int) -> Load:
    with new_ring(64 * MB) as key:
        return live_load(channels, partial(ring_feed, key), pack, partial(send, Ring(key)))


def reading_costs_us() -> list[float]:
    """For each message of one second, from the ring to a packet."""
    messages = pack(chopped(ridgecrest(0, 90)))
    with new_ring(16 * MB) as key:
        ring, decoder, costs = Ring(key), Decoder(), []
        reader = Reader(ring)
        for _ in range(6):
            send(ring, messages)
            costs.append(cpu_seconds(lambda: [decoder.packets(batch) for batch in iter(reader.read, None)]))
    return [cost / len(messages) * 1e6 for cost in costs[1:]]


def beside_pick_ew() -> Iterator[Figure]:
    """pick_ew gets the longest messages that it takes, so that its ring costs it least."""
    verticals = [repeated(packet, HOURS) for packet in ridgecrest(0, 3600) if packet.seed_id.endswith("Z")]
    block = np.stack([packet.samples[: HOURS * 359_000] for packet in verticals]).astype(np.float32)
    host, setup, allen = (
        Earthworm(Path(mkdtemp(dir=scratch())), WAVE=100_000),
        setup_for(RIDGECREST),
        feeder("allen", block),
    )
    host.describe_network(setup.stations, setup.layers, [packet.seed_id for packet in verticals])
    host.add_pick_ew()
    ours, theirs = [], []
    allen()
    with host.running():
        for run in range(5):
            later = [Packet(p.seed_id, p.start + run * HOURS * 3600, p.rate_hz, p.samples) for p in verticals]
            before = _idle_at(host)
            send(host.ring("WAVE"), pack(chopped(later, 10)))
            theirs.append(sum(len(p.samples) for p in later) / (_idle_at(host) - before))
            ours.append(block.size / cpu_seconds(allen))
        if not host.bodies("PICK_B", "PICK_SCNL") or "issed" in host.log("pick_ew"):
            raise RuntimeError(f"pick_ew has not read all the data:\n{host.log('pick_ew')[-1000:]}")
    for name, rates in (("allen", ours), ("pick_ew", theirs)):
        yield Figure(f"{name}: M samples a CPU second", spread([rate / 1e6 for rate in rates], 0))
    yield Figure("allen: times pick_ew", spread(list(np.divide(ours, theirs))), "8")


def _idle_at(host: Earthworm) -> float:
    """The CPU seconds of pick_ew, once they have stopped growing."""
    process, before = host.process("pick_ew"), -1.0
    while (now := sum(process.cpu_times()[:2])) != before:
        before = now
        time.sleep(0.6)
    return now


def measure() -> Iterator[Figure]:
    yield Figure("From a ring to a packet: microseconds a message", spread(reading_costs_us(), 2))
    yield from ring_load(3000).figures("3,000 channels from a ring", AIMS)
    if programs():
        yield from beside_pick_ew()
    else:
        yield Figure("allen: times pick_ew", "not measured: EW_HOME holds no Earthworm", "8")
