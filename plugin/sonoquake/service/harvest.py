"""From a catalogue and a source of waveforms to a labels table with its records, noise included."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sonoquake.service.cutting import Cutter, signal_strength, write_records
from sonoquake.service.lessons import reviewed_labels
from sonoquake_adapters.catalogues import Entry
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import digest
from sonoquake_schemas.records import NOISE, UNKNOWN
from sonoquake_schemas.tables import LabelRow, write_labels
from sonoquake_schemas.waveforms import Example

_CODA_S = 180.0  # no noise is cut so soon after an event
_NOISE_TRIES = 12  # windows before each event
_NAMED = 5
_MOST_FAILURES = 5  # in a row; then the source counts as gone, and what was cut is kept


@dataclass
class Harvest:
    """`classes` counts the events that became examples, and `left_out` gives the others by cause."""

    table: Path
    classes: Counter[str] = field(default_factory=Counter)
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def lines(self) -> Iterator[str]:
        yield ", ".join(f"{label} {count}" for label, count in sorted(self.classes.items()))
        for cause, ids in self.left_out.items():
            yield f"Left out {len(ids)} ({', '.join(ids[:_NAMED])}{', ...' * (len(ids) > _NAMED)}): {cause}."


def reviewed_entries(folder: Path) -> list[Entry]:
    """The events of a scan folder or state folder, with the classes that people gave them."""
    with Store(folder, create=False) as store:
        labels = reviewed_labels(store)
        events = store.iter_events(filters={"statuses": ("automatic", "reviewed", "rejected")})
        return [Entry(e, labels[e.id]) if e.id in labels else Entry(e, cause="no person gave a class") for e in events]


def harvest(
    entries: Sequence[Entry],
    cutter: Cutter,
    folder: Path,
    noise: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Harvest:
    """Write `labels.csv` and `waveforms/`. There are up to `noise` windows of noise, or as many as a class has."""
    result, rows, strengths, taken = Harvest(folder / "labels.csv"), [], [], set()
    failures, fault = 0, ""
    for index, entry in enumerate(entries):
        event = entry.event
        if event.id in taken:
            event = replace(event, id=f"{event.id}-{digest(event.time, index, length=4)}")
        cause = entry.cause or ("no class is given" if entry.label in ("", UNKNOWN) else "")
        examples: list[Example] = []
        if not cause and failures < _MOST_FAILURES:
            try:
                examples, failures = cutter.examples(event, entry.label), 0
            except OSError as error:
                failures, fault = failures + 1, str(error).rstrip(".")
        if examples:
            taken.add(event.id)
            rows += write_records(folder, examples)
            strengths.append(max(signal_strength(example.window, example.onset) for example in examples))
            result.classes[entry.label] += 1
        else:
            result.left_out[cause or (fault if failures else "there are no waveforms")].append(event.id)
        progress(0.8 * (index + 1) / len(entries))
    if not rows:
        raise InputError(f"no event became an example: {'; '.join(result.left_out) or 'there are no events'}.")
    if noise is None:
        noise = max(round(result.classes.total() / len(result.classes)) - result.classes[NOISE], 0)
    windows = _noise(cutter, rows, sorted(entry.event.time for entry in entries), noise, float(np.median(strengths)))
    try:
        for found, examples in enumerate(windows, 1):
            rows += write_records(folder, examples)
            result.classes[NOISE] += 1
            progress(0.8 + 0.2 * found / noise)
    except OSError as error:
        result.left_out[str(error).rstrip(".")].append("the rest of the noise")
    write_labels(result.table, rows)
    return result


def _noise(
    cutter: Cutter, rows: list[LabelRow], times: list[float], count: int, loud: float
) -> Iterator[list[Example]]:
    """Windows before events, at their sensors, clear of every event of the catalogue.

    One as strong as the typical event is passed over, since no catalogue is complete.
    """
    by_event: dict[str, list[LabelRow]] = defaultdict(list)
    for row in rows:
        by_event[row.event_id].append(row)
    anchors = list(by_event.values())
    order = np.random.default_rng(0).permutation(len(anchors))
    length_s = cutter.before_s + cutter.after_s
    used: set[float] = set()
    for back, index in ((back, index) for back in range(1, _NOISE_TRIES + 1) for index in order):
        if len(used) >= count:
            return
        start = (min(row.start for row in anchors[index]) // length_s - back) * length_s
        if start in used or bisect_left(times, start - _CODA_S) < bisect_left(times, start + length_s):
            continue
        records = (cutter.record(row.seed_id, start + cutter.before_s) for row in anchors[index])
        windows = [window for window in records if window and window.end - window.start > length_s / 2]
        if windows and max(map(signal_strength, windows)) < loud:
            used.add(start)
            yield [Example(f"{NOISE}-{start:.0f}", NOISE, window) for window in windows]
