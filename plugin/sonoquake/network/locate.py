"""Location by damped least squares (Geiger 1912), reweighted so that a wrong pick hardly pulls.

Residuals follow Student's t with four degrees of freedom. A weak prior holds the depth where the picks do not.
"""

import math

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.geodesy import frame_at, moved, offset_km
from sonoquake.network.traveltime import Array, first_arrival
from sonoquake.signal.compiled import kernel

RESIDUAL, DISTANCE, EAST, NORTH, WEIGHT, TAKEOFF, ERROR = range(7)
"""The columns of a fit, which has a row for each pick. East and north lead from the source to the station."""
FIT_COLUMNS = 7

_FREEDOM = 4.0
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
def _linearise(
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
        fit[row, TAKEOFF] = math.degrees(math.atan2(outward, -downward))
        inward = -outward / max(distance, 1e-6)
        terms = (inward * east, inward * north, downward, 1.0, residual)
        weight = fit[row, WEIGHT] * (_FREEDOM + 1) / _FREEDOM / fit[row, ERROR] ** 2
        for i in range(4):
            for j in range(5):
                normal[i, j] += weight * terms[i] * terms[j]
    pull = 2 / (_depth_range(limits) ** 2 + (depth - limits[c.USUAL_DEPTH]) ** 2)
    normal[2, 2] += pull
    normal[2, 4] += pull * (limits[c.USUAL_DEPTH] - depth)
    normal[0, 0] += _LOOSE_KM**-2
    normal[1, 1] += _LOOSE_KM**-2
    return total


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
def locate(source: Array, picks: Array, sites: Array, layers: Array, limits: Array) -> tuple[Array, Array, float]:
    """Moves `source` to the nearest minimum. Returns the fit, the normal equations and the summed misfit."""
    fit, normal = np.zeros((len(picks), FIT_COLUMNS)), np.zeros((4, 5))
    source[c.DEPTH] = min(max(source[c.DEPTH], limits[c.TOP]), limits[c.BOTTOM])
    best = _linearise(source, picks, sites, layers, limits, fit, normal)
    damping = 1e-4
    for _ in range(30):
        step = normal.copy()
        for i in range(3):
            step[i, i] += damping * (normal[0, 0] + normal[1, 1])
        free = step.copy()
        eliminate(free)
        down = min(max(source[c.DEPTH] + free[2, 4], limits[c.TOP]), limits[c.BOTTOM]) - source[c.DEPTH]
        step[2, 2], step[2, 4] = 1e12, 1e12 * down  # the others are solved for the depth that the limits allow
        eliminate(step)
        length = math.sqrt(step[0, 4] ** 2 + step[1, 4] ** 2 + down**2)
        if length < 0.005 and abs(step[3, 4]) < 0.001:
            break
        trial, trial_fit, trial_normal = source.copy(), fit.copy(), normal.copy()
        frame = frame_at(source[c.LATITUDE], source[c.LONGITUDE])
        trial[c.LATITUDE], trial[c.LONGITUDE] = moved(frame, step[0, 4], step[1, 4])
        trial[c.DEPTH] += down
        trial[c.ORIGIN_TIME] += step[3, 4]
        total = _linearise(trial, picks, sites, layers, limits, trial_fit, trial_normal) if length < 200 else np.inf
        if total < best:
            gain, best, fit, normal, damping = best - total, total, trial_fit, trial_normal, damping / 5
            for i in range(4):
                source[i] = trial[i]
            if gain < 0.003:
                break
        else:
            damping = max(damping * 10, 1e-3)
    return fit, normal, best
