"""Our events beside the host's catalogue."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.analysts import analyst_class, analyst_type
from sonoquake_adapters.seiscomp.catalogue import HostEvent
from sonoquake_adapters.seiscomp.verdicts import FIRST_PICK_S, MATCH_S, time_apart_s
from sonoquake_adapters.store import FILE_NAME, Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event
from sonoquake_schemas.scml.results import ANALYST_CLASS, Writer
from sonoquake_schemas.scml.types import NOT_EXISTING, host_type
from sonoquake_schemas.times import format_time

Outcome = Literal["matched", "different", "missed", "extra"]
COLUMNS = ("outcome", "time", "host_event", "host_type", "host_class", "event_id", "class", "probability", "type")


@dataclass(frozen=True, slots=True)
class Pair:
    """`different` is a match whose type or class is not the host's. The host's type is never one that we set."""

    outcome: Outcome
    time: float
    host_id: str = ""
    host_type: str = ""
    host_class: str = ""
    ours: Event | None = None
    our_type: str = ""

    def cells(self) -> tuple[str, ...]:
        verdict = self.ours and self.ours.verdict
        opinion = (verdict.label, f"{verdict.probability:.2f}") if verdict else ("", "")
        theirs = (self.host_id, self.host_type, self.host_class)
        return (
            self.outcome,
            format_time(self.time),
            *theirs,
            self.ours.id if self.ours else "",
            *opinion,
            self.our_type,
        )


def lines(pairs: Sequence[Pair]) -> list[str]:
    """A table for the terminal, and the count of each outcome."""
    rows = [COLUMNS, *(pair.cells() for pair in pairs)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows] if pairs else []
    counts = Counter[str](pair.outcome for pair in pairs)
    summary = "{matched} matched, {different} differently typed, {missed} missed, {extra} extra."
    return [*table, summary.format_map(counts)]


def compare(site: Site, start: float, end: float) -> list[Pair]:
    path = Path(site.settings.state_dir) / FILE_NAME
    if not path.is_file():
        raise InputError(f"{path} does not exist, so {site.name} has not run yet.")
    with site.database() as database:
        ids = catalogue.event_ids_between(database, start - FIRST_PICK_S, end + FIRST_PICK_S)
        hosts = catalogue.read_events(database, ids, [ANALYST_CLASS])
    with Store(path) as store:
        # What we said ourselves counts, and not what an analyst made of it.
        listed = store.summaries(
            start - FIRST_PICK_S, end + FIRST_PICK_S, {"statuses": ("automatic", "reviewed", "rejected")}
        )
        ours = [event for row in listed if (event := store.automatic_event(row.id))]
    return [pair for pair in pair_up(hosts, ours, Writer(site.settings, site.name)) if start <= pair.time <= end]


def pair_up(hosts: Sequence[HostEvent], ours: Sequence[Event], writer: Writer) -> list[Pair]:
    """One to one: by ID where we only classified, else the nearest in time first."""
    theirs = {pair.host_id: pair for event in hosts if (pair := _host_side(event, writer))}
    mine = sorted(ours, key=lambda event: event.time)
    times = [event.time for event in mine]
    links = [(-1.0, event.host_id, index) for index, event in enumerate(mine) if event.host_id in theirs]
    for host in theirs.values():
        for index in range(bisect_left(times, host.time - MATCH_S), bisect_right(times, host.time + FIRST_PICK_S)):
            if not mine[index].host_id and (apart_s := time_apart_s(mine[index], host.time)) is not None:
                links.append((apart_s, host.host_id, index))
    pairs, taken = [], set()
    for _, host_id, index in sorted(links):
        if host_id in theirs and index not in taken:
            taken.add(index)
            pairs.append(_matched(theirs.pop(host_id), mine[index], writer))
    for index, event in enumerate(mine):
        if index not in taken and not event.host_id and event.scope != "station":
            pairs.append(Pair("extra", event.time, ours=event, our_type=host_type(event.verdict, writer.settings)))
    missed = [pair for pair in theirs.values() if pair.host_type != NOT_EXISTING]
    return sorted(pairs + missed, key=lambda pair: pair.time)


def _host_side(event: HostEvent, writer: Writer) -> Pair | None:
    """An event that has only our origins, and that no analyst has judged, is not the host's own."""
    automatic = writer.settings.seiscomp.automatic_authors
    typed, classed = analyst_type(event, automatic), analyst_class(event, automatic)
    others = [one for one in event.origins if one.origin.manual or not writer.is_ours(one.origin.id)]
    if not (others or typed or classed):
        return None
    is_our_type = any(note.author == writer.sender and note.text == event.type for note in event.journal)
    kind = typed.text if typed else "" if is_our_type else event.type
    origin = event.preferred if event.preferred in others or not others else others[-1]
    return Pair("missed", origin.origin.time, event.id, kind, classed.text.strip() if classed else "")


def _matched(host: Pair, event: Event, writer: Writer) -> Pair:
    kind = host_type(event.verdict, writer.settings)
    if host.host_class:
        differs = event.verdict is not None and event.verdict.label != host.host_class
    else:
        differs = bool(host.host_type) and host.host_type != kind and (bool(kind) or host.host_type == NOT_EXISTING)
    return Pair(
        "different" if differs else "matched", host.time, host.host_id, host.host_type, host.host_class, event, kind
    )
