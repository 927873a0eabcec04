"""Finds what is not ground motion in raw samples: values that are no numbers, fills, spikes and steps.

A sensor behind an anti-alias filter cannot jump between two samples and be quiet on both sides, so a jump
`JUMP` times above all its neighbours is a fault. The verdict on a sample depends only on the samples round it.
"""

import numpy as np

from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.waveforms import Samples

SOUND, FILL, STEP = 0, 1, 2
LOOK_AHEAD = 24
"""A sample is judged once this many have followed it."""
JUMP = 4.0
LARGEST = 1e18
_BLOCK = 32
_LOOK_BACK = 2 * _BLOCK
SHORTEST_FLAT = _LOOK_BACK + 1


@fast_kernel
def inspect(x: Samples, first: int, start: int, stop: int, flat: int) -> tuple[int, int, int, int]:
    """Judge `x[start:stop]`, repairing spikes in place. `x[first:start]` is sound; `flat` equal samples are a fill.

    Returns what ended the sound samples and where, how far they are judged, and the number of spikes.
    """
    kind, unjudged = SOUND, x[start:stop]
    bad = 0
    for i in range(len(unjudged)):
        bad += not abs(unjudged[i]) < LARGEST
    if bad:
        kind, stop = FILL, start
        while abs(x[stop]) < LARGEST:
            stop += 1
    tail = max(stop - 1, start)
    while tail > start and x[tail - 1] == x[tail]:
        tail -= 1
    limit = max(min(stop - LOOK_AHEAD, tail), start)
    if stop - tail >= flat:
        kind, limit = FILL, tail

    spikes, i, power = 0, start, 0.0
    if start - _BLOCK > first:
        power = _block_power(x[start - _BLOCK - 1 : start], 0.0)[0]
    while i < limit:
        end = min(i + _BLOCK, limit)
        large = 1
        if i > first:
            power, large = _block_power(x[i - 1 : end], power)
        if large or power == 0:
            for k in range(i, end):
                if k > start and x[k] == x[k - 1] and (k == i or k - 1 == start or x[k - 1] != x[k - 2]):
                    begin = _flat_start(x, k, start, stop, flat)
                    if begin >= 0:
                        return FILL, begin, begin, spikes
                width = _jump_width(x, k, first)
                if width and _is_fill(x, k):
                    return FILL, k, k, spikes
                if width and abs(x[k + width - 1] - x[k - 1]) * JUMP > abs(x[k] - x[k - 1]):
                    if _holds_level(x, k, width):
                        return STEP, k, k, spikes
                elif width:
                    for m in range(1, width):
                        x[k + m - 1] = x[k - 1] + (x[k + width - 1] - x[k - 1]) * m / width
                    spikes += 1
                    power = 0.0
        i = end
    return kind, tail if stop - tail >= flat else stop, limit, spikes


@fast_kernel
def _block_power(x: Samples, power_before: float) -> tuple[float, int]:
    """The mean squared difference, and how many differences could be jumps after a block of `power_before`."""
    total, large = 0.0, 0
    for k in range(len(x) - 1):
        squared = np.float64(x[k + 1] - x[k]) ** 2
        total += squared
        large += int(squared > 0.99 * JUMP**2 * power_before)
    return total / (len(x) - 1), large


@fast_kernel
def _flat_start(x: Samples, k: int, start: int, stop: int, flat: int) -> int:
    begin, end = k, k
    while begin > start and x[begin - 1] == x[k]:
        begin -= 1
    while end < stop and end - begin < flat and x[end] == x[k]:
        end += 1
    return begin if end - begin >= flat else -1


@fast_kernel
def _is_fill(x: Samples, k: int) -> bool:
    return bool(np.all(x[k : k + LOOK_AHEAD // 2] == x[k]))


@fast_kernel
def _holds_level(x: Samples, k: int, width: int) -> bool:
    """A step keeps its height above the trend before it. The sharpest real onsets swing back at once."""
    slope = (x[k - 1] - x[k - 8]) / 7
    height = x[k + width - 1] - x[k - 1] - width * slope
    later = x[k + LOOK_AHEAD - 1] - x[k - 1] - LOOK_AHEAD * slope
    return bool(abs(later - height) * JUMP < abs(height))


@fast_kernel
def _jump_width(x: Samples, k: int, first: int) -> int:
    """The number of differences from the first to the last of an isolated group of jumps at `k`; 0 for none."""
    if k - first < 8:
        return 0
    quiet = abs(x[k] - x[k - 1]) / JUMP
    if quiet == 0 or (quiet <= 2 and x[k] == np.floor(x[k]) and x[k - 1] == np.floor(x[k - 1])):  # a few counts
        return 0
    for m in range(k - 1, max(k - 1 - _LOOK_BACK, first), -1):
        if abs(x[m] - x[m - 1]) >= quiet:
            return 0
    if _is_fill(x, k):
        return 1
    jumps, width = 0, 0
    for m in range(LOOK_AHEAD):
        if abs(x[k + m] - x[k + m - 1]) >= quiet:
            jumps, width = jumps + 1, m + 1
    return width if jumps <= 4 and width <= LOOK_AHEAD // 2 else 0
