"""Fourth-order Butterworth band-passes that carry their state from block to block, eight at a time.

`filter_rows` puts eight channels in the lanes of a vector, and `band_powers` eight bands of one channel.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import TINY, Floats, butterworth
from sonoquake.signal.lanes import WIDTH, if_above, load, multiply_add, spread, store

Integers = NDArray[np.int64]

STATE = 12
"""The numbers that one filter remembers: two outputs of each section, two inputs, a sum, and whether it has begun."""
_X1, _X2, _SUM, _BEGUN = range(8, 12)
_TILE = 128


def design(bands: Sequence[tuple[float, float]], rate_hz: float) -> Floats:
    """Coefficients as [group, coefficient, lane]: the feedback of four sections, then the gain. Spare lanes are 0."""
    table = np.zeros((-(-len(bands) // WIDTH) * WIDTH, 9))
    for line, (low_hz, high_hz) in zip(table, bands, strict=False):
        sections = butterworth(low_hz, high_hz, rate_hz, 4)
        line[:8], line[8] = -sections[:, 4:].ravel(), sections[:, 0].prod()
    return np.ascontiguousarray(table.reshape(-1, WIDTH, 9).transpose(0, 2, 1))


@kernel
def _eight(array: Floats, start: int) -> tuple[Any, ...]:
    """Eight successive vectors of an array."""
    a, b, c, d = load(array, start), load(array, start + 8), load(array, start + 16), load(array, start + 24)
    return (
        a,
        b,
        c,
        d,
        load(array, start + 32),
        load(array, start + 40),
        load(array, start + 48),
        load(array, start + 56),
    )


@kernel
def _step(feedback: tuple[Any, ...], outputs: tuple[Any, ...], difference: Any) -> tuple[Any, ...]:
    """One sample through four sections y = x - x2 + a y1 + b y2. `difference` is x - x2 of the first.

    `outputs` are y1 and y2 of each section, so the result's seventh is the filtered sample.
    """
    a1, b1, a2, b2, a3, b3, a4, b4 = feedback
    p1, p2, q1, q2, r1, r2, s1, s2 = outputs
    p = multiply_add(a1, p1, multiply_add(b1, p2, difference))
    q = multiply_add(a2, q1, multiply_add(b2, q2, p - p2))
    r = multiply_add(a3, r1, multiply_add(b3, r2, q - q2))
    s = multiply_add(a4, s1, multiply_add(b4, s2, r - r2))
    return p, p1, q, q1, r, r1, s, s1


@kernel
def _nudged(outputs: tuple[Any, ...], tiny: Any) -> tuple[Any, ...]:
    """Done now and then, it keeps a dead channel's state from becoming denormal, and leaves a live one's as it is."""
    p1, p2, q1, q2, r1, r2, s1, s2 = outputs
    return p1 + tiny, p2, q1 + tiny, q2, r1 + tiny, r2, s1 + tiny, s2


@kernel
def _filter_one(samples: NDArray[np.float32], c: Floats, state: Floats, left: int, hop: int, result: Floats) -> None:
    """The same steps on plain numbers, which is faster for one channel and gives the same result to the last bit."""
    feedback, gain = (c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]), c[8]
    outputs: Any = (state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7])
    x1, x2, total, frame = state[_X1], state[_X2], state[_SUM], 0
    for start in range(0, len(samples), _TILE):
        outputs = _nudged(outputs, TINY)
        for i in range(np.uint64(start), np.uint64(min(start + _TILE, len(samples)))):
            x = np.float64(samples[i])
            outputs, x1, x2 = _step(feedback, outputs, x - x2), x, x1
            if not hop:
                result[i] = outputs[6] * gain
                continue
            total, left = multiply_add(outputs[6], outputs[6], total), left - 1
            if left == 0:
                result[frame], total, left, frame = total * (gain * gain), 0.0, hop, frame + 1
    for k, value in enumerate((*outputs, x1, x2, total)):
        state[k] = value


@kernel
def _filter_tile(coefficients: Floats, state: Floats, lefts: Floats, hop: int, tile: Floats, size: int) -> None:
    """Filter tile[sample, lane] in place. With a `hop`, it gets the sums of squares since each lane's frame began."""
    feedback, gain = _eight(coefficients, 0), load(coefficients, 8 * WIDTH)
    outputs, x1, x2 = _nudged(_eight(state, 0), spread(TINY)), load(state, _X1 * WIDTH), load(state, _X2 * WIDTH)
    total, left, one = load(state, _SUM * WIDTH), load(lefts, 0), spread(1.0)
    for i in range(size):
        x = load(tile, i * WIDTH)
        outputs, x1, x2 = _step(feedback, outputs, x - x2), x, x1
        if hop:
            total = multiply_add(outputs[6], outputs[6], total)
            store(tile, i * WIDTH, total)
            total, left = if_above(left, one, total, spread(0.0)), if_above(left, one, left - one, spread(hop))
        else:
            store(tile, i * WIDTH, outputs[6] * gain)
    for k, value in enumerate((*outputs, x1, x2, total)):
        store(state, k * WIDTH, value)
    store(lefts, 0, left)


