"""Fourth-order Butterworth band-passes that carry their state from block to block, eight at a time.

`filter_rows` puts eight channels in the lanes of a vector, and `band_powers` eight bands of one channel.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import TINY, Floats, butterworth
from sonoquake.signal.lanes import WIDTH, load, multiply_add, spread, store

Integers = NDArray[np.int64]

STATE = 12
"""The numbers that one filter remembers: two inputs, two outputs of each section, a sum, and whether it has begun."""
_SUM, _BEGUN = 10, 11
_TILE = 128


def design(bands: Sequence[tuple[float, float]], rate_hz: float) -> Floats:
    """Coefficients as [group, coefficient, lane]: the feedback of four sections, then the gain. Spare lanes are 0."""
    table = np.zeros((-(-len(bands) // WIDTH) * WIDTH, 9))
    for line, (low_hz, high_hz) in zip(table, bands, strict=False):
        sections = butterworth(low_hz, high_hz, rate_hz, 4)
        line[:8], line[8] = -sections[:, 4:].ravel(), sections[:, 0].prod()
    return np.ascontiguousarray(table.reshape(-1, WIDTH, 9).transpose(0, 2, 1))


@kernel
def _filter_tile(coefficients: Floats, state: Floats, tile: Floats, length: int) -> None:
    """Filter tile[sample, lane] in place. Each section is y = x - x2 + a y1 + b y2."""
    a1, b1, a2, b2 = load(coefficients, 0), load(coefficients, 8), load(coefficients, 16), load(coefficients, 24)
    a3, b3, a4, b4 = load(coefficients, 32), load(coefficients, 40), load(coefficients, 48), load(coefficients, 56)
    gain, tiny = load(coefficients, 64), spread(TINY)
    x1, x2, p1, p2, q1 = load(state, 0), load(state, 8), load(state, 16), load(state, 24), load(state, 32)
    q2, r1, r2, s1, s2 = load(state, 40), load(state, 48), load(state, 56), load(state, 64), load(state, 72)
    for i in range(length):
        x = load(tile, i * WIDTH)
        p = multiply_add(a1, p1, multiply_add(b1, p2, x - x2 + tiny))
        q = multiply_add(a2, q1, multiply_add(b2, q2, p - p2 + tiny))
        r = multiply_add(a3, r1, multiply_add(b3, r2, q - q2 + tiny))
        s = multiply_add(a4, s1, multiply_add(b4, s2, r - r2 + tiny))
        store(tile, i * WIDTH, s * gain)
        x1, x2, p1, p2, q1, q2, r1, r2, s1, s2 = x, x1, p, p1, q, q1, r, r1, s, s1
    for index, value in enumerate((x1, x2, p1, p2, q1, q2, r1, r2, s1, s2)):
        store(state, index * WIDTH, value)


@kernel
def filter_rows(rows: Integers, block: NDArray[np.float32], coefficients: Floats, states: Floats) -> Floats:
    """Band-pass block[i] with states[rows[i]]. `coefficients` is a group of `design` with one band in all lanes."""
    count, length = block.shape
    result = np.empty((count, length))
    state, tile = np.zeros((STATE, WIDTH)), np.zeros((_TILE, WIDTH))
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(lanes):
            own = states[rows[first + lane]]
            if not own[_BEGUN]:
                own[0] = own[1] = block[first + lane, 0]
                own[_BEGUN] = 1.0
            for k in range(_SUM):
                state[k, lane] = own[k]
        for start in range(0, length, _TILE):
            size = min(_TILE, length - start)
            for lane in range(lanes):
                source = block[first + lane, start:]
                for i in range(size):
                    tile[i, lane] = source[i]
            _filter_tile(coefficients, state, tile, size)
            for lane in range(lanes):
                target = result[first + lane, start:]
                for i in range(size):
                    target[i] = tile[i, lane]
        for lane in range(lanes):
            for k in range(_SUM):
                states[rows[first + lane], k] = state[k, lane]
    return result


@kernel
def band_powers(
    rows: Integers, block: NDArray[np.float32], counts: Integers, hop: int, coefficients: Floats, states: Floats
) -> Floats:
    """The mean square in each band, as [i, frame, band], of the frames that block[i] completes.

    Frames end at multiples of `hop`; counts[row] is the count of the block's first sample. `states` is
    [row, group, STATE, lane]. A row may complete one frame fewer than the result has room for.
    """
    count, length = block.shape
    bands = len(coefficients) * WIDTH
    result = np.zeros((count, length // hop + 1, bands))
    tile, share = np.empty((_TILE, WIDTH)), spread(1.0 / hop)
    for index in range(count):
        for group in range(len(coefficients)):
            state = states[rows[index], group]
            if not state[_BEGUN, 0]:
                store(state, 0, spread(block[index, 0]))
                store(state, WIDTH, spread(block[index, 0]))
                state[_BEGUN, 0] = 1.0
            total, left = load(state, _SUM * WIDTH), hop - counts[rows[index]] % hop
            place = index * result.shape[1] * bands + group * WIDTH
            for start in range(0, length, _TILE):
                size, source = min(_TILE, length - start), block[index, start:]
                for i in range(size):
                    store(tile, i * WIDTH, spread(source[i]))
                _filter_tile(coefficients[group], state, tile, size)
                for i in range(size):
                    value = load(tile, i * WIDTH)
                    total, left = multiply_add(value, value, total), left - 1
                    if left == 0:
                        store(result, place, total * share)
                        total, left, place = spread(0.0), hop, place + bands
            store(state, _SUM * WIDTH, total)
    return result
