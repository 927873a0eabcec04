"""Which picks a source explains, and how much more likely that makes them than chance does.

A pick adds the log of its density under the source over its station's rate of picks. A working station that is
silent subtracts, but only within the event's range, which ends where the sum over stations by distance is greatest.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sonoquake.network import columns as c
from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake.network.locate import depth_misfit, locate, misfit, time_error
from sonoquake.network.traveltime import Array, first_arrival, rough_slowness
from sonoquake.signal.compiled import kernel

Flags = NDArray[np.bool_]
Rows = NDArray[np.int64]

GATE = 4.0
"""A pick fits within this many standard errors."""
_SPREADING, _S_OVER_P, _SCATTER = 1.45, 0.45, 0.45  # in log10 of the amplitude
_AGREEMENT, _DISAGREEMENT = 0.6, -3.0  # the most and the least that one station's amplitude adds
_MASKED, _MASKING_S = -2, 2.0
_HOPELESS = 25.0  # stations farther out are ignored once the sum has fallen this far


@kernel
def support(rarity: float, residual: float, error: float) -> float:
    """The log of the likelihood ratio of one pick."""
    return rarity - math.log(2.67 * error) - misfit(residual / error)


@kernel
def _best_picks(
    source: Array, picks: Array, usable: Flags, sites: Array, distances: Array, layers: Array, table: Array,
    limits: Array, widen: float,
) -> tuple[Rows, Array]:  # fmt: skip
    """For each site and phase, the row of the pick that supports the source best and its support.

    The row is -1 for silence, and `_MASKED` where another event's onset would have hidden this one.
    """
    rows, gains = np.full((len(sites), 2), -1), np.zeros((len(sites), 2))
    depth = source[c.DEPTH]
    for row in range(len(picks)):
        site = int(picks[row, c.SITE])
        if distances[site] > limits[c.REACH]:
            continue
        path = math.sqrt(distances[site] ** 2 + (depth - sites[site, c.SENSOR_KM]) ** 2)
        slowness = rough_slowness(table, distances[site], depth)
        best, best_phase = 0.0, -1
        for phase in range(2):
            elapsed = picks[row, c.TIME] - source[c.ORIGIN_TIME] - sites[site, c.CORRECTION + phase]
            error = widen * time_error(picks[row, c.SIGMA], phase, path * slowness[phase], limits[c.MODEL_ERROR])
            late = elapsed - path * slowness[phase]
            if not usable[row] and rows[site, phase] < 0 and -_MASKING_S < late < _MASKING_S / 3:
                rows[site, phase] = _MASKED
            if not usable[row] or abs(late) > GATE * error + 1:
                continue
            residual = elapsed - first_arrival(layers, phase, distances[site], depth, sites[site, c.SENSOR_KM])[0]
            gain = support(picks[row, c.AS_P + phase], residual, error) - c.MISSED[phase]
            if abs(residual) <= GATE * error and gain > max(best, gains[site, phase]):
                best, best_phase = gain, phase
        if best_phase >= 0:
            rows[site, best_phase], gains[site, best_phase] = row, best
    return rows, gains


@kernel
def gather(
    source: Array, picks: Array, usable: Flags, sites: Array, alive: Flags, layers: Array, table: Array,
    limits: Array, now: float, widen: float,
) -> tuple[Array, Rows, float]:  # fmt: skip
    """The picks of a source with their phases, nearest station first; their rows; and the score."""
    frame, distances = frame_at(source[c.LATITUDE], source[c.LONGITUDE]), np.empty(len(sites))
    for site in range(len(sites)):
        distances[site] = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])[2]
    best_rows, gains = _best_picks(source, picks, usable, sites, distances, layers, table, limits, widen)
    chosen, rows = np.empty((len(picks), c.PICK_COLUMNS)), np.empty(len(picks), np.int64)
    total, score, count, kept, nearest = 0.0, 0.0, 0, 0, np.inf
    while total > score - _HOPELESS:
        site, distance = -1, limits[c.REACH]
        for other in range(len(sites)):
            if distances[other] <= distance:
                site, distance = other, distances[other]
        if site < 0:
            break
        distances[site] = np.inf
        slowness = rough_slowness(table, distance, source[c.DEPTH])
        path = math.sqrt(distance**2 + source[c.DEPTH] ** 2)
        for phase in range(2):
            row = best_rows[site, phase]
            if row >= 0:
                total += gains[site, phase] + c.MISSED[phase]
                for column in range(c.PICK_COLUMNS):
                    chosen[count, column] = picks[row, column]
                chosen[count, c.PHASE], rows[count] = phase, row
                count, nearest = count + 1, min(nearest, distance)
            elif alive[site] and source[c.ORIGIN_TIME] + path * slowness[phase] + limits[c.LAG + phase] < now:
                total += c.MISSED[phase] / (4 if row == _MASKED else 1)
        score = max(score, total)
        if total > score - 2 and max(best_rows[site, 0], best_rows[site, 1]) >= 0:
            kept = count
    score -= depth_misfit(source[c.DEPTH], limits) + math.log(1 + (nearest / limits[c.SPACING]) ** 2)
    return chosen[:kept], rows[:kept], score


@kernel
def _amplitudes_agree(source: Array, chosen: Array, sites: Array) -> float:
    """The log of the likelihood ratio of the stations' amplitudes, which one source makes alike but for distance."""
    frame, sizes, count = frame_at(source[c.LATITUDE], source[c.LONGITUDE]), np.empty(len(chosen)), 0
    for row in range(len(chosen)):
        site = int(chosen[row, c.SITE])
        distance = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])[2]
        path2 = distance**2 + (source[c.DEPTH] - sites[site, c.SENSOR_KM]) ** 2 + 1
        size = chosen[row, c.SIZE] + _SPREADING * math.log10(path2) / 2 - _S_OVER_P * chosen[row, c.PHASE]
        if math.isnan(size):
            continue
        if count and chosen[row - 1, c.SITE] == site and not math.isnan(chosen[row - 1, c.SIZE]):
            sizes[count - 1] = (sizes[count - 1] + size) / 2
        else:
            sizes[count], count = size, count + 1
    centre, least = 0.0, np.inf
    for one in sizes[: min(count, 20)]:
        spread = 0.0
        for other in sizes[:count]:
            spread += abs(other - one)
        if spread < least:
            centre, least = one, spread
    total = -_AGREEMENT if count else 0.0
    for size in sizes[:count]:
        total += max(_AGREEMENT - ((size - centre) / _SCATTER) ** 2 / 2, _DISAGREEMENT)
    return total


