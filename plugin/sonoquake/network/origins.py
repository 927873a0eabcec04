"""The final origin of a set of picks, with its errors and its arrivals.

A layered model errs alike for P and S at one station, and for stations close together. So the last steps are
generalised least squares with correlated errors (Bondár and McLaughlin 2009), which also keeps the ellipse honest.
"""

import math
from collections.abc import Sequence

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network import locate as fits
from sonoquake.network.geodesy import azimuth_deg
from sonoquake.network.traveltime import Array, TravelTimes
from sonoquake.signal.compiled import kernel
from sonoquake_schemas import ids
from sonoquake_schemas.records import Arrival, Origin

PHASES = "PS"
METHOD = "layered"

_SITE_ERROR = 2.1  # the delay under a station, over the error of a pick
_SHARED_SPACINGS = 0.5  # how far that delay is shared, over the spacing of the stations
_SAME_SITE = 0.8  # the correlation of its P and S delays
_SPEED_ERROR, _RATIO_ERROR = 2.0, 1.5  # of all speeds together and of vp/vs, over the model's error on one path
_MOST_CORRELATED = 120  # picks beyond the nearest so many have arrivals, but no weight


def make_origin(
    event_id: str,
    pick_ids: Sequence[str],
    picks: Array,
    source: Array,
    sites: Array,
    travel: TravelTimes,
    limits: Array,
    fixed_depth_km: float | None = None,
) -> Origin:
    """Locates `picks`, which are rows as in the pool with the nearest first, starting from `source`."""
    if fixed_depth_km is not None:
        limits = limits.copy()
        limits[[c.TOP, c.BOTTOM, c.USUAL_DEPTH]] = fixed_depth_km
    source, fit = _best_depth(source, picks, sites, travel.layers, limits)
    fit[_MOST_CORRELATED:, fits.WEIGHT] = 0.0
    near, weights = picks[:_MOST_CORRELATED], fit[:, fits.WEIGHT].copy()
    inverse = np.asarray(np.linalg.inv(_covariance(source, near, fit, limits)), np.float64)
    normal, squares = _polish(source, near, inverse, sites, travel.layers, limits)
    fits.linearise(source, picks, sites, travel.layers, limits, fit, np.empty((4, 5)))
    # The stated errors count as four residuals, so that a few picks that fit by luck claim no precision.
    covariance = (np.linalg.inv(normal[:, :4]) * (4 + squares) / max(len(near), 4)).tolist()
    east2, north2, both = covariance[0][0], covariance[1][1], covariance[0][1]
    mean, swing = (east2 + north2) / 2, math.hypot((north2 - east2) / 2, both)
    fit[:, fits.WEIGHT] = weights
    arrivals = tuple(
        Arrival(
            pick_id,
            PHASES[int(phase)],
            round(row[fits.RESIDUAL], 3),
            round(row[fits.DISTANCE], 3),
            round(azimuth_deg(row[fits.EAST], row[fits.NORTH]), 1),
            round(row[fits.WEIGHT], 2),
            round(math.degrees(math.atan2(row[fits.OUTWARD], -row[fits.DOWNWARD])), 1),
        )
        for pick_id, phase, row in zip(pick_ids, picks[:, c.PHASE].tolist(), fit.tolist(), strict=True)
    )
    latitude, longitude, depth_km, time = source[:4].tolist()
    return Origin(
        id=ids.origin_id(event_id, *sorted(a.pick_id + a.phase for a in arrivals), source[:4].round(3).tolist()),
        time=round(time, 3),
        latitude=round(latitude, 5),
        longitude=round(longitude, 5),
        depth_km=round(depth_km, 3),
        arrivals=arrivals,
        rms_s=round(math.sqrt(weights @ fit[:, fits.RESIDUAL] ** 2 / weights.sum()), 3),
        gap_deg=round(gap_deg([arrival.azimuth_deg for arrival in arrivals]), 1),
        major_km=_root(mean + swing),
        minor_km=_root(mean - swing),
        major_azimuth_deg=round(math.degrees(math.atan2(2 * both, north2 - east2) / 2) % 180, 1),
        depth_error_km=_root(covariance[2][2]) if fixed_depth_km is None else None,
        time_error_s=_root(covariance[3][3]),
        depth_fixed=fixed_depth_km is not None,
        method=METHOD,
    )


