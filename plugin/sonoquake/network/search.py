"""The search for a source that explains one new pick together with others on the stations near it.

It is an oct-tree search (Lomax and Curtis 2001) in space alone, since the new pick fixes the origin time. The most
promising cell is split first. A cell widens each pick's tolerance by as much as the pick's delay varies within it, so
no grid is stored and networks of any size are searched alike.
"""

import math

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.evidence import Flags, Rows, by_site
from sonoquake.network.geodesy import frame_at, moved, offset_km
from sonoquake.network.traveltime import Array, rough_slowness
from sonoquake.signal.compiled import fast_kernel, kernel

NEIGHBOURS = 16
"""An event is founded on this many stations round the new pick. It then takes picks from all."""
_CELLS = 900  # the most that one search looks at
_EAST, _NORTH, _DOWN, _HALF_WIDTH, _HALF_HEIGHT, _PHASE, _PROMISE, _START = range(8)
_SENSOR, _CORRECTION, _ALIVE, _FIRST, _LAST = 2, 3, 5, 6, 7  # of a neighbour, after east and north


@kernel
def nearby(picks: Array, usable: Flags, anchor: int, order: Rows, distances: Array, alive: Flags, slowness: Array,
           reach: float) -> tuple[Rows, Rows, int, float]:  # fmt: skip
    """The anchor's working neighbours, and the rows of their picks that could share its source, site by site.

    Also the number of those sites that have such picks, and a hopeful score: that of picks that all fit perfectly,
    less the silence of nearer neighbours. `slowness` is that of P and S near the surface.
    """
    first, following = by_site(picks, len(alive))
    near, rows = np.empty(NEIGHBOURS, np.int64), np.empty(len(picks), np.int64)
    own_phase, longest_lag = int(picks[anchor, c.AS_S] > picks[anchor, c.AS_P]), reach * (slowness[1] - slowness[0]) / 2
    sites, count, heard, total, most = 0, 0, 0, 0.0, 0.0
    for rank in range(len(order)):
        site = order[rank]
        if sites == NEIGHBOURS or distances[rank] > 2 * reach:
            break
        if not alive[site] and first[site] < 0:
            continue
        near[sites], sites = site, sites + 1
        row, before, as_p, as_s = first[site], count, 0.0, 0.0
        while row >= 0:
            delay, apart = picks[row, c.TIME] - picks[anchor, c.TIME], distances[rank]
            if usable[row] and abs(delay) <= apart * slowness[1] + longest_lag:
                rows[count], count = row, count + 1
                phase = int(picks[row, c.AS_S] > picks[row, c.AS_P])
                limit = apart * slowness[min(phase, own_phase)] + 4 * picks[row, c.SIGMA]
                if (abs(delay) if phase == own_phase else delay * (own_phase - phase)) <= limit:
                    gain = picks[row, c.AS_P + phase] - math.log(2.67 * picks[row, c.SIGMA] * (1.2 + phase))
                    as_p, as_s = max(as_p, gain * (1 - phase)), max(as_s, gain * phase)
            row = following[row]
        heard += count > before
        total += as_p + as_s if as_p + as_s > 0 else c.MISSED[0]
        most = max(most, total)
    return near[:sites], rows[:count], heard, most


@fast_kernel
def _promise(cell: Array, near: Array, onsets: Array, anchor: int, table: Array, limits: Array, now: float) -> None:
    """Scores a cell, hopefully: a wide tolerance costs a pick only half of what it would in a likelihood."""
    depth, own_phase = cell[_DOWN], int(cell[_PHASE])
    width2, height2 = cell[_HALF_WIDTH] ** 2 / 3, cell[_HALF_HEIGHT] ** 2 / 3
    ratio, silence, nearest = 1.0, 0.0, np.inf
    start = own_distance = own_east = own_north = own_down = own_error2 = 0.0
    for site in range(len(near)):
        east, north, down = cell[_EAST] - near[site, 0], cell[_NORTH] - near[site, 1], depth - near[site, _SENSOR]
        distance = math.sqrt(east**2 + north**2)
        expected = site > 0 and near[site, _ALIVE] > 0 and distance + cell[_HALF_WIDTH] < own_distance
        if near[site, _FIRST] == near[site, _LAST] and not expected:
            continue
        path = math.sqrt(distance**2 + down**2) + 1e-6
        slowness = rough_slowness(table, distance, depth)
        nearest = min(nearest, distance)
        if site == 0:
            start = -path * slowness[own_phase] - near[0, _CORRECTION + own_phase]
            scale = slowness[own_phase] / path
            own_distance, own_east, own_north, own_down = distance, east * scale, north * scale, down * scale
            own_error2 = onsets[anchor, 3] + (limits[c.MODEL_ERROR] * start) ** 2
            ratio = onsets[anchor, 1 + own_phase] / (2.67 * math.sqrt(own_error2))
        taken = -1
        for phase in range(2):
            if site == 0 and phase == own_phase:
                continue
            travel, scale = path * slowness[phase], slowness[phase] / path
            predicted = start + travel + near[site, _CORRECTION + phase]
            blur2 = width2 * ((east * scale - own_east) ** 2 + (north * scale - own_north) ** 2)
            blur2 += height2 * (down * scale - own_down) ** 2
            blur2 += (width2 + height2) * slowness[phase] ** 2 * min(width2 / path**2, 1.0) + own_error2 / 2
            best, best_row = 0.0, -1
            for row in range(int(near[site, _FIRST]), int(near[site, _LAST])):
                error2 = onsets[row, 3] * (c.S_ERROR**2 if phase else 1.0) + (limits[c.MODEL_ERROR] * travel) ** 2
                deviations2 = (onsets[row, 0] - predicted) ** 2 / (error2 + blur2)
                if deviations2 < 9 and row != anchor and row != taken:
                    shape = (1 - deviations2 / 9) ** 2
                    value = onsets[row, 1 + phase] * shape / (2.67 * math.sqrt(math.sqrt(error2 * (error2 + blur2))))
                    if value > best:
                        best, best_row = value, row
            if best > 1:
                ratio, taken = ratio * best, best_row
            elif expected and predicted + limits[c.LAG + phase] < now:
                silence += c.MISSED[phase]
    remoteness = 1 + (max(nearest - cell[_HALF_WIDTH], 0.0) / limits[c.SPACING]) ** 2
    deepness = 1 + (max(depth - cell[_HALF_HEIGHT] - limits[c.USUAL_DEPTH], 0.0) / 12) ** 2
    cell[_PROMISE], cell[_START] = math.log(ratio / remoteness / deepness + 1e-300) + silence, start


