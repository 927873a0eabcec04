"""Packets whose samples tell their place, and a way to compare lists of packets."""

import numpy as np

from sonoquake_adapters.mseed import encode
from sonoquake_adapters.packets import join
from sonoquake_schemas.waveforms import Packet

MIDNIGHT = 1562284800.0  # 2019-07-05, day 186


def noise(seed_id="XX.A..HHZ", start=MIDNIGHT, length_s=60.0, rate_hz=100.0):
    generator = np.random.default_rng(list(seed_id.encode()))
    return Packet(seed_id, start, rate_hz, generator.integers(-3000, 3000, round(length_s * rate_hz), dtype=np.int32))


def save(path, *packets, record_bytes=512):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(encode(packets, record_bytes)))
    return path


def content(packets):
    """What is left once it no longer matters how the samples were cut or ordered."""
    return [(p.seed_id, round(p.start, 4), round(p.rate_hz, 4), p.samples.tolist()) for p in join(packets)]
