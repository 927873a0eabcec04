"""First arrivals in a layered Earth: the direct ray or the fastest head wave (Lee and Stewart 1981).

The Earth is flattened (Müller 1971), so times hold to regional distances. The top layer extends upward without end,
and source and sensor may lie at any depth, also above sea level.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sonoquake.network.geodesy import EARTH_KM
from sonoquake.signal.compiled import kernel
from sonoquake_schemas.stations import Layer

Array = NDArray[np.float64]

GENERIC_CRUST = ((0.0, 5.5), (5.0, 6.0), (20.0, 6.6), (35.0, 8.04))
"""Layer tops in km and P speeds, for a run without a velocity model."""

_SPLITS_KM = (70.0, 120.0, 200.0, 300.0, 450.0)  # a thick layer is split here, since flattening bends its rays
_TABLE_DEPTH_KM, _TABLE_DISTANCE_KM, _TABLE_STEPS = 720.0, 1600.0, 100


class TravelTimes:
    """`layers` has a row for each layer: its top, and its P and S speeds. Phases are numbered 0 for P and 1 for S."""

    def __init__(self, layers: Sequence[Layer], vp_vs: float = 1.73) -> None:
        rows = sorted((layer.depth_km, layer.vp, layer.vs) for layer in layers)
        rows = rows or [(top, vp, vp / vp_vs) for top, vp in GENERIC_CRUST]
        for split in _SPLITS_KM:
            above = [row for row in rows if row[0] <= split]
            if above and split - above[-1][0] > 20:
                rows.insert(len(above), (split, *above[-1][1:]))
        self.layers = np.array(rows, dtype=np.float64)

    @cached_property
    def table(self) -> Array:
        """For `rough_slowness`."""
        return _tabulate(self.layers)

    def time(self, phase: int, distance_km: float, depth_km: float, sensor_depth_km: float = 0.0) -> float:
        return first_arrival(self.layers, phase, float(distance_km), float(depth_km), float(sensor_depth_km))[0]


@kernel
def _leg(layers: Array, phase: int, index: int, upper: float, lower: float) -> tuple[float, float]:
    """The flattened thickness and slowness of the part of a layer between two depths."""
    top = max(layers[index, 0], upper) if index else upper
    bottom = min(layers[index + 1, 0], lower) if index + 1 < len(layers) else lower
    shrink = 1 - (top + bottom) / (2 * EARTH_KM)
    return max(bottom - top, 0.0) / shrink, shrink / layers[index, 1 + phase]


@kernel
def _direct(layers: Array, phase: int, distance: float, upper: float, lower: float) -> tuple[float, float]:
    """Time and ray parameter, by Newton's method on the tangent of the ray's angle in the fastest layer."""
    least, last = np.inf, 0
    for index in range(len(layers)):
        thickness, slowness = _leg(layers, phase, index, upper, lower)
        if thickness > 0:
            least, last = min(least, slowness), index
    tangent, parameter, delay = distance / (lower - upper) * (1 - lower / EARTH_KM), 0.0, 0.0
    for _ in range(20):
        reach, slope, delay = 0.0, 0.0, 0.0
        cosine = 1 / math.sqrt(1 + tangent**2)
        for index in range(last + 1):
            thickness, slowness = _leg(layers, phase, index, upper, lower)
            if thickness > 0:
                ratio = least / slowness
                root = math.sqrt(1 + (1 - ratio**2) * tangent**2)
                reach += thickness * ratio * tangent / root
                slope += thickness * ratio / root**3
                delay += thickness * slowness * root * cosine
        parameter = least * tangent * cosine
        if abs(distance - reach) < 1e-3:
            break
        tangent += (distance - reach) / slope
    return parameter * distance + delay, parameter


@kernel
def first_arrival(
    layers: Array, phase: int, distance: float, depth: float, sensor: float
) -> tuple[float, float, float]:
    """The travel time, and its derivatives by distance and by the source's depth."""
    upper = min(depth, sensor)
    lower = max(depth, sensor, upper + 1e-4)
    time, parameter = _direct(layers, phase, distance, upper, lower)
    upward, own = depth > sensor, 0
    for refractor in range(1, len(layers)):
        top = layers[refractor, 0]
        if top < depth:
            own = refractor
        if top < lower:
            continue
        along = (1 - top / EARTH_KM) / layers[refractor, 1 + phase]
        head, critical = along * distance, 0.0
        for index in range(refractor):
            down, slowness = _leg(layers, phase, index, upper, top)
            thickness = down + _leg(layers, phase, index, lower, top)[0]
            if thickness > 0:
                vertical = math.sqrt(max(slowness**2 - along**2, 1e-18))
                head += thickness * vertical
                critical += thickness * along / vertical
            if critical > distance or head >= time:
                break
        if critical <= distance and head < time:
            time, parameter, upward = head, along, False
    vertical = math.sqrt(max(layers[own, 1 + phase] ** -2 - (parameter / (1 - depth / EARTH_KM)) ** 2, 0.0))
    return time, parameter, vertical if upward else -vertical


@kernel
def _tabulate(layers: Array) -> Array:
    table = np.empty((_TABLE_STEPS + 1, _TABLE_STEPS + 1, 2))
    for row in range(_TABLE_STEPS + 1):
        depth = _TABLE_DEPTH_KM * (row / _TABLE_STEPS) ** 2 + 1e-3
        for column in range(_TABLE_STEPS + 1):
            distance = _TABLE_DISTANCE_KM * (column / _TABLE_STEPS) ** 2
            for phase in range(2):
                time = first_arrival(layers, phase, distance, depth, 0.0)[0]
                table[row, column, phase] = time / math.sqrt(distance**2 + depth**2)
    return table


@kernel
def rough_slowness(table: Array, distance: float, depth: float) -> tuple[float, float]:
    """P and S time for each km of the straight line from source to sensor. It is smooth, so a small table holds it."""
    row = min(math.sqrt(max(depth, 0.0) / _TABLE_DEPTH_KM), 0.9999) * _TABLE_STEPS
    column = min(math.sqrt(distance / _TABLE_DISTANCE_KM), 0.9999) * _TABLE_STEPS
    i, j = int(row), int(column)
    down, out = row - i, column - j
    a, b, c, d = (1 - down) * (1 - out), (1 - down) * out, down * (1 - out), down * out
    return (
        a * table[i, j, 0] + b * table[i, j + 1, 0] + c * table[i + 1, j, 0] + d * table[i + 1, j + 1, 0],
        a * table[i, j, 1] + b * table[i, j + 1, 1] + c * table[i + 1, j, 1] + d * table[i + 1, j + 1, 1],
    )
