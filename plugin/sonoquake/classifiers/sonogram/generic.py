"""Made-up events, from which a sonogram detector takes its patterns while the user has none."""

from __future__ import annotations

import numpy as np

from sonoquake.signal.filters import bandpass
from sonoquake_schemas.waveforms import Example, Window

_ONSET_S, _LENGTH_S = 20.0, 60.0

# name: phases, each with its delay, rise and decay in seconds, its amplitude over the noise and its band in hertz
_SHAPES: dict[str, list[tuple[float, ...]]] = {
    "microearthquake": [(0, 0.02, 0.6, 300, 5, 20)],
    "near": [(0, 0.02, 0.8, 150, 4, 20), (1.5, 0.1, 1.8, 300, 2, 15)],
    "local": [(0, 0.05, 1.8, 100, 3, 18), (4, 0.3, 3, 300, 1.5, 10)],
    "regional": [(0, 0.2, 5, 100, 2, 10), (9, 1, 6, 250, 1, 6)],
    "low-frequency": [(0, 0.5, 4, 200, 0.7, 3)],
    "emergent": [(0, 4, 6, 200, 1.5, 8)],
}


def generic_examples(rate_hz: float) -> list[Example]:
    """The same six records every time, each of its own class. Bands are lowered to fit a slow rate."""
    random = np.random.default_rng(0)
    time = np.arange(round(_LENGTH_S * rate_hz)) / rate_hz - _ONSET_S
    examples = []
    for name, phases in _SHAPES.items():
        samples = random.standard_normal(len(time))
        for delay_s, rise_s, decay_s, amplitude, low_hz, high_hz in phases:
            lowered = min(0.4 * rate_hz / high_hz, 1.0)
            carrier = bandpass(random.standard_normal(len(time)), low_hz * lowered, high_hz * lowered, rate_hz, order=2)
            since = np.maximum(time - delay_s, 0)
            samples += amplitude * carrier * (1 - np.exp(-since / rise_s)) * np.exp(-since / decay_s)
        window = Window(("generic",), 0.0, rate_hz, samples[None].astype(np.float32))
        examples.append(Example(name, name, window, _ONSET_S))
    return examples