def _best_depth(source: Array, picks: Array, sites: Array, layers: Array, limits: Array) -> tuple[Array, Array]:
    """The source and its fit. Layers make false minima, so a start on the other side of the usual depth is tried."""
    top, usual = limits[c.TOP], limits[c.USUAL_DEPTH]
    loose = picks.copy()
    loose[:, c.SIGMA] *= math.hypot(1, _SITE_ERROR)
    first, second = source.copy(), source.copy()
    second[c.DEPTH] = (3 * top + usual) / 4 if source[c.DEPTH] > (top + 2 * usual) / 3 else 1.5 * usual - 0.5 * top
    (fit, misfit), (other_fit, other) = (fits.locate(one, loose, sites, layers, limits) for one in (first, second))
    return (second, other_fit) if other < misfit - 0.1 else (first, fit)


def gap_deg(azimuths: Sequence[float]) -> float:
    ordered = sorted(azimuths)
    return max(after - before for before, after in zip(ordered, [*ordered[1:], ordered[0] + 360], strict=True))


def _root(variance: float) -> float:
    return round(math.sqrt(max(variance, 0.0)), 3)


@kernel
def _covariance(source: Array, picks: Array, fit: Array, limits: Array) -> Array:
    """Of the residuals. A pick that the robust fit distrusts gets a larger error of its own."""
    covariance, share = np.empty((len(picks), len(picks))), limits[c.MODEL_ERROR]
    for i in range(len(picks)):
        for j in range(i + 1):
            phases = picks[i, c.PHASE] + picks[j, c.PHASE]
            apart = math.sqrt(
                (fit[i, fits.EAST] - fit[j, fits.EAST]) ** 2 + (fit[i, fits.NORTH] - fit[j, fits.NORTH]) ** 2
            )
            sites = (_SITE_ERROR * limits[c.SITE_ERROR]) ** 2 * c.S_ERROR**phases * (_SAME_SITE if phases == 1 else 1.0)
            paths = (picks[i, c.TIME] - source[c.ORIGIN_TIME]) * (picks[j, c.TIME] - source[c.ORIGIN_TIME]) * share**2
            value = sites * math.exp(-apart / (_SHARED_SPACINGS * limits[c.SPACING])) + paths * _SPEED_ERROR**2
            value += paths * _RATIO_ERROR**2 if phases == 2 else 0.0
            if i == j:
                own = (picks[i, c.SIGMA] * c.S_ERROR ** picks[i, c.PHASE]) ** 2 / 2 + paths / 2
                value += own + (own + sites) * (1 / fit[i, fits.WEIGHT] - 1) ** 2
            covariance[i, j] = covariance[j, i] = value
    return covariance


@kernel
def _polish(
    source: Array, picks: Array, inverse: Array, sites: Array, layers: Array, limits: Array
) -> tuple[Array, float]:
    """Moves `source` while that lowers the weighted squares. Returns the normal equations and those squares."""
    fit, terms, trial = np.zeros((len(picks), fits.FIT_COLUMNS)), np.ones((len(picks), 5)), source.copy()
    normal, step, least, squares = np.zeros((4, 5)), np.zeros((4, 5)), np.inf, 0.0
    for _ in range(7):
        system = np.zeros((5, 5))
        fits.linearise(trial, picks, sites, layers, limits, fit, system)
        system.fill(0.0)
        for row in range(len(picks)):
            inward = -fit[row, fits.OUTWARD] / max(fit[row, fits.DISTANCE], 1e-6)
            terms[row, 0], terms[row, 1] = inward * fit[row, fits.EAST], inward * fit[row, fits.NORTH]
            terms[row, 2], terms[row, 4] = fit[row, fits.DOWNWARD], fit[row, fits.RESIDUAL]
        for row in range(len(picks)):
            for j in range(5):
                weighted = 0.0
                for other in range(len(picks)):
                    weighted += inverse[row, other] * terms[other, j]
                for i in range(5):
                    system[i, j] += terms[row, i] * weighted
        total = system[4, 4] / 2 + fits.depth_misfit(trial[c.DEPTH], limits)
        if total < least:
            fits.add_priors(system, trial[c.DEPTH], limits)
            gain, least, squares, normal = least - total, total, system[4, 4], system[:4].copy()
            for i in range(4):
                source[i] = trial[i]
            if gain < 0.002:
                break
            step = fits.bounded_step(normal, source[c.DEPTH], limits, 1e-4)
        else:
            for i in range(4):
                step[i, 4] /= 3
        trial = fits.stepped(source, step)
    return normal, squares
