"""Finds the events of an archive, groups them into families, and writes what a user needs to name them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sonoquake.classifiers.maps.classifier import recipe_for
from sonoquake.classifiers.maps.families import Families, find_families
from sonoquake.classifiers.maps.signature import Recipe, Vectors, unit
from sonoquake.engine.offline import Results
from sonoquake.review.family_plots import save_families, save_map
from sonoquake.service.setup import build_engine
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.files import Archive
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.atomic import make_folder, write_atomic
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event, Pick
from sonoquake_schemas.tables import read_table, write_table
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Example, Packet

Progress = Callable[[float], None]

_BEFORE_S, _AFTER_S = 20.0, 70.0
_MOST_STATIONS = 6  # of one event, the clearest
_OVERSHADOW = 2.0  # a ratio of peak amplitudes
_SAMPLE = 100  # events that set the length of the signature
_SHOWN = 4  # events of each family in its picture
_LABEL_COLUMNS = ("family", "class", "event_id", "seed_id", "start", "end", "onset", "file", "similarity")


@dataclass(frozen=True)
class Member:
    """An event that has been cut out of the archive. Each record is a channel with its start, end and onset."""

    event: Event
    file: str
    records: list[tuple[str, float, float, float]]
    vector: Vectors


def cluster_archive(
    archive: Archive,
    setup: Setup,
    folder: Path,
    *,
    families: int,
    events: int,
    vigilance: float | None,
    progress: Progress,
) -> tuple[Families, int]:
    """Fill `folder`. Returns the families, and how many events were found, of which at most `events` are grouped."""
    _refuse_named(folder / "labels.csv")
    make_folder(folder / "waveforms")
    found = _detect(archive, setup, lambda share: progress(0.7 * share))
    clear = _spread(_not_overshadowed(found, _AFTER_S), _SAMPLE)
    sample = [example for event in clear for example in _examples(archive, event)[:1]]
    members = []
    if sample:
        recipe = recipe_for(sample, share=0.9)
        chosen = _spread(_not_overshadowed(found, recipe.after_s), events)
        for done, event in enumerate(chosen):
            members += _cut_out(archive, event, recipe, folder)
            progress(0.7 + 0.3 * done / len(chosen))
    if not members:
        raise InputError(f"No event was found in {', '.join(archive.inputs)}, so there is nothing to group.")
    result = find_families(np.stack([member.vector for member in members]), families, vigilance)
    write_table(folder / "labels.csv", _LABEL_COLUMNS, _label_rows(members, result))
    write_table(folder / "families.csv", ("family", "events", "first", "last"), _family_rows(members, result))
    save_map(folder / "map.png", result)
    typical = [
        [_examples(archive, members[index].event)[0] for index in _spread(result.members(family), _SHOWN)]
        for family in range(1, result.count + 1)
    ]
    save_families(folder / "families.png", result, typical, recipe)
    return result, len(found)


def _refuse_named(labels: Path) -> None:
    if labels.exists() and any(row["class"] for row in read_table(labels, [], ["class"])):
        raise InputError(f"{labels} already holds class names, which would be lost; choose another folder.")


def _detect(archive: Archive, setup: Setup, progress: Progress) -> list[Event]:
    engine = build_engine(setup, None)
    start, end = archive.start, archive.end

    def changes() -> Iterator[Change]:
        for until, packets in archive.slices():
            yield from engine.feed(packets, until)
            progress(min((until - start) / (end - start), 1.0))
        yield from engine.finish()

    return Results.of(change for change in changes() if isinstance(change.item, Event)).events


def _not_overshadowed(events: Sequence[Event], length_s: float) -> list[Event]:
    """Without those that a much larger event follows within `length_s`: their signature would be that one's."""
    times = [event.time for event in events]
    peaks = np.array([event.peak_amplitude or 0.0 for event in events])
    return [
        event
        for index, event in enumerate(events)
        if peaks[index : bisect_right(times, event.time + length_s)].max() <= _OVERSHADOW * peaks[index]
    ]


def _spread(items: Sequence[Any], most: int) -> list[Any]:
    """At most so many, at even steps from the first."""
    count = min(len(items), most)
    return [items[index * len(items) // count] for index in range(count)]


def _examples(archive: Archive, event: Event) -> list[Example]:
    """The records of the event's clearest P picks, the clearest first."""
    picks: dict[str, Pick] = {}
    for pick in sorted(event.picks, key=lambda pick: -(pick.snr or 0)):
        if pick.phase.startswith("P"):
            picks.setdefault(pick.seed_id, pick)
    examples = []
    for pick in list(picks.values())[:_MOST_STATIONS]:
        start, end = pick.time - _BEFORE_S, pick.time + _AFTER_S
        window = windows_from(archive.fetch([pick.seed_id[:-1] + "?"], start, end), pick.seed_id, start, end)
        if window and window.start <= pick.time < window.end:
            examples.append(Example(event.id, "", window, pick.time))
    return examples


def _cut_out(archive: Archive, event: Event, recipe: Recipe, folder: Path) -> list[Member]:
    """Write the event's records to a file of their own. Nothing if none of them can be measured."""
    records, packets, total = [], [], np.zeros(recipe.size, np.float32)
    for example in _examples(archive, event):
        window, onset = example.window, example.onset or example.window.start
        try:
            vector, weight = recipe.signature(window, onset)
        except InputError:
            continue
        total += weight * vector
        records.append((window.seed_id, window.start, window.end, onset))
        for channel, samples in zip(window.channels, window.samples, strict=True):
            packets.append(Packet(channel, window.start, window.rate_hz, samples))
    if not records:
        return []
    file = f"waveforms/{''.join(letter if letter.isalnum() else '_' for letter in event.id)}.mseed"
    write_atomic(folder / file, b"".join(encode(packets)))
    return [Member(event, file, records, unit(total))]


def _label_rows(members: Sequence[Member], result: Families) -> Iterator[tuple[Any, ...]]:
    for family in [*range(1, result.count + 1), 0]:
        for index in result.members(family):
            member, similarity = members[index], round(float(result.similarity[index]), 3)
            for seed_id, *times in member.records:
                yield (family or None, "", member.event.id, seed_id, *map(format_time, times), member.file, similarity)


def _family_rows(members: Sequence[Member], result: Families) -> Iterator[tuple[Any, ...]]:
    for family in range(1, result.count + 1):
        times = [members[index].event.time for index in result.members(family)]
        yield family, len(times), format_time(min(times)), format_time(max(times))
