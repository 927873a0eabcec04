"""The events that analysts have typed, as a catalogue from which examples are cut."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from sonoquake.service.cutting import Cutter
from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.catalogues import Entry
from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.analysts import label_of
from sonoquake_adapters.seiscomp.sources import fetch_from
from sonoquake_schemas.records import Event
from sonoquake_schemas.scml.results import ANALYST_CLASS


def typed_events(
    site: Site, start: float, end: float, select: Sequence[str] = (), most: int | None = None
) -> tuple[list[Entry], Cutter]:
    """Every event, with its class or the cause why it has none, and the way to its waveforms.

    Of each class, only the `most` newest are kept.
    """
    decisions, counts = {}, Counter[str]()
    with site.database() as database:
        events = catalogue.read_events(database, catalogue.event_ids_between(database, start, end), [ANALYST_CLASS])
        for event in reversed(events):
            label, _, cause = label_of(event, site.settings)
            counts[label] += 1
            is_spare = label and most and counts[label] > most
            decisions[event.id] = ("", f"{label} has {most} newer examples") if is_spare else (label, cause)
        typed = [event for event in events if decisions[event.id][0]]
        records = {record.id: record for record in catalogue.as_records(database, typed)}
        stations = site.stations(database)
    entries = [Entry(records.get(e.id) or Event(e.id, e.preferred.origin.time), *decisions[e.id]) for e in events]
    return entries, Cutter(fetch_from(site.record_stream, site.host), stations, select)


def why_none(entries: Sequence[Entry]) -> str:
    """What to tell the operator if no event has a class, or else an empty text."""
    if any(entry.label for entry in entries):
        return ""
    causes = "".join(f"; for {count}, {cause}" for cause, count in Counter(e.cause for e in entries).items())
    return (
        f"The database has no typed events among the {len(entries)} of this time{causes}. In scolv, commit a handful "
        "of each class with additional options, setting their type or class, and run this again; or write a labels "
        "table, run `sonoquake train` and set `model`."
    )
