"""Turns the events that analysts have typed into examples for `train`."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters import mseed
from sonoquake_adapters.ports import Fetch
from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.analysts import label_of
from sonoquake_adapters.seiscomp.sources import fetch_from
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.ids import digest, station_of
from sonoquake_schemas.records import Event, Pick
from sonoquake_schemas.scml.results import ANALYST_CLASS
from sonoquake_schemas.sensors import order_components, sensor_key
from sonoquake_schemas.tables import LabelRow, write_labels
from sonoquake_schemas.waveforms import Place

log = logging.getLogger(__name__)

BEFORE_S, AFTER_S = 30.0, 90.0
MOST_STATIONS = 8
"""Of each event, the stations that were reached first."""

NO_TYPED_EVENTS = (
    "In scolv, open a handful of events of each class and use Commit with options to set their type or class; "
    "then run this again. Types that a program set do not count. Or write a labels table, run `sonoquake train` "
    "and set `model`."
)


@dataclass
class Harvest:
    """`classes` counts the events that became examples, and `left_out` gives the others by cause."""

    table: Path
    events: int = 0
    classes: Counter[str] = field(default_factory=Counter)
    left_out: dict[str, list[str]] = field(default_factory=dict)

    def lines(self) -> Iterator[str]:
        counts = ", ".join(f"{count} {label}" for label, count in sorted(self.classes.items()))
        where = f" in {self.table}: {counts}" if counts else ""
        yield f"{self.classes.total()} of {self.events} events became examples{where}."
        for cause, ids in self.left_out.items():
            yield f"Left out {len(ids)} ({', '.join(ids[:5])}{', ...' * (len(ids) > 5)}): {cause}."


def collect_examples(
    site: Site, start: float, end: float, folder: Path, progress: Callable[[float], None] = lambda share: None
) -> Harvest:
    """Writes `labels.csv` and one file of waveforms for each event, unless there is no example at all."""
    harvest = Harvest(folder / "labels.csv")
    source = fetch_from(site.record_stream, site.host)
    labels, typed = {}, []
    with site.database() as database:
        for event in catalogue.read_events(
            database, catalogue.event_ids_between(database, start, end), [ANALYST_CLASS]
        ):
            harvest.events += 1
            labels[event.id], _, cause = label_of(event, site.settings)
            if cause:
                harvest.left_out.setdefault(cause, []).append(event.id)
            else:
                typed.append(event)
        records = catalogue.as_records(database, typed)
    rows = []
    for index, record in enumerate(records):
        found = _cut(source, record, labels[record.id], folder)
        if found:
            harvest.classes[labels[record.id]] += 1
        else:
            cause = "the record stream has no waveforms; it should include the archive" if record.picks else "no picks"
            harvest.left_out.setdefault(cause, []).append(record.id)
        rows += found
        progress((index + 1) / len(records))
    if rows:
        write_labels(harvest.table, rows)
    return harvest


def _cut(source: Fetch, event: Event, label: str, folder: Path) -> list[LabelRow]:
    firsts: dict[str, Pick] = {}
    for pick in event.picks:
        if pick.phase == "P":
            firsts.setdefault(station_of(pick.seed_id), pick)
    picks = list(firsts.values())[:MOST_STATIONS]
    name = re.sub(r"[^\w-]", "_", event.id, flags=re.ASCII)[-80:]
    file = folder.absolute() / "waveforms" / f"{name if name == event.id else f'{name}-{digest(event.id)}'}.mseed"
    place = Place(event.origin.latitude, event.origin.longitude, event.origin.depth_km) if event.origin else None
    rows, packets = [], []
    for pick in picks:
        start, end = pick.time - BEFORE_S, pick.time + AFTER_S
        found = source.fetch([f"{sensor_key(pick.seed_id)}?"], start, end)
        if any(packet.start <= pick.time < packet.end for packet in found):
            vertical = order_components({packet.seed_id for packet in found})[0]
            magnitude = event.magnitude.value if event.magnitude else None
            rows.append(LabelRow(event.id, vertical, start, end, pick.time, label, file, place, magnitude))
            packets += found
    if rows:
        write_atomic(file, b"".join(mseed.encode(packets)))
    return rows
