"""The windows that a labels table names."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sonoquake_adapters.files.index import FileIndex, index_file
from sonoquake_adapters.packets import cut, join
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import order_components, sensor_key
from sonoquake_schemas.tables import LabelRow, read_labels
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Example, Packet, Window

log = logging.getLogger(__name__)

_LEAST_HORIZONTAL_COVER = 0.9
_LONGEST_BRIDGE_S = 60.0


def load_examples(labels_path: str | Path, need_class: bool = True) -> list[Example]:
    """One example for each row, in the table's order. A row without data is left out with a warning."""
    return examples_from(read_labels(labels_path, need_class), labels_path)


def examples_from(rows: Sequence[LabelRow], table: str | Path) -> list[Example]:
    """`table` is named in messages."""
    index_of = lru_cache(maxsize=256)(index_file)
    examples, absent = [], []
    for row in rows:
        try:
            index = index_of(row.file)
            window = _window_of(index, row)
        except InputError as error:
            raise InputError(f"{table}, line {row.line}: {error}") from None
        if window:
            examples.append(Example(row.event_id, row.label, window, row.onset, row.place, row.magnitude))
        else:
            absent.append(f"{table}, line {row.line}: {_why_absent(index, row)}")
    if absent and not examples:
        raise InputError(f"{absent[0]}.")
    for sentence in absent:
        log.warning("%s, so the row is left out.", sentence)
    return examples


def _window_of(index: FileIndex, row: LabelRow) -> Window | None:
    names = sorted({seed_id for seed_id, _ in index.spans})
    same = [name for name in names if name == row.seed_id] or [n for n in names if n.upper() == row.seed_id.upper()]
    if not same:
        return None
    wanted = {name for name in names if sensor_key(name) == sensor_key(same[0])}.__contains__
    return windows_from(index.read(index.select(wanted, row.start, row.end), wanted), same[0], row.start, row.end)


def _why_absent(index: FileIndex, row: LabelRow) -> str:
    names = sorted({seed_id for seed_id, _ in index.spans})
    if row.seed_id in names:
        return f"{row.file} has no data of {row.seed_id} from {format_time(row.start)} to {format_time(row.end)}"
    return f"{row.file} has no channel {row.seed_id} (it has {', '.join(names[:6])}{', ...' * (len(names) > 6)})"


def windows_from(packets: Iterable[Packet], seed_id: str, start: float, end: float) -> Window | None:
    """The sensor whose vertical is `seed_id`, from `start` to `end` as far as the vertical has data.

    Gaps and NaN are bridged by straight lines; past a gap of a minute or a change of rate, the longest part is taken.
    The horizontals come too if both cover nearly all of it at the same rate.
    """
    own = (packet for packet in packets if sensor_key(packet.seed_id) == sensor_key(seed_id) and packet.rate_hz > 0)
    runs: dict[str, list[Packet]] = defaultdict(list)
    for packet in join(cut(own, start, end + 2e-6)):
        runs[packet.seed_id].append(packet)
    if seed_id not in runs:
        return None
    vertical = _longest_part(runs[seed_id])
    first, rate_hz = vertical[0].start, vertical[0].rate_hz
    count = round((vertical[-1].end - first) * rate_hz)
    channels = order_components(runs, seed_id)
    rows = np.array([_on_grid(runs[channel], first, rate_hz, count) for channel in channels])
    known = np.isfinite(rows)
    if known[0].sum() < 2:
        return None
    if known[1:].mean(axis=1).min(initial=1) < _LEAST_HORIZONTAL_COVER:
        channels, rows, known = channels[:1], rows[:1], known[:1]
    for row, have in zip(rows, known, strict=True):
        if not have.all():
            row[~have] = np.interp(np.flatnonzero(~have), np.flatnonzero(have), row[have])
    edges = first + np.flatnonzero(np.diff(np.r_[True, known.all(axis=0), True])) / rate_hz
    bridged = tuple(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))
    return Window(channels, first, rate_hz, rows, bridged)


def _longest_part(runs: list[Packet]) -> list[Packet]:
    parts = [[runs[0]]]
    for run in runs[1:]:
        before = parts[-1][-1]
        if run.start - before.end > _LONGEST_BRIDGE_S or not math.isclose(run.rate_hz, before.rate_hz, rel_tol=1e-4):
            parts.append([])
        parts[-1].append(run)
    return max(parts, key=lambda part: part[-1].end - part[0].start)


def _on_grid(runs: list[Packet], first: float, rate_hz: float, count: int) -> NDArray[np.float32]:
    """NaN where there is no sample."""
    row = np.full(count, np.nan, np.float32)
    for run in runs:
        at = round((run.start - first) * rate_hz)
        low, high = max(at, 0), min(at + len(run.samples), count)
        if low < high and math.isclose(run.rate_hz, rate_hz, rel_tol=1e-4):
            with np.errstate(over="ignore"):
                row[low:high] = run.samples[low - at : high - at]
    return row
