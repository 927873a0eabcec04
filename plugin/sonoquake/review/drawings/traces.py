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
_THUMBNAIL = 240, 48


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
    parts: list[Any] = x_axis(x, y, plain(x.ticks(8)))
    phases, low_hz = phases_of(event), 0.3 if event.scope == "teleseismic" else 1.0
    for row, window in enumerate(windows):
        middle = _ROW * (row + 0.5) + 2
        parts.append(text(2, middle + 4, window.seed_id, "start"))
        parts.append(wiggle(window, Scale(start, end, x.first, x.last), middle - _ROW / 2, _ROW, low_hz))
        for pick in event.picks:
            if station_of(pick.seed_id) == station_of(window.seed_id) and start <= pick.time <= end:
                at, phase = x(pick.time - event.time), phases[pick.id]
                line = tag("path", d=f"M{at:.1f} {middle - _ROW / 2 + 2:.0f}v{_ROW - 4}")
                kind = "pick s" if phase.upper().startswith("S") else "pick p"
                parts.append(tag("g", line, text(at - 2, middle - 8, phase, "end"), class_=kind))
    parts.append(text(2, bottom + 15, f"s after {clock(event.time, 1)[11:]}", "start"))
    return svg(_WIDTH, bottom + 20, "Traces with picks", parts)


def thumbnail(window: Window, onset: float, length_s: float) -> Markup:
    """A small trace without axes, from a little before the onset."""
    x = Scale(onset - 0.1 * length_s, onset + length_s, 0, _THUMBNAIL[0])
    return svg(*_THUMBNAIL, f"{length_s:.0f} s of {window.seed_id}", wiggle(window, x, 0, _THUMBNAIL[1], 0.5))


def wiggle(window: Window, x: Scale, top: float, height: float, low_hz: float, kind: str = "trace") -> Markup | None:
    """The vertical between the ends of a scale of time, filling the height with its own peak."""
    first, last = max(window.index(x.low), 0), min(window.index(x.high), window.samples.shape[1])
    left, right = x(window.time(first)), x(window.time(last))
    if right - left < 2 or last <= first:
        return None
    heights = envelope(filtered(window.samples[0], window.rate_hz, low_hz)[first:last], int(right - left))
    heights *= 0.48 * height / (np.abs(heights).max() or 1.0)
    return tag("path", d=envelope_path(left, top + height / 2 - heights), class_=kind)
