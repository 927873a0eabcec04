"""Runs a detector over samples, as the engine would."""

import numpy as np

from sonoquake import methods
from sonoquake.detectors.base import Context
from tests.support.synthetic import add_arrival, noise

SEED_ID = "XX.S0..HHZ"


def make(name, rate_hz=100.0, context=None, **parameters):
    return methods.detector(name)(rate_hz, parameters, context or Context())


def block_of(detector, samples):
    """One row. A lone vertical gets zeros beside it where the detector takes three components."""
    samples = np.atleast_2d(np.asarray(samples, np.float32))
    return samples[:1] if detector.components == 1 else np.pad(samples, ((0, 3 - len(samples)), (0, 0)))[None]


def feed(detector, samples, cuts=(), row=0):
    pieces = np.split(block_of(detector, samples), cuts, axis=-1)
    return [t for piece in pieces if piece.size for t in detector.feed(np.array([row]), np.ascontiguousarray(piece))]


def run(detector, samples, cuts=(), first=0):
    detector.reset(0, SEED_ID, first)
    return feed(detector, samples, cuts) + detector.finish(0)


def seconds(name, samples, rate_hz=100.0, **parameters):
    """The onsets of the triggers."""
    return [trigger.onset / rate_hz for trigger in run(make(name, rate_hz, **parameters), samples)]


def near(times, time, within=1.0):
    return any(abs(each - time) <= within for each in times)


def scores(detector, samples):
    """The score of each whole frame."""
    detector.reset(0, SEED_ID, 0)
    block = block_of(detector, samples)
    return detector.scores(np.array([0]), block)[0, : block.shape[-1] // detector.hop]


def quakes(duration_s, times, amplitude=400.0, rate_hz=100.0, seed=0):
    samples = noise(duration_s, seed, rate_hz)
    for time in times:
        add_arrival(samples, time, amplitude, seed=1, rate_hz=rate_hz)
    return samples


def with_tone(samples, at_s, duration_s, hz, amplitude, rate_hz=100.0):
    time = np.arange(round(duration_s * rate_hz)) / rate_hz
    samples = np.array(samples, float)
    samples[..., round(at_s * rate_hz) :][..., : len(time)] += amplitude * np.sin(2 * np.pi * hz * time)
    return samples
