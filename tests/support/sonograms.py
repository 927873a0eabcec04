"""Made-up events of three kinds that differ in band and length, for the sonogram and map methods."""

import numpy as np

from sonoquake.signal.filters import bandpass
from sonoquake_schemas.waveforms import Example, Window

ONSET = 20.0
# band in hertz, rise and decay in seconds
KINDS = {"sharp": (6, 18, 0.02, 1.5), "slow": (0.8, 2.5, 1.0, 5.0), "truck": (3, 8, 12.0, 6.0)}


def trace(events, length_s=70.0, rate_hz=50.0, seed=0):
    """Noise of deviation 1 with events of (kind, onset, amplitude)."""
    random = np.random.default_rng(seed)
    time = np.arange(round(length_s * rate_hz)) / rate_hz
    samples = random.standard_normal(len(time))
    for kind, onset, amplitude in events:
        low_hz, high_hz, rise_s, decay_s = KINDS[kind]
        since = np.maximum(time - onset, 0)
        envelope = (1 - np.exp(-since / rise_s)) * np.exp(-since / decay_s)
        carrier = bandpass(random.standard_normal(len(time)), low_hz, high_hz, rate_hz)
        samples += amplitude * envelope / envelope.max() * carrier / carrier.std()
    return samples.astype(np.float32)


def record(kind, seed, amplitude=40.0, rate_hz=50.0, onset=ONSET):
    """One event, or noise alone if `kind` is None."""
    samples = trace([(kind, onset, amplitude)] if kind else [], rate_hz=rate_hz, seed=seed)
    return Window(("XX.A..HHZ",), 0.0, rate_hz, samples[None])


def examples(kinds=tuple(KINDS), each=1, labels=None):
    return [
        Example(f"{kind}{n}", (labels or {}).get(kind, kind), record(kind, 100 * (k + 1) + n), ONSET)
        for k, kind in enumerate(kinds)
        for n in range(each)
    ]
