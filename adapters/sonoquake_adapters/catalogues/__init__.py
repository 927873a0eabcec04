"""Catalogues of classified events: QuakeML, SCML, Nordic and tables. The format is told from the content."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from sonoquake_adapters.catalogues.entries import AUTOMATIC, Entry
from sonoquake_adapters.catalogues.nordic import is_nordic, read_nordic
from sonoquake_adapters.catalogues.xml import read_xml
from sonoquake_schemas import limits
from sonoquake_schemas.records import Event, Magnitude, Origin, Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import read_catalog, read_picks, read_table

__all__ = ["Entry", "read_catalogue"]


def read_catalogue(path: Path, settings: Settings, picks: Path | None = None) -> list[Entry]:
    """The events in order of time. `picks` is a table whose picks join the events of the same ID."""
    limits.check_file(path, "a catalogue", limits.XML_BYTES)
    with path.open("rb") as file:
        head = file.read(4096)
    if head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
        entries = read_xml(path, settings)
    else:
        entries = read_nordic(path) if is_nordic(head) else _read_table(path)
    if picks:
        given = defaultdict(list)
        for row in read_picks(picks):
            given[row.event_id].append(Pick("", row.seed_id, row.phase, row.time))
        entries = [replace(e, event=replace(e.event, picks=(*e.event.picks, *given[e.event.id]))) for e in entries]
    return sorted(entries, key=lambda entry: (entry.event.time, entry.event.id))


def _read_table(path: Path) -> list[Entry]:
    """Our own `events.csv` says in `status` which classes a person has given."""
    entries = []
    for row, more in zip(read_catalog(path), read_table(path, ["time"], ["status", "model_id"]), strict=True):
        origin = None
        if row.latitude is not None and row.longitude is not None:
            origin = Origin("", row.time, row.latitude, row.longitude, row.depth_km)
        magnitude = None if row.magnitude is None else Magnitude("M", row.magnitude)
        event = Event(row.event_id, row.time, origin=origin, magnitude=magnitude)
        ours = more["model_id"] and more["status"].lower() != "reviewed"
        entries.append(Entry(event, cause=AUTOMATIC) if ours else Entry(event, row.label))
    return entries
