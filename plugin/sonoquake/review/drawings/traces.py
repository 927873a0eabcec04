"""The traces of one event, with its picks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.review.drawings.axes import Scale, envelope, envelope_path, plain, svg, text, x_axis
from sonoquake.review.markup import Markup, clock, tag
from sonoquake.review.records import phases_of
from sonoquake.signal.filters import butterworth, sosfilt
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event
from sonoquake_schemas.waveforms import Window

_WIDTH, _ROW, _LEFT = 600, 40, 112


def filtered(samples: NDArray[Any], rate_hz: float, low_hz: float | None, high_hz: float | None = None) -> NDArray[Any]:
    """Without offset, and filtered as far as the rate allows. The filter is causal, so onsets stay in place."""
    low_hz = low_hz and min(low_hz, rate_hz / 10)
    high_hz = high_hz if high_hz and high_hz < 0.45 * rate_hz else None
    if not (low_hz or high_hz):
        return samples - samples.mean(axis=-1, keepdims=True)
    return sosfilt(butterworth(low_hz, high_hz, rate_hz, 2), samples)


def traces(event: Event, windows: Sequence[Window], start: float, end: float) -> Markup:
    """The vertical of each window, above 1 Hz for a local event, scaled to its own peak."""
    bottom = _ROW * len(windows) + 4
    x, y = Scale(start - event.time, end - event.time, _LEFT, _WIDTH - 8), Scale(0, 1, bottom, 0)
    parts = x_axis(x, y, plain(x.ticks(8)))
    phases = phases_of(event)
    for row, window in enumerate(windows):
        middle = _ROW * (row + 0.5) + 2
        first, last = max(window.index(start), 0), min(window.index(end), window.samples.shape[1])
        left, right = x(window.time(first) - event.time), x(window.time(last) - event.time)
        parts.append(text(2, middle + 4, window.seed_id, "start"))
        if right - left >= 2 and last > first:
            low_hz = 0.3 if event.scope == "teleseismic" else 1.0
            heights = envelope(filtered(window.samples[0], window.rate_hz, low_hz)[first:last], int(right - left))
            heights *= 0.48 * _ROW / (np.abs(heights).max() or 1.0)
            parts.append(tag("path", d=envelope_path(left, middle - heights), class_="trace"))
        for pick in event.picks:
            if station_of(pick.seed_id) == station_of(window.seed_id) and start <= pick.time <= end:
                at, phase = x(pick.time - event.time), phases[pick.id]
                line = tag("path", d=f"M{at:.1f} {middle - _ROW / 2 + 2:.0f}v{_ROW - 4}")
                kind = "pick s" if phase.upper().startswith("S") else "pick p"
                parts.append(tag("g", line, text(at - 2, middle - 8, phase, "end"), class_=kind))
    parts.append(text(2, bottom + 15, f"s after {clock(event.time, 1)[11:]}", "start"))
    return svg(_WIDTH, bottom + 20, "Traces with picks", parts)
