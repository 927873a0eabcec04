"""The noise monitor's measurements of one sensor against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.monitor.meter import BAND_EDGES_HZ, MINUTE_S, SLOT_S
from sonoquake.review.drawings.axes import Scale, plain, shaded, svg, x_axis, y_axis
from sonoquake.review.drawings.sonograms import figure
from sonoquake.review.markup import Markup, tag
from sonoquake_schemas.records import Notice

_WIDTH, _LEFT = 820, 52
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNITS = {"m": "nm", "m/s": "nm/s", "m/s**2": "nm/s²"}


def readable(unit: str) -> tuple[float, str]:
    """The factor and the name of the unit in which amplitudes are shown."""
    return (1e9, _UNITS[unit]) if unit in _UNITS else (1.0, unit)


def noise_plots(notices: Sequence[Notice], episodes: Sequence[Notice], start: float, now: float) -> list[Markup]:
    """From `start` to `now`, which are whole minutes. Episodes of tremor are shaded."""
    begun, start, end = start, start // SLOT_S * SLOT_S, math.ceil(now / SLOT_S) * SLOT_S
    x, unit = Scale(start, end, _LEFT, _WIDTH - 30), notices[-1].data["unit"]
    factor, name = readable(unit)
    slots, bands = round((end - start) / SLOT_S), len(BAND_EDGES_HZ) - 1
    minutes = {key: np.full((slots, 10), np.nan) for key in ("rsam", "cover", "picks")}
    spectra = {key: np.full((slots, bands), np.nan) for key in ("ssam", "psd_db")}
    for notice in (one for one in notices if start <= one.time < end):
        for key, grid in (minutes | spectra).items():
            values = np.array(notice.data.get(key) or [], float)[: grid.shape[1]]
            if notice.data["unit"] == unit or key in ("cover", "picks"):
                grid[int((notice.time - start) // SLOT_S), : len(values)] = values
    cover = minutes["cover"].ravel()[: round((now - start) / MINUTE_S)]
    cover[: round((begun - start) / MINUTE_S)] = 1
    ssam_db = 20 * np.log10(spectra["ssam"] * factor)
    return [
        figure(f"RSAM in {name}, each minute; tremor is shaded", _rsam(minutes["rsam"].ravel() * factor, episodes, x)),
        _spectra("SSAM: mean amplitude in each band", ssam_db, f"dB re 1 {name}", x),
        _spectra("Noise spectra: median power", spectra["psd_db"], f"dB re 1 ({unit})²/Hz", x),
        figure("P picks in ten minutes; gaps are red", _activity(minutes["picks"], cover, x)),
    ]


def _rsam(values: NDArray[Any], episodes: Sequence[Notice], x: Scale) -> Markup:
    levels = np.log10(values)
    known = levels[np.isfinite(levels)] if np.isfinite(levels).any() else np.zeros(1)
    y = Scale(math.floor(known.min()), math.floor(known.max()) + 1, 110, 8)
    parts = [_band(max(one.time, x.low), min(one.end or x.high, x.high), x, y, "tremor") for one in episodes]
    parts += x_axis(x, y, x.time_ticks()) + y_axis(x, y, [(tick, _power(int(tick))) for tick in y.ticks(5, 1)])
    path = ""
    for first, last in _runs(np.isfinite(levels)):
        points = (f"{x(x.low + (i + 0.5) * MINUTE_S):.1f} {y(levels[i]):.1f}" for i in range(first, last))
        path += f"M{'L'.join(points)}h.1"
    return svg(_WIDTH, 130, "RSAM", parts, tag("path", d=path, class_="line level"))


def _power(exponent: int) -> str:
    return f"{10.0**exponent:g}" if -2 <= exponent <= 3 else "10" + str(exponent).translate(_RAISED)


def _spectra(title: str, decibels: NDArray[Any], unit: str, x: Scale) -> Markup:
    known = decibels[np.isfinite(decibels)] if np.isfinite(decibels).any() else np.zeros(1)
    low, high = float(np.quantile(known, 0.02)), float(np.quantile(known, 0.995))
    y = Scale(math.log2(BAND_EDGES_HZ[0]), math.log2(BAND_EDGES_HZ[-1]), 96, 6)
    ticks = [(math.log2(hz), f"{hz:g} Hz") for hz in (0.5, 2, 8, 32)]
    parts = [shaded(decibels.T, low, high, x, y), x_axis(x, y, x.time_ticks(), False), y_axis(x, y, ticks, False)]
    return figure(f"{title}, from {low:.0f} (dark) to {high:.0f} {unit}", svg(_WIDTH, 116, title, parts))


def _activity(picks: NDArray[Any], cover: NDArray[Any], x: Scale) -> Markup:
    counts = np.nansum(picks, axis=1)
    y = Scale(0, max(float(counts.max()), 1.0), 60, 8)
    gaps = _runs(~(cover >= 0.99))
    parts = [_band(x.low + first * MINUTE_S, x.low + last * MINUTE_S, x, y, "gap") for first, last in gaps]
    parts += x_axis(x, y, x.time_ticks(), False) + y_axis(x, y, plain(y.ticks(2, 1)))
    width = max(0.9 * (x(SLOT_S) - x(0)), 0.8)
    for slot in np.flatnonzero(counts):
        top = float(y(counts[slot]))
        parts.append(tag("rect", x=x(x.low + slot * SLOT_S), y=top, width=width, height=y.first - top, class_="bar"))
    return svg(_WIDTH, 80, "Picks and gaps", parts)


def _band(start: float, end: float, x: Scale, y: Scale, kind: str) -> Markup:
    return tag("rect", x=x(start), y=y.last, width=max(x(end) - x(start), 1.0), height=y.first - y.last, class_=kind)


def _runs(mask: NDArray[np.bool_]) -> list[list[int]]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