@kernel
def filter_rows(
    rows: Integers, block: NDArray[np.float32], counts: Integers, hop: int, coefficients: Floats, states: Floats
) -> Floats:
    """Band-pass block[i] with states[rows[i]]. `coefficients` is a group of `design` with one band in all lanes.

    With `hop` 0 it returns the samples. Else it returns each frame's sum of squares, with frames as in `band_powers`.
    """
    count, length = block.shape
    result, gain = np.empty((count, length // hop + 1 if hop else length)), coefficients[8, 0]
    state, tile, lefts = np.zeros((STATE, WIDTH)), np.zeros((_TILE, WIDTH)), np.zeros(WIDTH)
    ends, frames = np.zeros(WIDTH, np.int64), np.zeros(WIDTH, np.int64)
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(lanes):
            row = rows[first + lane]
            if not states[row, _BEGUN]:
                states[row, _X1] = states[row, _X2] = block[first + lane, 0]
                states[row, _BEGUN] = 1.0
            for k in range(_BEGUN):
                state[k, lane] = states[row, k]
            ends[lane], frames[lane] = hop - counts[row] % hop if hop else 0, 0
            lefts[lane] = ends[lane]
        if lanes == 1:
            _filter_one(block[first], coefficients[:, 0], states[rows[first]], ends[0], hop, result[first])
            break
        for start in range(0, length, _TILE):
            size = min(_TILE, length - start)
            for lane in range(lanes):
                for i in range(size):
                    tile[i, lane] = block[first + lane, np.uint64(start + i)]
            _filter_tile(coefficients, state, lefts, hop, tile, size)
            for lane in range(lanes):
                for i in range(0 if hop else size):
                    result[first + lane, np.uint64(start + i)] = tile[i, lane]
                end, frame = ends[lane], frames[lane]
                while hop and end <= start + size:
                    result[first + lane, frame] = tile[end - start - 1, lane] * (gain * gain)
                    end, frame = end + hop, frame + 1
                ends[lane], frames[lane] = end, frame
        for lane in range(lanes):
            for k in range(_BEGUN):
                states[rows[first + lane], k] = state[k, lane]
    return result


@kernel
def band_powers(
    rows: Integers,
    block: NDArray[np.float32],
    first: int,
    counts: Integers,
    hop: int,
    coefficients: Floats,
    states: Floats,
) -> Floats:
    """The mean square in each band, as [i, frame, band], of the frames that block[i] completes.

    `block` is [i, component, sample], and `states` [row, component, group, STATE, lane] for the components from
    `first` on, whose powers are added. Frames end at multiples of `hop`, and counts[row] is the count of the block's
    first sample. A row may complete one frame fewer than the result has room for.
    """
    length, bands = block.shape[2], len(coefficients) * WIDTH
    result = np.zeros((len(rows), length // hop + 1, bands))
    for index, component, group in np.ndindex(len(rows), states.shape[1], len(coefficients)):
        state, samples = states[rows[index], component, group], block[index, first + component]
        if not state[_BEGUN, 0]:
            state[_X1, 0] = state[_X2, 0] = samples[0]
            state[_BEGUN, 0] = 1.0
        feedback, gain = _eight(coefficients[group], 0), load(coefficients[group], 8 * WIDTH)
        outputs, x1, x2, total = _eight(state, 0), state[_X1, 0], state[_X2, 0], load(state, _SUM * WIDTH)
        scale, left = gain * gain / spread(hop), hop - int(counts[rows[index]]) % hop
        place = index * result.shape[1] * bands + group * WIDTH
        for i in range(length):
            x = np.float64(samples[i])
            outputs, x1, x2 = _step(feedback, outputs, spread(x - x2)), x, x1
            total, left = multiply_add(outputs[6], outputs[6], total), left - 1
            if left == 0:
                store(result, place, multiply_add(total, scale, load(result, place)))
                total, left, place, outputs = spread(0.0), hop, place + bands, _nudged(outputs, spread(TINY))
        for k, value in enumerate((*outputs, spread(x1), spread(x2), total)):
            store(state, k * WIDTH, value)
    return result
