"""The picture of `sonoquake beam`: for each array its detections, and the beams of the strongest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from sonoquake.detectors.vespagram import Array, Fetch
from sonoquake.signal.beams import Gather, square
from sonoquake.signal.filters import Floats
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Notice
from sonoquake_schemas.times import format_time, to_datetime

_MOST_ARRAYS = 6
_RANGE_DB = 30


def beam_figure(arrays: Sequence[Array], notices: Sequence[Notice], fetch: Fetch) -> Figure:
    arrays = arrays[:_MOST_ARRAYS]
    figure = Figure(figsize=(15, 4.2 * len(arrays)), layout="constrained")
    for array, (history, vespagram, plane) in zip(arrays, figure.subplots(len(arrays), 3, squeeze=False), strict=True):
        own = [notice for notice in notices if notice.subject in map(station_of, array.seed_ids)]
        history.set_title(f"{array.name}: {len(own)} detections, larger for more power", parse_math=False)
        history.set(ylim=(0, 360), yticks=range(0, 361, 90), ylabel="back azimuth (degrees)")
        vespagram.set_axis_off()
        plane.set_axis_off()
        if not own:
            continue
        _draw_history(history, array, own)
        best = max(own, key=lambda notice: notice.data["power"])
        for before, after in ((10, 30), (3, 6), (1, 3)):
            if found := array.gather(fetch, best.time - before * array.hop_s, best.time + after * array.hop_s):
                _draw_vespagram(vespagram, array, found, best, before, after)
                _draw_plane(plane, array, found, best)
                break
    return figure


def _draw_history(axes: Any, array: Array, notices: Sequence[Notice]) -> None:
    azimuths, slownesses, powers = ([n.data[k] for n in notices] for k in ("backazimuth_deg", "slowness_s_km", "power"))
    sizes = 15 + 25 * np.log10(np.array(powers) / min(powers))
    times = [to_datetime(notice.time) for notice in notices]
    dots = axes.scatter(
        times, azimuths, sizes, slownesses, vmin=0, vmax=array.reach, edgecolors="black", linewidths=0.4
    )
    axes.xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    axes.figure.colorbar(dots, ax=axes, label="slowness (s/km)")


def _draw_vespagram(axes: Any, array: Array, found: Gather, best: Notice, before: int, after: int) -> None:
    along, hop = np.linspace(0, array.reach, 120), max(array.hop // 4, 1)
    frames = (before + after) * array.hop // hop
    powers = found.powers(along[:, None] * _direction(best), best.time - before * array.hop_s, hop, frames)
    _show(axes, powers.T, (-before * array.hop_s, after * array.hop_s, 0, array.reach))
    axes.plot(0, best.data["slowness_s_km"], "c+", markersize=12)
    title = f"Vespagram towards {best.data['backazimuth_deg']:.0f} degrees"
    axes.set(title=title, xlabel=f"seconds after {format_time(best.time)[:21]}", ylabel="slowness (s/km)")


def _draw_plane(axes: Any, array: Array, found: Gather, best: Notice) -> None:
    grid = square(60, array.reach / 60)
    powers = found.powers(grid.reshape(-1, 2), best.time, 3 * array.hop, 1).reshape(grid.shape[:2])
    picture = _show(axes, powers, (-array.reach, array.reach) * 2)
    axes.plot(*best.data["slowness_s_km"] * _direction(best), "c+", markersize=12)
    axes.set(title="All beams at that time", xlabel="east (s/km)", ylabel="north (s/km)", aspect="equal")
    axes.figure.colorbar(picture, ax=axes, label="beam power (dB)")


def _direction(notice: Notice) -> Floats:
    angle = math.radians(notice.data["backazimuth_deg"])
    return np.array([math.sin(angle), math.cos(angle)])


def _show(axes: Any, powers: Any, extent: Sequence[float]) -> Any:
    axes.set_axis_on()
    decibels = 10 * np.log10(powers / powers.max() + 1e-9)
    return axes.imshow(decibels, "magma", origin="lower", aspect="auto", extent=extent, vmin=-_RANGE_DB, vmax=0)
