"""Events by class and day, as stacked bars."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from sonoquake.review.drawings.axes import Colours, Scale, plain, svg, x_axis, y_axis
from sonoquake.review.markup import Markup, clock, tag

Counts = Sequence[tuple[float, str, int]]
"""The start of a step of time, a class, and its number of events."""

DAY_S = 86400
_STEPS = (
    (20 * 60, 60, "minute"),
    (6 * 3600, 600, "10 minutes"),
    (3 * DAY_S, 3600, "hour"),
    (400 * DAY_S, DAY_S, "day"),
    (2000 * DAY_S, 7 * DAY_S, "week"),
)


def step_for(span_s: float) -> tuple[int, str]:
    """A day, unless that gives too few bars or too many; and its name."""
    return next(((step_s, name) for most_s, step_s, name in _STEPS if span_s <= most_s), (30 * DAY_S, "30 days"))


def bars(counts: Counts, step_s: float, colours: Colours, size: tuple[int, int] = (520, 380)) -> Markup | None:
    if not counts:
        return None
    totals: Counter[float] = Counter()
    for time, _, count in counts:
        totals[time] += count
    x = Scale(min(totals), max(totals) + step_s, 44, size[0] - 32)
    y = Scale(0, 1.05 * max(totals.values()), size[1] - 20, 8)
    parts = [*x_axis(x, y, x.time_ticks(size[0] // 90), grid=False), *y_axis(x, y, plain(y.ticks(5, 1)))]
    width = x(step_s) - x(0)
    for time, label, count in reversed(counts):
        title = tag("title", f"{clock(time)[: 10 if step_s >= DAY_S else 16]}: {count} {label}")
        box = {"x": x(time) + 0.06 * width, "y": y(totals[time]), "width": max(0.88 * width, 1.5)}
        span = f"{time:.0f} {time + step_s:.0f}"
        parts.append(tag("rect", title, **box, height=y(0) - y(count), fill=colours[label], data_span=span))
        totals[time] -= count
    return svg(*size, "Counts of events by class", parts)
