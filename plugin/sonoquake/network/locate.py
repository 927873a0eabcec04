"""Location by damped least squares (Geiger 1912), reweighted so that a wrong pick hardly pulls.

Residuals follow Student's t with four degrees of freedom. A weak prior holds the depth where the picks do not.
"""

import math

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.geodesy import frame_at, moved, offset_km
from sonoquake.network.traveltime import Array, first_arrival
from sonoquake.signal.compiled import kernel

RESIDUAL, DISTANCE, EAST, NORTH, WEIGHT, OUTWARD, DOWNWARD, ERROR = range(8)
"""The columns of a fit, which has a row for each pick. East and north lead from the source to the station,
and outward and downward are the derivatives of the travel time."""
FIT_COLUMNS = 8

_FREEDOM = 4.0
_LONGEST_STEP_KM = 100.0
_LOOSE_KM = 300.0  # keeps an epicentre finite along a direction that no pick constrains


@kernel
def time_error(sigma: float, phase: int, travel_s: float, model_error: float) -> float:
    """The standard error of a residual: that of the pick, and the model's share of the travel time."""
    return math.sqrt((sigma * (c.S_ERROR if phase else 1.0)) ** 2 + (model_error * travel_s) ** 2)


@kernel
def misfit(deviations: float) -> float:
    """Minus the log of a residual's density, relative to that of a perfect fit."""
    return (_FREEDOM + 1) / 2 * math.log(1 + deviations**2 / _FREEDOM)


@kernel
def depth_misfit(depth: float, limits: Array) -> float:
    return math.log(1 + ((depth - limits[c.USUAL_DEPTH]) / _depth_range(limits)) ** 2)


@kernel
def _depth_range(limits: Array) -> float:
    return max(1.2 * (limits[c.USUAL_DEPTH] - limits[c.TOP]), 1.0)


@kernel
def linearise(
    source: Array, picks: Array, sites: Array, layers: Array, limits: Array, fit: Array, normal: Array
) -> float:
    """Fills in the fit and the normal equations for east, north, down and time. Returns the summed misfit."""
    frame, depth = frame_at(source[c.LATITUDE], source[c.LONGITUDE]), source[c.DEPTH]
    total = depth_misfit(depth, limits)
    normal.fill(0.0)
    for row in range(len(picks)):
        site, phase = int(picks[row, c.SITE]), int(picks[row, c.PHASE])
        east, north, distance = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])
        travel, outward, downward = first_arrival(layers, phase, distance, depth, sites[site, c.SENSOR_KM])
        residual = picks[row, c.TIME] - source[c.ORIGIN_TIME] - travel - sites[site, c.CORRECTION + phase]
        if fit[row, ERROR] == 0:
            fit[row, ERROR] = time_error(picks[row, c.SIGMA], phase, travel, limits[c.MODEL_ERROR])
        deviations = residual / fit[row, ERROR]
        total += misfit(deviations)
        fit[row, RESIDUAL], fit[row, DISTANCE], fit[row, EAST], fit[row, NORTH] = residual, distance, east, north
        fit[row, WEIGHT] = 1 / (1 + deviations**2 / _FREEDOM)
        fit[row, OUTWARD], fit[row, DOWNWARD] = outward, downward
        inward = -outward / max(distance, 1e-6)
        terms = (inward * east, inward * north, downward, 1.0, residual)
        weight = fit[row, WEIGHT] * (_FREEDOM + 1) / _FREEDOM / fit[row, ERROR] ** 2
        for i in range(4):
            for j in range(5):
                normal[i, j] += weight * terms[i] * terms[j]
    add_priors(normal, depth, limits)
    return total


@kernel
def add_priors(normal: Array, depth: float, limits: Array) -> None:
    pull = 2 / (_depth_range(limits) ** 2 + (depth - limits[c.USUAL_DEPTH]) ** 2)
    normal[2, 2] += pull if limits[c.TOP] < limits[c.BOTTOM] else 1e12
    normal[2, 4] += pull * (limits[c.USUAL_DEPTH] - depth)
    normal[0, 0] += _LOOSE_KM**-2
    normal[1, 1] += _LOOSE_KM**-2


@kernel
def eliminate(system: Array) -> None:
    """Solves positive definite equations in place: the last column becomes the solution."""
    size = len(system)
    for i in range(size):
        pivot = max(system[i, i], 1e-12)
        for j in range(size + 1):
            system[i, j] /= pivot
        for other in range(size):
            factor = system[other, i] if other != i else 0.0
            for j in range(size + 1):
                system[other, j] -= factor * system[i, j]


@kernel
def bounded_step(normal: Array, depth: float, limits: Array, damping: float) -> Array:
    """The solved normal equations. Where the depth would leave its limits, the rest is solved for the limit."""
    step = normal.copy()
    for i in range(3):
        step[i, i] += damping * (normal[0, 0] + normal[1, 1])
    free = step.copy()
    eliminate(free)
    down = min(max(depth + free[2, 4], limits[c.TOP]), limits[c.BOTTOM]) - depth
    step[2, 2], step[2, 4] = 1e12, 1e12 * down
    eliminate(step)
    step[2, 4] = down
    return step


@kernel
def stepped(source: Array, step: Array) -> Array:
    trial, frame = source.copy(), frame_at(source[c.LATITUDE], source[c.LONGITUDE])
    share = min(_LONGEST_STEP_KM / math.sqrt(step[0, 4] ** 2 + step[1, 4] ** 2 + 1e-9), 1.0)
    trial[c.LATITUDE], trial[c.LONGITUDE] = moved(frame, share * step[0, 4], share * step[1, 4])
    trial[c.DEPTH] += share * step[2, 4]
    trial[c.ORIGIN_TIME] += share * step[3, 4]
    return trial


@kernel
def locate(source: Array, picks: Array, sites: Array, layers: Array, limits: Array) -> tuple[Array, float]:
    """Moves `source` to the nearest minimum. Returns the fit and the summed misfit."""
    fit, normal = np.zeros((len(picks), FIT_COLUMNS)), np.zeros((4, 5))
    source[c.DEPTH] = min(max(source[c.DEPTH], limits[c.TOP]), limits[c.BOTTOM])
    best, damping = linearise(source, picks, sites, layers, limits, fit, normal), 1e-4
    for _ in range(20):
        step = bounded_step(normal, source[c.DEPTH], limits, damping)
        if step[0, 4] ** 2 + step[1, 4] ** 2 + step[2, 4] ** 2 < 0.02**2 and abs(step[3, 4]) < 0.004:
            break
        trial, trial_fit, trial_normal = stepped(source, step), fit.copy(), normal.copy()
        total = linearise(trial, picks, sites, layers, limits, trial_fit, trial_normal)
        if total < best:
            gain, best, fit, normal, damping = best - total, total, trial_fit, trial_normal, damping / 5
            for i in range(4):
                source[i] = trial[i]
            if gain < 0.02:
                break
        else:
            damping = max(damping * 10, 3e-3)
    return fit, best
