"""Chooses the channel, the hours and the events of a helicorder."""

from __future__ import annotations

from collections.abc import Sequence

from sonoquake.review.drawings.axes import Colours
from sonoquake.review.drawings.helicorder import Mark, helicorder
from sonoquake.review.folder import Folder
from sonoquake.review.markup import Markup, clock, tag
from sonoquake.review.records import fetch_or_nothing
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event

_MOST_MARKS = 3000
_USUAL_S = 10.0


def drum(folder: Folder, seed_id: str, start: float, end: float, colours: Colours, gain: float = 1.0) -> Markup | None:
    """The part of the span that has data; None if there is none."""
    packets = [p for p in fetch_or_nothing(folder.source(), [seed_id], start, end) if p.seed_id == seed_id]
    if not packets:
        return None
    start, end = min(packet.start for packet in packets), max(packet.end for packet in packets)
    marks = _marks(folder.store.events(start - 60, end, order="-time", limit=_MOST_MARKS)[::-1], seed_id)
    caption = tag(
        "figcaption", f"{seed_id} above 1 Hz, {clock(start)[:16]} to {clock(end)[:16]} UTC; peaks are compressed"
    )
    legend = colours.legend(mark.label for mark in marks)
    return tag("figure", caption, legend, helicorder(packets, marks, colours, start, end, gain))


def _marks(events: Sequence[Event], seed_id: str) -> list[Mark]:
    """Events that the station picked, and those of the whole network."""
    marks = []
    for event in events:
        own = [pick.time for pick in event.picks if station_of(pick.seed_id) == station_of(seed_id)]
        if own or event.origin or not event.picks:
            onset = min(own or [pick.time for pick in event.picks] or [event.time])
            label = event.verdict.label if event.verdict else ""
            marks.append(Mark(event.id, label, onset, onset + max(event.duration_s or _USUAL_S, 2.0)))
    return marks
