"""Why an event got its class: its sonogram beside the pattern, its path of states, its place on the Kohonen map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.measuring import member_of
from sonoquake.classifiers.sonogram.classifier import PatternClassifier
from sonoquake.classifiers.sonogram.patterns import LEAD, Parameters
from sonoquake.classifiers.sonogram.scale import scaled
from sonoquake.review.drawings.axes import (
    Colours,
    Scale,
    plain,
    shaded,
    svg,
    text,
    x_axis,
    y_axis,
)
from sonoquake.review.drawings.traces import wiggle
from sonoquake.review.markup import Markup, joined, tag
from sonoquake.signal.sonogram import IGNORED, Grid, sonogram, spectrogram
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example, Window

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

_WIDTH, _HEIGHT = 250, 150
_TICKS_HZ = (0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 50, 100)


def figure(caption: str, *parts: Any) -> Markup:
    return tag("figure", tag("figcaption", caption), *parts)


def sonogram_and_pattern(window: Window, onset: float, model: Model | None, length_s: float) -> Markup:
    """The pattern is the model's that fits best. Without patterns there is only the sonogram, `length_s` long."""
    patterns = member_of(model.classifier, PatternClassifier) if model else None
    figures = []
    with suppress(InputError):
        own = Parameters(length_s=min(max(length_s, 4.0), 120.0))
        recipe = patterns.parameters if patterns else scaled(own, [Example("", "", window, onset)])
        image = sonogram(spectrogram(window, onset, recipe.grid, recipe.span(), recipe.noise_s))
        levels = np.where(image.levels == IGNORED, np.nan, image.whitened())
        figures.append(figure(f"Sonogram of {window.seed_id}", _picture(levels, recipe.grid, brightest=6)))
        if patterns:
            match = patterns.classify(window, onset).evidence
            grade = match["grade"].lower() or "not recognised"
            caption = f"Pattern of {patterns.labels[match['pattern']]}: fit {match['fit']:.2f}, {grade}"
            figures.append(figure(caption, _picture(patterns.patterns.picture(match["pattern"]), recipe.grid, 1)))
    return joined(figures)


def _picture(levels: NDArray[Any], grid: Grid, brightest: float) -> Markup:
    bands, columns = levels.shape
    x = Scale((-LEAD - 0.5) * grid.hop_s, (columns - LEAD - 0.5) * grid.hop_s, 28, _WIDTH - 14)
    y = Scale(0, bands, _HEIGHT - 20, 14)
    ticks_hz = [hz for hz in _TICKS_HZ if grid.edges_hz[0] <= hz <= grid.edges_hz[-1]]
    parts = [
        shaded(levels.astype(float), 0, max(float(np.nan_to_num(levels).max()), brightest), x, y),
        x_axis(x, y, [(tick, f"{tick:g} s" if tick else "onset") for tick in x.ticks(5)], grid=False),
        y_axis(x, y, [(math.log2(hz / grid.low_hz) / grid.octaves, f"{hz:g}") for hz in ticks_hz], grid=False),
        text(22, 9, "Hz", "end"),
    ]
    return svg(_WIDTH, _HEIGHT, "Energy above the noise, by time and frequency", parts)


def state_path(window: Window, onset: float, path: Sequence[Sequence[float]], label: str, colour: str) -> Markup:
    """`path` lists each time at which the state changes, and the new state; 0 is noise."""
    x = Scale(path[0][0] - onset, path[-1][0] - onset, 38, _WIDTH - 14)
    y = Scale(-0.3, max(max(state for _, state in path), 1) + 0.3, _HEIGHT - 20, 8)
    parts: list[Any] = x_axis(x, y, [(tick, f"{tick:g} s") for tick in x.ticks(5)])
    parts += y_axis(x, y, [(0, "noise"), *plain(y.ticks(6, 1)[1:])], grid=False)
    span = Scale(path[0][0], path[-1][0], x.first, x.last)
    parts.append(wiggle(window, span, y.last, y.first - y.last, 0.5, "trace faint"))
    steps = "".join(f"V{y(state):.1f}H{x(until - onset):.1f}" for (_, state), (until, _) in pairwise(path))
    parts.append(tag("path", d=f"M{x.first} {y(path[0][1]):.1f}{steps}", class_="line", stroke=colour))
    return figure(f"States of the chain of {label}", svg(_WIDTH, _HEIGHT, "The path of states", parts))


def kohonen_place(model: Model, records: Sequence[Example], colours: Colours) -> Markup | None:
    """Each node is a pie of its training examples. A ring marks where each record lands, the first one boldly."""
    from sonoquake.classifiers.maps.classifier import SomClassifier
    from sonoquake.classifiers.maps.kohonen import places

    som = member_of(model.classifier, SomClassifier)
    if som is None:
        return None
    rows, columns = som.parameters.rows, som.parameters.columns
    cell = min(_WIDTH / columns, _HEIGHT / rows)
    left = (_WIDTH - cell * (columns - 1)) / 2
    fullest, parts = max(som.counts.sum(axis=1).max(), 1), []
    for (row, column), members in zip(places((rows, columns)), som.counts, strict=True):
        centre = {"cx": float(left + cell * column), "cy": float(cell * (row + 0.5))}
        if not members.any():
            parts.append(tag("circle", r=1, class_="blank", **centre))
        # A slice is a dash of a circle's stroke that is as wide as the pie's radius.
        radius, before = cell * float(0.2 + 0.27 * np.sqrt(members.sum() / fullest)), 0.0
        for index in np.flatnonzero(members):
            share = float(100 * members[index] / members.sum())
            dash = {"stroke_dasharray": f"{share:.1f} 100", "stroke_dashoffset": -before, "pathLength": 100}
            stroke = {"stroke": colours[som.classes[index]], "stroke_width": radius, "fill": "none"}
            parts.append(tag("circle", r=radius / 2, **centre, **dash, **stroke))
            before += share
    for rank, record in enumerate(records):
        with suppress(InputError):
            row, column = som.classify(record.window, record.onset or record.window.start).evidence["node"]
            centre = {"cx": float(left + cell * column), "cy": float(cell * (row + 0.5))}
            ring = "ring" if rank else "ring first"
            parts.append(tag("circle", tag("title", record.window.seed_id), r=0.6 * cell, class_=ring, **centre))
    return figure("Kohonen map; rings are its stations", svg(_WIDTH, _HEIGHT, "The Kohonen map", parts))
