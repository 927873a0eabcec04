"""Which picks a source explains, and how much more likely that makes them than chance does.

A pick adds the log of its density under the source over its station's rate of picks. A working station that is
silent subtracts, but only within the event's range, which ends where the sum over stations by distance is greatest.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sonoquake.network import columns as c
from sonoquake.network.geodesy import Frame, frame_at, offset_km
from sonoquake.network.locate import depth_misfit, locate, misfit, time_error
from sonoquake.network.traveltime import Array, first_arrival, rough_slowness
from sonoquake.signal.compiled import kernel

Flags = NDArray[np.bool_]
Rows = NDArray[np.int64]

GATE = 4.0
"""A pick fits within this many standard errors."""
_SPREADING, _S_OVER_P, _SCATTER = 1.45, 0.45, 0.45  # in log10 of the amplitude
_AGREEMENT, _DISAGREEMENT = 0.6, -3.0  # the most and the least that one station's amplitude adds
_MASKING_S = 2.0
_HOPELESS = 20.0  # stations farther out are ignored once the sum has fallen this far


@kernel
def support(rarity: float, residual: float, error: float) -> float:
    """The log of the likelihood ratio of one pick."""
    return rarity - math.log(2.67 * error) - misfit(residual / error)


@kernel
def by_site(picks: Array, count: int) -> tuple[Rows, Rows]:
    """Chains the picks of each site in order of time: its first row, and each row's next. -1 ends a chain."""
    first, following = np.full(count, -1), np.full(len(picks), -1)
    for row in range(len(picks) - 1, -1, -1):
        site = int(picks[row, c.SITE])
        following[row], first[site] = first[site], row
    return first, following


@kernel
def _outward(frame: Frame, sites: Array, inner_km: float, outer_km: float) -> Rows:
    """The sites in a ring round a point, nearest first."""
    point, order, squares, count = frame[0], np.empty(len(sites), np.int64), np.empty(len(sites)), 0
    for site in range(len(sites)):
        square = (sites[site, c.X] - point[0]) ** 2 + (sites[site, c.Y] - point[1]) ** 2
        square += (sites[site, c.Z] - point[2]) ** 2
        if inner_km**2 <= square < outer_km**2:
            at = count
            while at and squares[at - 1] > square:
                order[at], squares[at], at = order[at - 1], squares[at - 1], at - 1
            order[at], squares[at], count = site, square, count + 1
    return order[:count]


@kernel
def gather(
    source: Array, picks: Array, usable: Flags, sites: Array, alive: Flags, layers: Array, table: Array,
    limits: Array, now: float, widen: float,
) -> tuple[Array, Rows, float]:  # fmt: skip
    """The picks of a source with their phases, nearest station first; their rows; and the score."""
    frame, depth = frame_at(source[c.LATITUDE], source[c.LONGITUDE]), source[c.DEPTH]
    first, following = by_site(picks, len(sites))
    chosen, rows = np.empty((len(picks), c.PICK_COLUMNS)), np.empty(len(picks), np.int64)
    total, score, count, kept, nearest = 0.0, 0.0, 0, 0, np.inf
    inner, outer = 0.0, 3 * limits[c.SPACING]
    while inner < limits[c.REACH] and total > score - _HOPELESS:
        for site in _outward(frame, sites, inner, min(outer, limits[c.REACH])):
            distance, before = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])[2], count
            path = math.sqrt(distance**2 + (depth - sites[site, c.SENSOR_KM]) ** 2)
            slowness = rough_slowness(table, distance, depth)
            for phase in range(2):
                start = source[c.ORIGIN_TIME] + sites[site, c.CORRECTION + phase]
                travel, exact = path * slowness[phase], False
                missed = c.MISSED[phase] if alive[site] and start + travel + limits[c.LAG + phase] < now else 0.0
                best, best_row, row = c.MISSED[phase], -1, first[site]
                while row >= 0:
                    error = widen * time_error(picks[row, c.SIGMA], phase, travel, limits[c.MODEL_ERROR])
                    residual = picks[row, c.TIME] - start - travel
                    if not usable[row]:
                        if -_MASKING_S < residual < _MASKING_S / 3:  # another event's onset would have hidden it
                            missed = max(missed, c.MISSED[phase] / 4)
                    elif abs(residual) < GATE * error + 1 and not (count > before and rows[count - 1] == row):
                        if not exact:
                            travel = first_arrival(layers, phase, distance, depth, sites[site, c.SENSOR_KM])[0]
                            residual, exact = picks[row, c.TIME] - start - travel, True
                        gain = support(picks[row, c.AS_P + phase], residual, error)
                        if phase == 0:  # leave a pick that is more likely the S
                            as_s = residual + travel - path * slowness[1]
                            gain = -np.inf if support(picks[row, c.AS_S], as_s, c.S_ERROR * error) > gain else gain
                        if abs(residual) <= GATE * error and gain > best:
                            best, best_row = gain, row
                    row = following[row]
                total += best if best_row >= 0 else missed
                if best_row >= 0:
                    for column in range(c.PICK_COLUMNS):
                        chosen[count, column] = picks[best_row, column]
                    chosen[count, c.PHASE], rows[count] = phase, best_row
                    count, nearest = count + 1, min(nearest, distance)
            score = max(score, total)
            if count > before and total > score - 2:
                kept = count
            if total <= score - _HOPELESS:
                break
        inner, outer = outer, 1.6 * outer
    score -= depth_misfit(depth, limits) + math.log(1 + (nearest / limits[c.SPACING]) ** 2)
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
