"""A small model of the made-up network's signals."""

from functools import cache

import numpy as np

from sonoquake.learning.training import train
from sonoquake_schemas.waveforms import Example, Window
from tests.support.synthetic import T0, add_arrival, noise, recording


@cache
def two_class_model():
    """`earthquake` is what `recording` makes; `tremor` is slow and long."""
    examples = []
    for n in range(3):
        for packet in recording(90, [(30, 3 * n - 3, 2, 6)], letters="Z", seed=50 + n):
            window = Window((packet.seed_id,), T0, 100.0, packet.samples[None].astype(np.float32))
            examples.append(Example(f"quake-{n}", "earthquake", window))
        slow = add_arrival(noise(90, n), 30, 900, n, band_hz=(0.8, 2.5), decay_s=6)
        window = Window(("XX.S0..HHZ",), T0, 100.0, slow[None].astype(np.float32))
        examples.append(Example(f"tremor-{n}", "tremor", window))
    return train(examples, "sonogram")
