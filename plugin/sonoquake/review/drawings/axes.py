"""What the drawings share: scales, ticks, colours, envelopes of traces and coloured grids."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.review.markup import Markup, clock, png_address, tag
from sonoquake_schemas.records import UNKNOWN

_CLASS_COLOURS = ("#2f7ed8", "#e8833a", "#2ca468", "#d6455d", "#9467d6", "#1fb0c0", "#d765b5", "#a9744f", "#7a9a2e")
_GREY = "#8d949e"
_RAMP = ((16, 14, 40), (72, 20, 112), (160, 44, 124), (232, 88, 92), (253, 164, 110), (252, 248, 190))
_SHADES = 32
_PALETTE = np.array(
    [np.interp(np.arange(-1, _SHADES), np.linspace(0, _SHADES - 1, len(_RAMP)), part) for part in np.transpose(_RAMP)],
    np.uint8,
).T
_TIME_STEPS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


class Colours(dict[str, str]):
    """The colour of each class, in the order given."""

    def __init__(self, labels: Iterable[str]) -> None:
        named = [label for label in dict.fromkeys(labels) if label not in ("", UNKNOWN)]
        super().__init__({label: _CLASS_COLOURS[i % len(_CLASS_COLOURS)] for i, label in enumerate(named)})
        self |= {UNKNOWN: "#d4b106", "": _GREY if named else _CLASS_COLOURS[0]}

    def __missing__(self, label: str) -> str:
        return _GREY

    def chip(self, label: str) -> Markup:
        dot = tag("svg", tag("circle", cx=5, cy=5, r=5, fill=self[label]), viewBox="0 0 10 10", class_="dot")
        return tag("span", dot, label or "no class", class_="chip")

    def legend(self, labels: Iterable[str]) -> Markup:
        return tag("p", [self.chip(label) for label in sorted(set(labels))], class_="legend")


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` onto positions from `first` to `last`."""

    low: float
    high: float
    first: float
    last: float

    def __call__(self, value: Any) -> Any:
        return self.first + (value - self.low) * (self.last - self.first) / ((self.high - self.low) or 1.0)

    def ticks(self, most: int = 6, least_step: float = 0.0) -> list[float]:
        return _multiples(max(round_step((self.high - self.low) / most), least_step), self.low, self.high)

    def time_ticks(self, most: int = 7) -> list[tuple[float, str]]:
        least_s = (self.high - self.low) / most
        if least_s > 20 * 86400:
            months = next((n for n in (1, 2, 3, 6, 12) if n * 31 * 86400 >= least_s), 0) or 12 * round_step(
                least_s / 3e7
            )
            first, last = (
                int(np.datetime64(int(time), "s").astype("M8[M]").astype(int)) for time in (self.low, self.high)
            )
            starts = (np.datetime64(int(month), "M") for month in _multiples(months, first + 1, last))
            return [(float(start.astype("M8[s]").astype(int)), str(start)) for start in starts]
        step_s = next((s for s in _TIME_STEPS_S if s >= least_s), None) or 86400 * round_step(least_s / 86400)
        times = _multiples(step_s, self.low, self.high)
        return [(t, clock(t)[:10] if t % 86400 == 0 else clock(t)[11 : 19 if step_s < 60 else 16]) for t in times]


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10 and so on that reaches `least`."""
    power = 10.0 ** math.floor(math.log10(max(least, 1e-30)))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * 0.999)


def _multiples(step: float, low: float, high: float) -> list[float]:
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


def svg(width: int, height: int, description: str, *parts: Any, **attributes: Any) -> Markup:
    box = f"0 0 {width} {height}"
    return tag("svg", *parts, viewBox=box, class_="plot", role="img", aria_label=description, **attributes)


def text(x: float, y: float, words: str, anchor: str = "middle", class_: str | None = None) -> Markup:
    return tag("text", words, x=x, y=y, text_anchor=anchor, class_=class_)


def x_axis(x: Scale, y: Scale, ticks: Iterable[tuple[float, str]], grid: bool = True) -> list[Markup]:
    top = y.last if grid else y.first
    marks = [(x(value), words) for value, words in ticks]
    lines = tag("path", d="".join(f"M{at:.1f} {top:.0f}V{y.first + 3:.0f}" for at, _ in marks), class_="grid")
    return [lines, *(text(at, y.first + 15, words) for at, words in marks)]


def y_axis(x: Scale, y: Scale, ticks: Iterable[tuple[float, str]], grid: bool = True) -> list[Markup]:
    right = x.last if grid else x.first
    marks = [(y(value), words) for value, words in ticks]
    lines = tag("path", d="".join(f"M{x.first - 3:.0f} {at:.1f}H{right:.0f}" for at, _ in marks), class_="grid")
    return [lines, *(text(x.first - 6, at + 4, words, "end") for at, words in marks)]


def plain(values: Iterable[float]) -> list[tuple[float, str]]:
    return [(value, f"{value:g}") for value in values]


def envelope(samples: NDArray[Any], columns: int) -> NDArray[Any]:
    """[column, 2]: the least and the greatest sample in each column."""
    edges = np.arange(columns) * len(samples) // columns
    return np.stack([np.minimum.reduceat(samples, edges), np.maximum.reduceat(samples, edges)], axis=1)


def envelope_path(left: float, heights: NDArray[Any]) -> str:
    """A line through an envelope whose columns are one unit apart."""
    zigzag = np.rint(heights).astype(int)
    zigzag[1::2] = zigzag[1::2, ::-1].copy()
    steps = np.diff(zigzag.ravel(), append=zigzag[-1, -1]).tolist()
    return f"M{left:.0f} {zigzag[0, 0]}" + "v%dl1 %d" * len(zigzag) % tuple(steps)


def shaded(values: NDArray[Any], low: float, high: float, x: Scale, y: Scale) -> Markup:
    """[row, column] over the whole of both scales, the first row at the bottom. NaN is left clear."""
    shares = np.clip((values[::-1] - low) / ((high - low) or 1.0), 0, 1)
    pixels = np.nan_to_num(1 + shares * (_SHADES - 1)).round().astype(np.uint8)
    box = {"x": x.first, "y": y.last, "width": x.last - x.first, "height": y.first - y.last}
    picture = tag("image", href=png_address(pixels, _PALETTE), preserveAspectRatio="none", **box)
    return tag("g", tag("rect", class_="blank", **box), picture)
