"""The streaming features that detectors are made of. Each keeps its state in its bank, and takes rows and a block.

Features by frame are [i, frame, ...] with room for `length // hop + 1` frames, of which row i fills `completed`.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors.base import Rows
from sonoquake.signal import streaming
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats, fit_band
from sonoquake.signal.lanes import WIDTH, if_above, load, spread, store
from sonoquake_schemas.waveforms import Samples

if TYPE_CHECKING:
    from sonoquake.detectors.bank import Bank
    from sonoquake.detectors.scored import ScoredBank

SILENCE = 1e-120
"""A power below this is a dead channel's."""
RECENT_S = 1.5
"""The time constant of the recent power, to which a long average is released after an event."""


@kernel
def completed(count: int, length: int, hop: int) -> int:
    """The number of frames that end within `length` samples from `count`."""
    return (count + length) // hop - count // hop


@kernel
def nth_largest(values: Floats, n: int) -> float:
    """The highest level that n of a few values reach; they must not be negative."""
    level = np.inf
    while n > 0:
        below, equal = 0.0, 0
        for value in values:
            below = max(below, value if value < level else 0.0)
        for value in values:
            equal += value == below
        level, n = below, n - max(equal, 1)
    return level


class BandPass:
    """A band-pass, lowered to fit the rate. `stretch` says by how much, so that windows can grow alike."""

    def __init__(self, bank: Bank, low_hz: float, high_hz: float, step: int = 1) -> None:
        """`step` is the decimation that the band must survive."""
        self.band = fit_band(low_hz, high_hz, bank.rate_hz / step)
        self.stretch = low_hz / self.band[0]
        self._coefficients = streaming.design([self.band] * WIDTH, bank.rate_hz)[0]
        self._memory = bank.memory
        bank.keep("filter", *([] if bank.components == 1 else [bank.components]), streaming.STATE)

    def __call__(self, rows: Rows, block: Samples, hop: int = 0) -> Floats:
        """The filtered samples; or, for one component and a `hop`, each frame's sum of their squares."""
        states, counts = self._memory["filter"], self._memory["count"]
        if block.ndim == 2:
            return streaming.filter_rows(rows, block, counts, hop, self._coefficients, states)
        lines = (rows[:, None] * block.shape[1] + np.arange(block.shape[1])).ravel()
        flat, states = block.reshape(len(lines), -1), states.reshape(-1, streaming.STATE)
        return streaming.filter_rows(lines, flat, counts, 0, self._coefficients, states).reshape(block.shape)


class History:
    """Puts the `length` values that came before in front of a block. Zeros came before a reset."""

    def __init__(self, bank: Bank, name: str, length: int) -> None:
        self.length, self._memory, self._name = length, bank.memory, name
        bank.keep(name, length)

    def __call__(self, rows: Rows, values: NDArray[Any]) -> Floats:
        joined = np.concatenate([self._memory[self._name][rows], values], axis=1)
        self._memory[self._name][rows] = joined[:, -self.length :]
        return joined


class Windows:
    """The last `size` values, `step` apart, at the end of each frame: [i, frame, size]."""

    def __init__(self, bank: ScoredBank, name: str, size: int, step: int = 1) -> None:
        self._bank, self._size, self._step = bank, size, step
        self._history = History(bank, name, size * step)

    def __call__(self, rows: Rows, values: Floats) -> Floats:
        bank = self._bank
        return _windows(rows, self._history(rows, values), bank.memory["count"], bank.hop, self._size, self._step)


