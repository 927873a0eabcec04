"""Fits a sonogram's frames, bands and length to the examples: seconds for a microearthquake, a minute for a rockfall."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoquake.classifiers.sonogram.patterns import Parameters
from sonoquake.signal.sonogram import Grid, sonogram, spectrogram
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example

_SHORTEST_S, _LONGEST_S = 6.0, 60.0
_MEASURED = 40  # examples of a class


def scaled(parameters: Parameters, examples: Sequence[Example]) -> Parameters:
    """The parameters with a value for each 0."""
    paper = Grid()
    length_s = parameters.length_s or _length_s(examples)
    window_s = parameters.window_s or paper.window_s / (1 if length_s > 24 else 2 if length_s > 12 else 4)
    ratio = window_s / paper.window_s
    low_hz = parameters.low_hz or paper.low_hz / ratio
    rate_hz = float(np.median([example.window.rate_hz for example in examples]))
    bands = parameters.bands or max(Grid(low_hz=low_hz, bands=12).bands_at(rate_hz), 1)
    hop_s = parameters.hop_s or paper.hop_s * ratio
    return replace(parameters, length_s=length_s, window_s=window_s, hop_s=hop_s, low_hz=low_hz, bands=bands)


def _length_s(examples: Sequence[Example]) -> float:
    """Enough for most events of the longest class, and for some quiet after them."""
    longest = 0.0
    for label in {example.label for example in examples}:
        own = [example for example in examples if example.label == label]
        durations = [_duration_s(example) for example in own[:: -(-len(own) // _MEASURED)]]
        longest = max(longest, float(np.quantile(durations, 0.75)))
    return float(np.clip(round(1.5 * longest), _SHORTEST_S, _LONGEST_S))


def _duration_s(example: Example) -> float:
    """The time until the sonogram has faded to a quarter of its darkest column."""
    grid = Grid(bands=12)
    try:
        columns = range(round(_LONGEST_S / grid.hop_s))
        image = sonogram(spectrogram(example.window, example.onset or example.window.start, grid, columns, 15.0))
    except InputError:
        return 0.0
    darkness = np.maximum(image.whitened() - 2, 0).sum(axis=0)
    peak = int(darkness.argmax())
    faded = np.flatnonzero(darkness[peak:] <= darkness[peak] / 4)
    return (peak + int(faded[0]) if len(faded) else len(darkness)) * grid.hop_s
