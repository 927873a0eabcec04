"""Draws sonograms, patterns and the Kohonen map on matplotlib axes that the caller provides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.maps.classifier import SomClassifier
from sonoquake.classifiers.maps.kohonen import places
from sonoquake.classifiers.measuring import member_of
from sonoquake.classifiers.sonogram.classifier import PatternClassifier
from sonoquake.classifiers.sonogram.patterns import LEAD, Parameters
from sonoquake.classifiers.sonogram.scale import scaled
from sonoquake.signal.sonogram import IGNORED, Grid, sonogram, spectrogram
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sonoquake.learning.model import Model

_IGNORED_COLOUR = "#e6eef7"
_FONT_SIZE = 8


def has_patterns(model: Model | None) -> bool:
    return model is not None and member_of(model.classifier, PatternClassifier) is not None


def has_map(model: Model | None) -> bool:
    return model is not None and member_of(model.classifier, SomClassifier) is not None


def draw_sonogram(axes: Axes, window: Window, onset: float, recipe: Parameters | None = None) -> None:
    """The energy above the noise, black at its peak. Without a recipe, frames and length suit the event."""
    try:
        recipe = recipe or scaled(Parameters(), [Example("", "", window, onset)])
        image = sonogram(spectrogram(window, onset, recipe.grid, recipe.span(), recipe.noise_s))
    except InputError:
        _say(axes, "too little data for a sonogram")
        return
    _show(axes, np.where(image.levels == IGNORED, np.nan, image.whitened()), recipe.grid, darkest=6)
    _title(axes, window.seed_id)


def draw_match(data_axes: Axes, pattern_axes: Axes, window: Window, onset: float, model: Model | None) -> bool:
    """A window's sonogram beside the pattern that fits it. False, with `pattern_axes` hidden, if there is none."""
    patterns = member_of(model.classifier, PatternClassifier) if model else None
    draw_sonogram(data_axes, window, onset, patterns.parameters if patterns else None)
    try:
        evidence = patterns.classify(window, onset).evidence if patterns else {}
    except InputError:
        evidence = {}
    if not (patterns and evidence):
        pattern_axes.set_visible(False)
        return False
    index = evidence["pattern"]
    _show(pattern_axes, patterns.patterns.picture(index), patterns.parameters.grid, darkest=1)
    _title(
        pattern_axes, f"{patterns.labels[index]}: fit {evidence['fit']:.2f}, {evidence['grade'] or 'not recognised'}"
    )
    return True


def draw_place(axes: Axes, records: Sequence[tuple[Window, float]], model: Model | None) -> bool:
    """The model's map, with a star where each window and onset lands. False, with `axes` hidden, if there is no map."""
    som = member_of(model.classifier, SomClassifier) if model else None
    if not som:
        axes.set_visible(False)
        return False
    draw_map(axes, (som.parameters.rows, som.parameters.columns), som.counts, som.classes)
    for window, onset in records:
        try:
            row, column = som.classify(window, onset).evidence["node"]
        except InputError:
            continue
        axes.plot(column, row, "*", markersize=13, color="black", markeredgecolor="white")
    return True


def draw_map(axes: Axes, shape: tuple[int, int], counts: NDArray[Any], names: Sequence[str]) -> None:
    """`counts` is [node, name]. Each node is a pie of its members, which grows with their number."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch, Wedge

    colours = [colormaps["tab20"]((2 * index + index // 10) % 20) for index in range(len(names))]
    where = places(shape)
    axes.plot(where[:, 1], where[:, 0], ".", color="0.75", markersize=2, zorder=0)
    for (row, column), members in zip(where, counts, strict=True):
        radius = 0.15 + 0.33 * np.sqrt(members.sum() / counts.sum(axis=1).max())
        angles = 360 * np.cumsum([0, *members]) / max(members.sum(), 1)
        for index in np.flatnonzero(members):
            axes.add_artist(Wedge((column, row), radius, angles[index], angles[index + 1], facecolor=colours[index]))
    axes.set(xlim=(-0.6, shape[1] - 0.4), ylim=(-0.6, shape[0] - 0.4), xticks=[], yticks=[], aspect="equal")
    handles = [Patch(color=colour) for colour in colours]
    legend = axes.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=_FONT_SIZE, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _show(axes: Axes, picture: NDArray[Any], grid: Grid, darkest: float) -> None:
    """Black is the picture's peak, or `darkest` if that is higher."""
    bands, columns = picture.shape
    extent = ((-LEAD - 0.5) * grid.hop_s, (columns - LEAD - 0.5) * grid.hop_s, 0, bands)
    top = max(float(np.nan_to_num(picture).max()), darkest)
    axes.set_facecolor(_IGNORED_COLOUR)
    axes.imshow(
        picture, "Greys", vmin=0, vmax=top, origin="lower", aspect="auto", extent=extent, interpolation="nearest"
    )
    axes.axvline(0, color="tab:red", linewidth=0.7)
    ticks_hz = [hz for hz in (0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 50, 100) if grid.edges_hz[0] <= hz <= grid.edges_hz[-1]]
    axes.set_yticks([np.log2(hz / grid.low_hz) / grid.octaves for hz in ticks_hz], [f"{hz:g}" for hz in ticks_hz])
    axes.set_xlabel("s after onset", fontsize=_FONT_SIZE)
    axes.set_ylabel("Hz", fontsize=_FONT_SIZE)
    axes.tick_params(labelsize=_FONT_SIZE)


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, fontsize=_FONT_SIZE + 1, parse_math=False)


def _say(axes: Axes, text: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, fontsize=_FONT_SIZE, ha="center", va="center", transform=axes.transAxes)
