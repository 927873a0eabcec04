"""Ends a record where the next event begins. In a swarm, a minute of data often holds several."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sonoquake.classifiers.auto.bands import Bands, Energies, smooth
from sonoquake_schemas.waveforms import Window

_SMOOTH = 8  # steps
_EARLIEST = 32  # steps; a rise before that may be the S of a weak P
_FALLS = (10.0, 50.0)
_RISE_SHARE = 0.6
_MOST_CUT = 0.12


def next_event(energies: Energies, fall: float) -> int | None:
    """The step before which the energy has fallen by the factor `fall`, and after which it rises nearly as much."""
    envelope = smooth((energies.signal / energies.noise)[2:].mean(axis=0), _SMOOTH)
    fallen = envelope * fall < np.maximum.accumulate(envelope)
    fallen[:_EARLIEST] = False
    troughs = np.minimum.accumulate(np.where(fallen, envelope, np.inf))
    risen = np.flatnonzero(envelope > _RISE_SHARE * fall * troughs)
    if not len(risen):
        return None
    return int(np.flatnonzero(envelope[: risen[0]] <= 2 * troughs[risen[0]])[-1]) - _SMOOTH // 2


def first_event(bands: Bands, window: Window, onset: float, fall: float) -> tuple[Window, Energies]:
    """The part of the window that belongs to the event at `onset`, and the energies of its vertical."""
    energies = bands.vertical(window, onset)
    if (step := next_event(energies, fall)) is None:
        return window.cut(window.start, onset + bands.after_s), energies
    window = window.cut(window.start, onset + step * bands.step_s)
    return window, bands.vertical(window, onset)


def choose_fall(records: Iterable[tuple[str, Energies]]) -> float:
    """The small fall, unless it would cut many records of a class in two, as between the P and S of a distant one."""
    cut = defaultdict(list)
    for label, energies in records:
        cut[label].append(next_event(energies, _FALLS[0]) is not None)
    return _FALLS[any(np.mean(own) > _MOST_CUT for own in cut.values())]
