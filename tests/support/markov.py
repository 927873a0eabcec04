"""Made-up events of three classes, and small Markov models of them."""

from functools import cache

import numpy as np

from sonoquake import methods
from sonoquake.learning.model import Model
from sonoquake_schemas.waveforms import Example, Window
from tests.support.synthetic import T0, add_arrival, noise

# class: (band in Hz, decay in seconds)
KINDS = {"high": ((6.0, 16.0), 1.5), "long": ((2.0, 12.0), 5.0), "low": ((1.0, 3.0), 2.5)}


def add_event(samples, at_s, label, amplitude=600.0, seed=0, rate_hz=100.0):
    return add_arrival(samples, at_s, amplitude, seed, rate_hz, *KINDS[label])


def example(label, number, rate_hz=100.0, station="S0", components=1):
    """A minute with the onset 15 s in. Later numbers are later events."""
    seed = 100 * number + 10 * list(KINDS).index(label)
    amplitude = np.random.default_rng(seed).uniform(150, 1500)
    rows = [
        add_event(noise(60, seed + k, rate_hz), 15, label, amplitude, seed + k + 5, rate_hz) for k in range(components)
    ]
    channels = tuple(f"XX.{station}..HH{letter}" for letter in "ZNE"[:components])
    start = T0 + 10 * seed
    return Example(f"{label}{number}", label, Window(channels, start, rate_hz, np.array(rows, np.float32)), start + 15)


def examples(count=6, first=0, **options):
    return [example(label, number, **options) for label in KINDS for number in range(first, first + count)]


@cache
def tiny_model(method):
    """It knows the classes of `KINDS`. `hmm` and `hsmm` need the `train` extra."""
    return Model(methods.classifier(method).fit(examples(), {}, 0))