@kernel
def refine(
    source: Array, picks: Array, usable: Flags, sites: Array, alive: Flags, layers: Array, table: Array,
    limits: Array, now: float, widen: float,
) -> tuple[Array, Rows, float]:  # fmt: skip
    """Gathers picks and moves `source` in turn, until they stay the same. The first gate is `widen` times wider."""
    chosen, rows, score = gather(source, picks, usable, sites, alive, layers, table, limits, now, widen)
    for _ in range(4):
        if len(rows) < 4:
            break
        locate(source, chosen, sites, layers, limits)
        before = (len(rows), rows.sum())
        chosen, rows, score = gather(source, picks, usable, sites, alive, layers, table, limits, now, 1.0)
        if before == (len(rows), rows.sum()):
            break
    return chosen, rows, score + _amplitudes_agree(source, chosen, sites)


@kernel
def could_explain(source: Array, picks: Array, sites: Array, table: Array, limits: Array) -> bool:
    """A quick test of whether any of the picks lies near a predicted time."""
    frame = frame_at(source[c.LATITUDE], source[c.LONGITUDE])
    for row in range(len(picks)):
        site = int(picks[row, c.SITE])
        distance = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])[2]
        if distance <= limits[c.REACH]:
            path = math.sqrt(distance**2 + (source[c.DEPTH] - sites[site, c.SENSOR_KM]) ** 2)
            slowness = rough_slowness(table, distance, source[c.DEPTH])
            for phase in range(2):
                travel = path * slowness[phase]
                residual = picks[row, c.TIME] - source[c.ORIGIN_TIME] - sites[site, c.CORRECTION + phase] - travel
                if abs(residual) < GATE * time_error(picks[row, c.SIGMA], phase, travel, limits[c.MODEL_ERROR]) + 0.5:
                    return True
    return False
