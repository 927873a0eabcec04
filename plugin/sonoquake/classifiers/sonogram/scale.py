"""Fits a sonogram's frames and length to the examples: seconds for a microearthquake, a minute for a rockfall."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sonoquake.classifiers.sonogram.patterns import Parameters
from sonoquake.signal.sonogram import USABLE, Grid, sonogram, spectrogram
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example

_SHORTEST_S, _LONGEST_S = 4.0, 60.0
_PICK_ERROR_S = 0.6
_FEWEST_COLUMNS = 18  # in a pattern
_FEWEST_SAMPLES = 16  # in a frame
_MEASURED = 40  # examples of a class


def scaled(parameters: Parameters, examples: Sequence[Example], share: float = 0.5) -> Parameters:
    """The parameters with a value for each 0. The length is enough for `share` of the events of each class."""
    if not examples:
        raise InputError("There are no examples to learn from.")
    paper = Grid()
    length_s = parameters.length_s or _length_s(examples, share)
    rate_hz = float(np.quantile([example.window.rate_hz for example in examples], 0.25, method="lower"))
    ratio = 1.0
    while length_s < _FEWEST_COLUMNS * paper.hop_s * ratio and paper.window_s * ratio * rate_hz >= 2 * _FEWEST_SAMPLES:
        ratio /= 2
    while paper.window_s * ratio * rate_hz < _FEWEST_SAMPLES:
        ratio *= 2
    window_s = parameters.window_s or paper.window_s * ratio
    # The lowest band starts near the frame's own frequency, moved so that a band ends where the recorders do.
    top_hz = 0.999 * USABLE * rate_hz / 2
    low_hz = parameters.low_hz or top_hz / 2 ** (max(round(2 * math.log2(top_hz * window_s)), 4) / 2)
    bands = parameters.bands or max(Grid(low_hz=low_hz, bands=12).bands_at(rate_hz), 1)
    hop_s = parameters.hop_s or paper.hop_s * window_s / paper.window_s
    search_s = parameters.search_s or max(2 * hop_s, _PICK_ERROR_S)
    return replace(
        parameters, length_s=length_s, window_s=window_s, hop_s=hop_s, low_hz=low_hz, bands=bands, search_s=search_s
    )


def _length_s(examples: Sequence[Example], share: float) -> float:
    """The duration of the longest class, and some quiet after it."""
    longest = 0.0
    for label in {example.label for example in examples}:
        own = [example for example in examples if example.label == label]
        durations = [_duration_s(example) for example in own[:: -(-len(own) // _MEASURED)]]
        longest = max(longest, float(np.quantile(durations, share)))
    return float(np.clip(round(1.25 * longest), _SHORTEST_S, _LONGEST_S))


def _duration_s(example: Example) -> float:
    """The time until the sonogram has faded to a quarter of its darkest column, or by 20 dB."""
    grid = Grid(bands=12)
    try:
        columns = range(round(_LONGEST_S / grid.hop_s))
        image = sonogram(spectrogram(example.window, example.onset or example.window.start, grid, columns, 15.0))
    except InputError:
        return 0.0
    darkness = np.maximum(image.whitened() - 2, 0).sum(axis=0)
    peak = int(darkness.argmax())
    energy = np.exp2(image.whitened()).sum(axis=0)
    faded = np.flatnonzero((darkness[peak:] <= darkness[peak] / 4) | (energy[peak:] <= energy[peak] / 100))
    return (max(peak + int(faded[0]) - 1, 0) if len(faded) else len(darkness)) * grid.hop_s