@kernel
def search(picks: Array, anchor: int, near_sites: Rows, rows: Rows, latitude: float, longitude: float, sites: Array,
           alive: Flags, table: Array, limits: Array, now: float, least: float) -> Array:  # fmt: skip
    """The best source for the anchor, whose station is at the given place; empty if none promises the `least` score."""
    frame, anchor_time = frame_at(latitude, longitude), picks[anchor, c.TIME]
    near, onsets = np.empty((len(near_sites), 8)), np.empty((len(rows), 4))
    count = own = 0
    for index in range(len(near_sites)):
        site = near_sites[index]
        near[index, 0], near[index, 1], _ = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])
        for column in range(3):
            near[index, _SENSOR + column] = sites[site, c.SENSOR_KM + column]
        near[index, _ALIVE], near[index, _FIRST] = alive[site], count
        while count < len(rows) and picks[rows[count], c.SITE] == site:
            row = rows[count]
            onsets[count, 0], onsets[count, 3] = picks[row, c.TIME] - anchor_time, picks[row, c.SIGMA] ** 2
            onsets[count, 1], onsets[count, 2] = math.exp(picks[row, c.AS_P]), math.exp(picks[row, c.AS_S])
            own, count = count if row == anchor else own, count + 1
        near[index, _LAST] = count

    cells, used = np.zeros((_CELLS + 8, 8)), 2
    half_height = (limits[c.BOTTOM] - limits[c.TOP]) / 2
    for phase in range(2):
        cells[phase, _DOWN], cells[phase, _HALF_HEIGHT] = limits[c.TOP] + half_height, half_height
        cells[phase, _HALF_WIDTH], cells[phase, _PHASE] = limits[c.REACH], phase
        cells[phase, _PROMISE] = 1e9 if picks[anchor, c.AS_P + phase] > 0 else -np.inf
    finest = min(0.6, limits[c.SPACING] / 15)
    while True:
        top = 0
        for index in range(used):
            if cells[index, _PROMISE] > cells[top, _PROMISE]:
                top = index
        parent = cells[top].copy()
        if parent[_PROMISE] < least:
            return np.empty(0)
        size = max(parent[_HALF_WIDTH], parent[_HALF_HEIGHT] / 2)
        if size < max(finest, 0.015 * math.sqrt(parent[_EAST] ** 2 + parent[_NORTH] ** 2 + parent[_DOWN] ** 2)):
            break
        cells[top, _PROMISE] = -np.inf
        if used > _CELLS - 100:  # the budget is nearly spent: follow this cell down, and no other
            used = 0
        across = 2 if parent[_HALF_WIDTH] >= parent[_HALF_HEIGHT] / 2 else 1
        levels = 2 if parent[_HALF_HEIGHT] >= parent[_HALF_WIDTH] else 1
        for child in range(across * across * levels):
            cell = cells[used]
            cell[_HALF_WIDTH], cell[_HALF_HEIGHT] = parent[_HALF_WIDTH] / across, parent[_HALF_HEIGHT] / levels
            cell[_EAST] = parent[_EAST] + (2 * (child % across) - across + 1) * cell[_HALF_WIDTH]
            cell[_NORTH] = parent[_NORTH] + (2 * (child // across % across) - across + 1) * cell[_HALF_WIDTH]
            cell[_DOWN] = parent[_DOWN] + (2 * (child // across**2) - levels + 1) * cell[_HALF_HEIGHT]
            cell[_PHASE] = parent[_PHASE]
            _promise(cell, near, onsets, own, table, limits, now - anchor_time)
            used += 1
    source = np.zeros(c.SOURCE_COLUMNS)
    source[c.LATITUDE], source[c.LONGITUDE] = moved(frame, parent[_EAST], parent[_NORTH])
    source[c.DEPTH], source[c.ORIGIN_TIME] = parent[_DOWN], anchor_time + parent[_START]
    return source
