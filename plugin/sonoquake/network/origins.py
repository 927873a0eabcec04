"""The origin of a set of picks, with its errors and its arrivals."""

import math
from collections.abc import Sequence

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network import locate as fits
from sonoquake.network.geodesy import azimuth_deg
from sonoquake.network.traveltime import Array, TravelTimes
from sonoquake_schemas import ids
from sonoquake_schemas.records import Arrival, Origin

PHASES = "PS"
METHOD = "layered"


def best_fit(
    source: Array, picks: Array, sites: Array, travel: TravelTimes, limits: Array
) -> tuple[Array, Array, Array]:
    """The source, its fit and its normal equations. Layers make false minima, so other depths are tried as well."""
    top, usual, depth = limits[c.TOP], limits[c.USUAL_DEPTH], source[c.DEPTH]
    best = (math.inf, source, picks, picks)
    for start in dict.fromkeys((depth, (3 * top + usual) / 4, min(2 * usual - top, limits[c.BOTTOM]))):
        trial = source.copy()
        trial[c.DEPTH] = start
        fit, normal, misfit = fits.locate(trial, picks, sites, travel.layers, limits)
        if misfit < best[0] - 0.2 or best[0] == math.inf:
            best = misfit, trial, fit, normal
    return best[1:]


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
    """Locates `picks`, which are rows as in the pool, starting from `source`."""
    if fixed_depth_km is not None:
        limits = limits.copy()
        limits[[c.TOP, c.BOTTOM, c.USUAL_DEPTH]] = fixed_depth_km
    source, fit, normal = best_fit(source, picks, sites, travel, limits)
    free = [0, 1, 2, 3] if fixed_depth_km is None else [0, 1, 3]
    weights, residuals = fit[:, fits.WEIGHT], fit[:, fits.RESIDUAL]
    # The stated errors of the picks count as four residuals, so that a few picks that fit by luck claim no precision.
    squares = float(weights @ (residuals / fit[:, fits.ERROR]) ** 2) * 1.25
    scale = (4 + squares) / (4 + max(len(picks) - len(free), 0))
    covariance = (scale * np.linalg.inv(normal[free][:, free] + 1e-9 * np.eye(len(free)))).tolist()
    east2, north2, both = covariance[0][0], covariance[1][1], covariance[0][1]
    mean, swing = (east2 + north2) / 2, math.hypot((north2 - east2) / 2, both)
    arrivals = tuple(
        Arrival(
            pick_id,
            PHASES[int(phase)],
            round(row[fits.RESIDUAL], 3),
            round(row[fits.DISTANCE], 3),
            round(azimuth_deg(row[fits.EAST], row[fits.NORTH]), 1),
            round(row[fits.WEIGHT], 2),
            round(row[fits.TAKEOFF], 1),
        )
        for pick_id, phase, row in zip(pick_ids, picks[:, c.PHASE].tolist(), fit.tolist(), strict=True)
    )
    latitude, longitude, depth_km, time = source[:4].tolist()
    return Origin(
        id=ids.origin_id(event_id, *sorted(a.pick_id + a.phase for a in arrivals), fixed_depth_km),
        time=round(time, 3),
        latitude=round(latitude, 5),
        longitude=round(longitude, 5),
        depth_km=round(depth_km, 3),
        arrivals=arrivals,
        rms_s=round(math.sqrt(weights @ residuals**2 / weights.sum()), 3),
        gap_deg=round(gap_deg([arrival.azimuth_deg for arrival in arrivals]), 1),
        major_km=_root(mean + swing),
        minor_km=_root(mean - swing),
        major_azimuth_deg=round(math.degrees(math.atan2(2 * both, north2 - east2) / 2) % 180, 1),
        depth_error_km=_root(covariance[2][2]) if fixed_depth_km is None else None,
        time_error_s=_root(covariance[-1][-1]),
        depth_fixed=fixed_depth_km is not None,
        method=METHOD,
    )


def gap_deg(azimuths: Sequence[float]) -> float:
    ordered = sorted(azimuths)
    return max(after - before for before, after in zip(ordered, [*ordered[1:], ordered[0] + 360], strict=True))


def _root(variance: float) -> float:
    return round(math.sqrt(max(variance, 0.0)), 3)
