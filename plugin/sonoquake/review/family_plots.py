"""The two pictures from which a user names the families of an archive."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sonoquake.classifiers.maps.families import Families
from sonoquake.classifiers.maps.signature import Recipe
from sonoquake.classifiers.sonogram.patterns import LEAD, Parameters
from sonoquake.review.pattern_plots import draw_map, draw_sonogram
from sonoquake.signal.filters import bandpass, fit_band
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Example

_ABOVE_MICROSEISM = 2.5  # traces are shown from this multiple of the lowest band up


def save_map(path: Path, families: Families) -> None:
    """The Kohonen map, coloured by family."""
    numbers = [*range(1, families.count + 1), 0]
    counts = np.zeros((families.shape[0] * families.shape[1], len(numbers)))
    np.add.at(counts, (families.node, families.family - 1), 1)
    names = [f"{f'family {n}' if n else 'no family'} ({len(families.members(n))})" for n in numbers]
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    axes = figure.subplots()
    draw_map(axes, families.shape, counts, names)
    axes.set_title("Kohonen map: neighbouring nodes hold similar events")
    _save(figure, path)


def save_families(path: Path, families: Families, shown: Sequence[Sequence[Example]], recipe: Recipe) -> None:
    """A row for each family: the sonogram of its most typical event, then traces from that one outwards."""
    grid = recipe.grid
    scale = Parameters(recipe.length_s, grid.window_s, grid.hop_s, grid.low_hz, grid.bands)
    rows, columns = max(len(shown), 1), 1 + max(map(len, shown), default=1)
    figure = Figure(figsize=(2.7 * columns, 1.4 * rows + 0.3))
    spacing = {"left": 0.2 / columns, "right": 0.99, "hspace": 0.6, "wspace": 0.08}
    margins = {"top": 1 - 0.3 / figure.get_figheight(), "bottom": 0.45 / figure.get_figheight()}
    cells = figure.add_gridspec(rows, columns, **spacing, **margins)
    for row, examples in enumerate(shown):
        axes = figure.add_subplot(cells[row, 0])
        draw_sonogram(axes, examples[0].window, examples[0].onset or examples[0].window.start, scale)
        axes.set_title(f"family {row + 1}: {len(families.members(row + 1))} events", fontsize=9, fontweight="bold")
        if row + 1 < rows:
            axes.set_xlabel("")
        for column, example in enumerate(examples, 1):
            window, onset = example.window, example.onset or example.window.start
            trace = bandpass(
                window.samples[0],
                *fit_band(_ABOVE_MICROSEISM * grid.low_hz, grid.edges_hz[-1], window.rate_hz),
                window.rate_hz,
            )
            time = window.start - onset + np.arange(len(trace)) / window.rate_hz
            inside = (time >= -LEAD * grid.hop_s) & (time <= recipe.length_s)
            axes = figure.add_subplot(cells[row, column], xlim=(-LEAD * grid.hop_s, recipe.length_s), yticks=[])
            axes.plot(time[inside], trace[inside], color="black", linewidth=0.35)
            axes.set_title(f"{window.seed_id} {format_time(onset)[:19]}", fontsize=7, parse_math=False)
            axes.tick_params(labelsize=8)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    write_atomic(path, picture.getvalue())
