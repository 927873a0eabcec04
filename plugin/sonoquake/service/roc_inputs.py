"""Reads the noise and the signals of `evaluate detectors`."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator
from pathlib import Path

from sonoquake.detectors.roc.burial import SIGNAL_S, Signal
from sonoquake_adapters.examples import windows_from
from sonoquake_adapters.files import Archive
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import order_components, sensor_key, why_not_seismic
from sonoquake_schemas.tables import read_picks
from sonoquake_schemas.waveforms import Window

log = logging.getLogger(__name__)

_LONGEST_SAMPLES = 3_000_000
"""A longer record is cut, so that memory stays small."""


def read_signals(table: Path) -> list[Signal]:
    """The record round each P pick. Without a `file` column the waveforms are looked for beside the table."""
    signals, archives = [], {}
    picks = [pick for pick in read_picks(table) if pick.phase.upper().startswith("P")]
    for pick in picks:
        source = pick.file or (table.parent / "waveforms" if (table.parent / "waveforms").is_dir() else table.parent)
        if source not in archives:
            archives[source] = Archive(source)
        span = (pick.time - 20, pick.time + SIGNAL_S + 2)
        packets = archives[source].fetch([f"{sensor_key(pick.seed_id)}?"], *span)
        names = {packet.seed_id for packet in packets}
        if names and (window := windows_from(packets, order_components(names)[0], *span)):
            signals.append(Signal(window, pick.time))
    if not signals:
        raise InputError(f"{table} has no P pick with a waveform.")
    if len(signals) < len(picks):
        log.warning("%s: %d P picks have no waveform, and are left out.", table, len(picks) - len(signals))
    return signals


def noise_spans(archive: Archive) -> list[tuple[str, float, float]]:
    """Each sensor's vertical, with the start and end of each of its gapless records."""
    names = sorted(name for name, rate_hz in archive.channels.items() if not why_not_seismic(name, rate_hz))
    spans = []
    for _, channels in itertools.groupby(names, sensor_key):
        vertical = order_components(list(channels))[0]
        for start, end in archive.spans[vertical]:
            parts = int((end - start) * archive.channels[vertical] / _LONGEST_SAMPLES) + 1
            edges = [start + (end - start) * k / parts for k in range(parts + 1)]
            spans += [(vertical, *pair) for pair in itertools.pairwise(edges)]
    return spans


def noise_records(archive: Archive) -> Iterator[tuple[Window, float]]:
    """Each record, with the share of all samples that has been given after it."""
    spans = noise_spans(archive)
    sizes = [(end - start) * archive.channels[vertical] for vertical, start, end in spans]
    for (vertical, start, end), done in zip(spans, itertools.accumulate(sizes), strict=True):
        if window := windows_from(archive.fetch([f"{sensor_key(vertical)}?"], start, end), vertical, start, end):
            yield window, done / sum(sizes)
