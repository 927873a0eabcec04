"""A distant earthquake crosses the network as a plane wave. It is scored like a source, and competes with sources."""

import math

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.evidence import GATE, Flags, Rows, support
from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake.network.locate import eliminate
from sonoquake.network.traveltime import Array
from sonoquake.signal.compiled import kernel

TELESEISMIC_S_KM = 0.1
"""P has a smaller slowness than this from about 20 degrees on."""
SLOWEST_S_KM = 0.34
"""Lg, the slowest wave that is picked at regional distances."""
_DELAY_S = 0.15  # what the crust under a station adds to the error of a pick
_BEND_S_KM = 0.003  # how far a real front departs from a plane


@kernel
def _offsets(source: Array, picks: Array, sites: Array) -> Array:
    """East, north, delay and error of each pick."""
    frame, offsets = frame_at(source[c.LATITUDE], source[c.LONGITUDE]), np.empty((len(picks), 4))
    for row in range(len(picks)):
        site = int(picks[row, c.SITE])
        offsets[row, 0], offsets[row, 1], far = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])
        offsets[row, 2] = picks[row, c.TIME] - sites[site, c.CORRECTION] - source[c.ORIGIN_TIME]
        bend = _BEND_S_KM * far * (1 + far / 300)
        offsets[row, 3] = math.sqrt(picks[row, c.SIGMA] ** 2 + _DELAY_S**2 + bend**2)
    return offsets


@kernel
def search_wave(picks: Array, anchor: int, rows: Rows, latitude: float, longitude: float, sites: Array) -> Array:
    """The best of the plane waves through the anchor and two other picks; empty if no fourth pick fits any."""
    source = np.zeros(c.SOURCE_COLUMNS)
    source[c.LATITUDE], source[c.LONGITUDE] = latitude, longitude
    source[c.ORIGIN_TIME] = picks[anchor, c.TIME] - sites[int(picks[anchor, c.SITE]), c.CORRECTION]
    at, rarity, count = np.empty((len(rows), 4)), np.empty(len(rows)), 0
    for row in rows:
        one = _offsets(source, picks[row : row + 1], sites)[0]
        possible = abs(one[2]) <= SLOWEST_S_KM * math.sqrt(one[0] ** 2 + one[1] ** 2) + one[3]
        if possible and picks[row, c.SITE] != picks[anchor, c.SITE] and picks[row, c.AS_DISTANT] > 0:
            for column in range(4):
                at[count, column] = one[column]
            rarity[count], count = picks[row, c.AS_DISTANT], count + 1
    best = 0.0
    for i in range(count):
        for j in range(i):
            area = at[i, 0] * at[j, 1] - at[i, 1] * at[j, 0]
            eastward = (at[i, 2] * at[j, 1] - at[j, 2] * at[i, 1]) / area
            northward = (at[j, 2] * at[i, 0] - at[i, 2] * at[j, 0]) / area
            if not eastward**2 + northward**2 <= SLOWEST_S_KM**2:
                continue
            total, fitting = 0.0, 0
            for k in range(count):
                deviations = (at[k, 2] - eastward * at[k, 0] - northward * at[k, 1]) / at[k, 3]
                if abs(deviations) < 3:
                    total, fitting = total + max(rarity[k] - deviations**2 / 2, 0.0), fitting + 1
            if fitting >= 3 and total > best:
                best, source[c.EASTWARD], source[c.NORTHWARD] = total, eastward, northward
    return source if best > 0 else np.empty(0)


@kernel
def refine_wave(
    source: Array, picks: Array, usable: Flags, sites: Array, alive: Flags, limits: Array, now: float
) -> tuple[Array, Rows, float]:
    """Fits the wave in `source` to the picks near it. Returns them, their rows and the score."""
    at = _offsets(source, picks, sites)
    best_rows, gains, shift = np.full(len(sites), -1), np.zeros(len(sites)), 0.0
    for turn in range(4):
        best_rows.fill(-1)
        gains.fill(0.0)
        for row in range(len(picks)):
            site = int(picks[row, c.SITE])
            residual = at[row, 2] - shift - source[c.EASTWARD] * at[row, 0] - source[c.NORTHWARD] * at[row, 1]
            if usable[row] and abs(residual) <= GATE * at[row, 3]:
                gain = support(picks[row, c.AS_DISTANT], residual, at[row, 3]) - c.MISSED[0]
                if gain > gains[site]:
                    best_rows[site], gains[site] = row, gain
        if turn == 3:
            break
        normal = np.zeros((3, 4))
        normal[0, 0] = normal[1, 1] = 0.01
        for row in range(len(picks)):
            if best_rows[int(picks[row, c.SITE])] == row:
                residual = at[row, 2] - shift - source[c.EASTWARD] * at[row, 0] - source[c.NORTHWARD] * at[row, 1]
                terms = (at[row, 0], at[row, 1], 1.0, residual)
                for i in range(3):
                    for j in range(4):
                        normal[i, j] += terms[i] * terms[j] / (at[row, 3] ** 2 + residual**2 / 4)
        eliminate(normal)
        source[c.EASTWARD] += normal[0, 3]
        source[c.NORTHWARD] += normal[1, 3]
        shift += normal[2, 3]
    source[c.ORIGIN_TIME] += shift

    chosen, rows = np.empty((len(picks), c.PICK_COLUMNS)), np.empty(len(picks), np.int64)
    count, score = 0, 0.0
    for row in range(len(picks)):
        site = int(picks[row, c.SITE])
        if best_rows[site] == row:
            for column in range(c.PICK_COLUMNS):
                chosen[count, column] = picks[row, column]
            chosen[count, c.PHASE], rows[count] = 0, row
            count, score = count + 1, score + gains[site] + c.MISSED[0]
    frame = frame_at(source[c.LATITUDE], source[c.LONGITUDE])
    for site in range(len(sites)):  # a distant source has no range: every station that the wave has passed counts
        if alive[site] and best_rows[site] < 0:
            east, north, far = offset_km(frame, sites[site, c.X], sites[site, c.Y], sites[site, c.Z])
            passed = source[c.ORIGIN_TIME] + source[c.EASTWARD] * east + source[c.NORTHWARD] * north
            if passed + limits[c.LAG] < now:
                score += c.MISSED[0] if far < limits[c.REACH] else c.MISSED[0] / 4
    return chosen[:count], rows[:count], score