@kernel
def _windows(rows: Rows, joined: Floats, counts: Rows, hop: int, size: int, step: int) -> Floats:
    length = joined.shape[1] - size * step
    result = np.zeros((len(rows), length // hop + 1, size))
    for index, row in enumerate(rows):
        for frame in range(completed(counts[row], length, hop)):
            source = joined[index, (frame + 1) * hop - counts[row] % hop + step - 1 :]
            for k in range(size):
                result[index, frame, k] = source[k * step]
    return result


class BandRatios:
    """A filter bank, with the short over the long average in each band, as in `stalta`.

    The powers of `components` are added. It returns the ratios and the long averages, each [i, frame, band], with
    zeros up to a multiple of eight bands.
    """

    def __init__(
        self,
        bank: ScoredBank,
        edges_hz: Floats,
        sta_s: float,
        lta_s: float,
        release: float,
        components: range = range(1),
    ) -> None:
        self._bank, self._first = bank, components.start
        self._coefficients = streaming.design(list(itertools.pairwise(edges_hz.tolist())), bank.rate_hz)
        self._weights = (1 / bank.frames(lta_s), 1 / bank.frames(max(RECENT_S, 2 * sta_s)), release)
        groups = len(self._coefficients)
        self._filters = bank.keep(f"filters {self._first}", len(components), groups, streaming.STATE, WIDTH)
        self._averages = bank.keep(f"averages {self._first}", groups, 2 + bank.frames(sta_s), WIDTH)

    def __call__(self, rows: Rows, block: Samples) -> tuple[Floats, Floats]:
        memory, hop = self._bank.memory, self._bank.hop
        counts, block = memory["count"], block.reshape(len(rows), -1, block.shape[-1])
        powers = streaming.band_powers(rows, block, self._first, counts, hop, self._coefficients, memory[self._filters])
        timing = (counts, memory["first"], block.shape[2], hop)
        return _band_ratios(rows, powers, *timing, *self._weights, memory[self._averages]), powers


@kernel
def _band_ratios(
    rows: Rows,
    powers: Floats,
    counts: Rows,
    firsts: Rows,
    length: int,
    hop: int,
    long_weight: float,
    recent_weight: float,
    release: float,
    averages: Floats,
) -> Floats:
    """averages[row, group] is the long and the recent average, then the short window. `powers` become the long ones."""
    ratios, short, zero = np.zeros(powers.shape), averages.shape[2] - 2, spread(0.0)
    for index, group in np.ndindex(len(rows), averages.shape[1]):
        row, state = int(rows[index]), averages[rows[index], group]
        long, recent = load(state, 0), load(state, WIDTH)
        slot, passed = counts[row] // hop % short, counts[row] // hop - firsts[row] // hop - short
        for frame in range(completed(counts[row], length, hop)):
            place, passed = (index * powers.shape[1] + frame) * powers.shape[2] + group * WIDTH, passed + 1
            leaving, so_far = load(state, (2 + slot) * WIDTH), 1 / passed if passed > 0 else 0.0
            store(state, (2 + slot) * WIDTH, load(powers, place))
            long = long + (leaving - long) * spread(max(long_weight, so_far))
            recent = recent + (leaving - recent) * spread(max(recent_weight, so_far))
            if release:
                long = if_above(long, spread(release) * recent, spread(release) * recent, long)
            total = zero
            for k in range(short):
                total = total + load(state, (2 + k) * WIDTH)
            store(ratios, place, if_above(long, spread(SILENCE), total / (spread(short) * long), zero))
            store(powers, place, if_above(long, spread(SILENCE), long, zero))
            slot = slot + 1 if slot + 1 < short else 0
        store(state, 0, long)
        store(state, WIDTH, recent)
    return ratios


class Standardised:
    """Each cell of [i, frame, cell] less its running mean, over its running deviation (Swindell and Snell 1977).

    A cell's mean and deviation are frozen while it is beyond `freeze` deviations, and for `reset_s` more.
    After `longest_s` of that the noise has changed, and they start afresh.
    """

    def __init__(
        self, bank: ScoredBank, cells: int, lta_s: float, freeze: float, reset_s: float, longest_s: float
    ) -> None:
        self._bank = bank
        self._settings = (1 / bank.frames(lta_s), freeze, bank.frames(reset_s), bank.frames(longest_s))
        bank.keep("moments", cells, 5)

    def __call__(self, rows: Rows, values: Floats, length: int, span: int) -> Floats:
        """`span` is the samples that one value needs: frames sooner after a reset are left out."""
        bank, memory = self._bank, self._bank.memory
        learn = bank.frames(bank.warmup_s - span / bank.rate_hz) - 1
        counts, starts = memory["count"], memory["first"][rows] + span
        return _standardise(rows, values, counts, starts, length, bank.hop, learn, *self._settings, memory["moments"])


@kernel
def _standardise(
    rows: Rows,
    values: Floats,
    counts: Rows,
    starts: Rows,
    length: int,
    hop: int,
    learn: int,
    weight: float,
    freeze: float,
    reset: int,
    longest: int,
    moments: Floats,
) -> Floats:
    result = np.zeros(values.shape)
    for index, row in enumerate(rows):
        first = max(0, (starts[index] - 1) // hop - counts[row] // hop)
        for cell in range(values.shape[2]):
            mean, variance, seen, hold, frozen = moments[row, cell]
            for frame in range(first, completed(counts[row], length, hop)):
                deviation, z = values[index, frame, cell] - mean, 0.0
                if seen >= learn:
                    if variance > 1e-20 * mean * mean + SILENCE * SILENCE:
                        z = deviation / np.sqrt(variance)
                    else:
                        seen = 0.0
                result[index, frame, cell] = z
                hold = reset if abs(z) > freeze else max(hold - 1, 0.0)
                frozen = frozen + 1 if hold else 0.0
                if frozen > longest:
                    seen = hold = frozen = 0.0
                if not hold:
                    seen += 1
                    share = max(weight, 1 / seen)
                    mean += share * deviation
                    variance = (1 - share) * (variance + share * deviation * deviation) + SILENCE * SILENCE / 1e6
            for k, value in enumerate((mean, variance, seen, hold, frozen)):
                moments[row, cell, k] = value
    return result
