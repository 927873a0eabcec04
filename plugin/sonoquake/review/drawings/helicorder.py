"""A drum record of one channel, with each event in the colour of its class."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.review.drawings.axes import Colours, Scale, envelope, envelope_path, svg, text, x_axis
from sonoquake.review.drawings.traces import filtered
from sonoquake.review.markup import Markup, clock, event_link, tag
from sonoquake_schemas.waveforms import Packet

_COLUMNS, _LEFT = 1000, 46
_LINES_S = (60, 120, 300, 600, 900, 1800, 3600)
_MOST_LINES = 24
_KNEE = 5.0


@dataclass(frozen=True)
class Mark:
    """The stretch of the record that belongs to an event."""

    event_id: str
    label: str
    start: float
    end: float


def helicorder(
    packets: Sequence[Packet], marks: Sequence[Mark], colours: Colours, start: float, end: float, gain: float = 1.0
) -> Markup:
    """Above 1 Hz. Amplitudes are linear up to five times the noise and logarithmic beyond, so swarms stay legible."""
    line_s = next((s for s in _LINES_S if s * _MOST_LINES >= end - start), _LINES_S[-1])
    start = math.floor(start / line_s + 0.01) * line_s
    lines = max(math.ceil((end - start) / line_s - 0.01), 1)
    pitch = min(max(520 // lines, 20), 56)
    column_s = line_s / _COLUMNS
    heights = _envelopes(packets, start, column_s, lines * _COLUMNS)
    sizes = np.abs(heights[np.isfinite(heights[:, 0])]).max(axis=1)
    if (sizes := sizes[sizes > 0]).size:
        knee = _KNEE * float(np.quantile(sizes, 0.1)) / gain
        share = min(0.16, 0.75 / math.asinh(float(np.quantile(sizes, 0.99)) / knee / gain))
        heights = np.clip(share * pitch * np.arcsinh(heights / knee), -pitch, pitch)

    def drawn(first: int, last: int) -> str:
        """The columns from `first` to `last`, broken at gaps and at the ends of lines."""
        paths = []
        for line in range(first // _COLUMNS, (last - 1) // _COLUMNS + 1):
            low, high = max(first, line * _COLUMNS), min(last, (line + 1) * _COLUMNS)
            edges = low + np.flatnonzero(np.diff(np.isfinite(heights[low:high, 0]), prepend=False, append=False))
            for a, b in zip(edges[::2], edges[1::2], strict=True):
                paths.append(envelope_path(_LEFT + a - line * _COLUMNS, pitch * (line + 1) - heights[a:b]))
        return "".join(paths)

    bottom = pitch * (lines + 1)
    unit_s, unit = (60, "min") if line_s > 120 else (1, "s")
    x, y = Scale(0, line_s / unit_s, _LEFT, _LEFT + _COLUMNS), Scale(0, 1, bottom, 0)
    parts = x_axis(x, y, [(tick, f"{tick:g} {unit}") for tick in x.ticks(12, 1)])
    parts += [text(_LEFT - 6, pitch * (i + 1) + 4, clock(start + i * line_s)[11:16], "end") for i in range(lines)]
    parts.append(tag("path", d=drawn(0, len(heights)), class_="trace drum"))
    for mark in marks:
        first = max(math.floor((mark.start - start) / column_s), 0)
        last = min(math.ceil((mark.end - start) / column_s) + 1, len(heights))
        if first < last:
            line, column = divmod(first, _COLUMNS)
            flag = {"cx": _LEFT + column, "cy": pitch * (line + 0.65), "r": 3.5, "fill": colours[mark.label]}
            trace = tag("path", d=drawn(first, last), class_="event", stroke=colours[mark.label])
            title = tag("title", f"{clock(mark.start)} {mark.label}")
            parts.append(tag("a", title, trace, tag("circle", **flag), href=event_link(mark.event_id), tabindex=-1))
    return svg(_LEFT + _COLUMNS + 24, bottom + 20, "Helicorder", parts)


def _envelopes(packets: Sequence[Packet], start: float, column_s: float, columns: int) -> NDArray[Any]:
    """[column, 2], NaN in gaps."""
    heights = np.full((columns, 2), np.nan)
    for packet in packets:
        first, last = (round((time - start) / column_s) for time in (packet.start, packet.end))
        if last > max(first, 0) and first < columns and len(packet.samples) > 1:
            samples = np.asarray(packet.samples, np.float64)
            if not (known := np.isfinite(samples)).all():
                samples = np.where(known, samples, np.median(samples[known]) if known.any() else 0.0)
            own = envelope(filtered(samples, packet.rate_hz, 1.0), last - first)
            heights[max(first, 0) : last] = own[max(-first, 0) : columns - first]
    return heights
