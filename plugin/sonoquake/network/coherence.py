"""A distant P wave looks alike on all stations, so correlation times it better than picks do (VanDecar and Crosson
1990). Each record is compared with the stack of the others.
"""

from collections.abc import Sequence

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.context import Context
from sonoquake.network.geodesy import frame_at, offset_km
from sonoquake.network.solver import Solution
from sonoquake.network.traveltime import Array
from sonoquake.signal.filters import bandpass
from sonoquake_schemas.records import Pick

_BAND_HZ, _RATE_HZ = (0.4, 2.0), 40.0
_SETTLE_S, _BEFORE_S, _AFTER_S, _LAG_S = 8.0, 2.0, 6.0, 2.0
_MOST_STATIONS, _FEWEST_STATIONS = 24, 5
_LEAST_CORRELATION = 0.7


def correlated_slowness(solution: Solution, picks: Sequence[Pick], context: Context) -> tuple[float, float] | None:
    """The slowness to the east and north; None unless most records are alike and then fit a plane better."""
    frame, rows = frame_at(solution.source[c.LATITUDE], solution.source[c.LONGITUDE]), []
    for pick, site in zip(picks, solution.picks[:, c.SITE].astype(np.int64), strict=True):
        east, north, far = offset_km(frame, *context.sites.table[site, :3])
        rows.append((far, east, north, pick.time - context.sites.table[site, c.CORRECTION] - solution.time, pick))
    nearest = sorted(rows, key=lambda row: row[0])[:_MOST_STATIONS]
    usable = [(row[1:4], trace) for row in nearest if (trace := _trace(row[4], context)) is not None]
    if len(usable) < _FEWEST_STATIONS:
        return None
    table = np.array([row for row, _ in usable])
    lags_s, correlations = _align(np.array([trace for _, trace in usable]))
    alike = correlations >= _LEAST_CORRELATION
    if alike.sum() < max(_FEWEST_STATIONS, 2 * len(usable) / 3):
        return None
    design = np.column_stack([table[alike, :2], np.ones(alike.sum())])
    times = np.column_stack([table[alike, 2], (table[:, 2] + lags_s)[alike]])
    planes, squares, rank, _ = np.linalg.lstsq(design, times, rcond=None)
    return (float(planes[0, 1]), float(planes[1, 1])) if rank == 3 and squares[1] < squares[0] else None


def _trace(pick: Pick, context: Context) -> Array | None:
    """The vertical round a pick, in the band of teleseismic P."""
    start, end = pick.time - _BEFORE_S - _LAG_S, pick.time + _AFTER_S + _LAG_S
    window = context.waveforms.window(pick.seed_id, start - _SETTLE_S, end, pick.time)
    if window is None or window.end < end - 0.5 or window.start > start or window.rate_hz < 2.5 * _BAND_HZ[1]:
        return None
    motion = bandpass(window.samples[0], *_BAND_HZ, window.rate_hz)
    at = start - window.start + np.arange(round((_BEFORE_S + _AFTER_S + 2 * _LAG_S) * _RATE_HZ)) / _RATE_HZ
    return np.interp(at * window.rate_hz, np.arange(len(motion)), motion)


def _align(traces: Array) -> tuple[Array, Array]:
    """Each record's lag against the stack in seconds, and its correlation there."""
    reach = round(_LAG_S * _RATE_HZ)
    shifted = np.lib.stride_tricks.sliding_window_view(traces, traces.shape[1] - 2 * reach, axis=1)
    shifted = shifted / np.maximum(np.linalg.norm(shifted, axis=2, keepdims=True), 1e-30)
    chosen, correlations = np.full(len(traces), reach), np.zeros(len(traces))
    stack = shifted[:, reach].sum(axis=0)
    for _ in range(3):
        for row, own in enumerate(shifted):
            stack -= own[chosen[row]]
            scores = own @ stack / max(np.linalg.norm(stack), 1e-30)
            chosen[row], correlations[row] = scores.argmax(), scores.max()
            stack += own[chosen[row]]
    return (chosen - reach) / _RATE_HZ, correlations
