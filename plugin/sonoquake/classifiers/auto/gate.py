"""The first stage: is there an event at all, or only the kind of flicker that triggers on noise?

One number, the lasting energy above the noise, is compared with what the examples' own pre-event noise reaches.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sonoquake.classifiers.auto.bands import AFTER, BANDS, Energies, Table, smooth
from sonoquake.classifiers.auto.features import band_snr

_OCTAVE_MEANS = np.repeat(np.eye(BANDS // 2), 2, axis=1)[1:] / 2
_RECENCY = np.exp(-np.arange(AFTER) / (AFTER / 3)) / 4
_ORDINARY = 3.0  # a ratio to the noise that the noise itself often reaches
_BLOCK = 12
_BURST = 12.0
_NOISE_SHARE = 0.9
_EVENT_SHARE = 0.01
_WIDTH = 0.5


def strength(signal: Table, noise: Table) -> float:
    """The log of the area by which the clearest octave exceeds the noise; early seconds count most."""
    ratios = smooth(_OCTAVE_MEANS @ (signal / noise), 4).max(axis=0)
    return math.log1p(np.log(np.maximum(ratios / _ORDINARY, 1)) @ _RECENCY)


def quality(energies: Energies) -> float:
    """The weight of a station, from 0.05 at the noise level to 1 at about 16 dB above it."""
    return float(np.clip((np.log(np.sort(band_snr(energies))[-3:].mean()) - 1.2) / 2.5, 0.05, 1))


def noise_strength(energies: Energies, random: np.random.Generator) -> float:
    """The strength of a false trigger in this record's noise: random blocks of it, with a burst of a second.

    NaN if the record has too little noise before its onset.
    """
    starts = energies.before.shape[1] - _BLOCK
    if starts < _BLOCK:
        return math.nan
    steps = (random.integers(starts, size=(AFTER // _BLOCK, 1)) + np.arange(_BLOCK)).ravel()
    signal = energies.before[:, steps]
    signal[:, :4] *= _BURST
    return strength(signal, np.median(smooth(energies.before, 6), axis=1, keepdims=True))


def choose_level(noises: Sequence[float], events: Sequence[float]) -> float:
    """The strength below which a trigger is noise: above most `noises`, but below nearly all `events`."""
    known = [value for value in noises if not math.isnan(value)]
    if not known or not len(events):
        return 0.0
    return float(min(np.quantile(known, _NOISE_SHARE), np.quantile(events, _EVENT_SHARE) - _WIDTH))


def belief(value: float | Table, level: float) -> Table:
    """How far a record of this strength is trusted to hold an event: 0 up to `level`, and soon 1 above it."""
    return 1 - np.exp(-np.maximum(np.asarray(value) - level, 0) / _WIDTH)
