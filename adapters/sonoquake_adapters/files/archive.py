"""Many waveform files as one stream of data, merged by time."""

from __future__ import annotations

import copy
import heapq
import logging
import math
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake_adapters.files.finding import find_files
from sonoquake_adapters.files.index import FileIndex, Span, index_file, merge_spans
from sonoquake_adapters.packets import cut, first_sample, join, matcher
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import why_not_seismic
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

_NEVER_WAVEFORMS = frozenset({".csv", ".html", ".json", ".md", ".pdf", ".png", ".py", ".sqlite", ".xml", ".yaml"})
_MOST_WARNINGS = 30


def read_packets(path: str | Path) -> list[Packet]:
    """All numeric channels of one file: one packet for each contiguous run, by channel and time."""
    index = index_file(Path(path))
    if index.damage:
        log.warning("%s: %s.", path, index.damage)
    return join(index.read(index.blocks, matcher(None)))


class Archive:
    """An index of files, folders, globs and SDS trees. It holds no samples and no open files, and can be pickled.

    `channels` gives the rate of each seismic channel (the highest, if it changes), `spans` its times without a gap,
    and `skipped` a sentence for each file or channel that is left out; each of these is also logged once.
    """

    def __init__(self, inputs: str | Path | Iterable[str | Path]) -> None:
        given = [inputs] if isinstance(inputs, str | Path) else list(inputs)
        self.inputs = [os.path.abspath(os.path.expanduser(name)) for name in given]
        self.channels: dict[str, float] = {}
        self.spans: dict[str, list[Span]] = {}
        self.skipped: dict[str, str] = {}
        self._files: list[FileIndex] = []
        for path, outright in find_files(given, self._skip).items():
            try:
                if not outright and path.suffix.lower() in _NEVER_WAVEFORMS:
                    raise InputError(f"{path} is not a waveform file.")
                self._files.append(index_file(path.absolute()))
            except InputError as error:
                if outright:
                    raise
                self._skip(path, error)
        if not self._files:
            cause = f": {next(iter(self.skipped.values()))}" if self.skipped else "."
            raise InputError(f"There is no waveform file in {', '.join(map(str, given))}{cause}")
        self._survey()
        for sentence in list(self.skipped.values())[:_MOST_WARNINGS]:
            log.warning("Skipped: %s", sentence)
        if len(self.skipped) > _MOST_WARNINGS:
            log.warning("Skipped: %s.", ", ".join(list(self.skipped)[_MOST_WARNINGS:][:1000]))

    def _skip(self, path: Path, error: InputError) -> None:
        self.skipped[str(path)] = str(error)

    def _survey(self) -> None:
        spans: dict[str, list[Span]] = defaultdict(list)
        reasons = {}
        for file in self._files:
            if file.damage:
                self.skipped[str(file.path)] = f"in {file.path}, {file.damage}."
            for (seed_id, rate_hz), times in file.spans.items():
                if reason := why_not_seismic(seed_id, rate_hz):
                    reasons[seed_id] = f"{seed_id} in {file.path.name}, as {reason}."
                elif times:
                    spans[seed_id] += times
                    self.channels[seed_id] = max(rate_hz, self.channels.get(seed_id, 0.0))
            file.spans = {}
        if len(spans) > limits.CHANNELS:
            raise InputError(f"The files hold {len(spans)} channels, more than the {limits.CHANNELS} allowed.")
        self.channels = dict(sorted(self.channels.items()))
        self.spans = {name: merge_spans(spans[name], 0.5 / rate_hz) for name, rate_hz in self.channels.items()}
        self.skipped |= {seed_id: reasons[seed_id] for seed_id in sorted(reasons) if seed_id not in spans}

    @property
    def paths(self) -> list[Path]:
        """The waveform files."""
        return [file.path for file in self._files]

    @property
    def start(self) -> float:
        """The time of the first sample; infinite without a seismic channel."""
        return min((spans[0][0] for spans in self.spans.values()), default=math.inf)

    @property
    def end(self) -> float:
        return max((spans[-1][1] for spans in self.spans.values()), default=-math.inf)

    def part(self, start: float, end: float, channels: Collection[str] | None = None) -> Archive:
        """A smaller index that reads this time and these channels just as the whole does, to send to a worker."""
        wanted, part = self._wanted(channels), copy.copy(self)
        part._files = [FileIndex(f.path, blocks, f.groups, {}) for f, blocks in self._select(wanted, start, end)]
        inside = {
            seed_id: [(max(first, start), min(last, end)) for first, last in spans if first < end and last > start]
            for seed_id, spans in self.spans.items()
            if wanted(seed_id)
        }
        part.spans = {seed_id: spans for seed_id, spans in inside.items() if spans}
        part.channels = {seed_id: rate_hz for seed_id, rate_hz in self.channels.items() if wanted(seed_id)}
        part.skipped = {}
        return part

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        """One packet for each contiguous run, by channel and time."""
        wanted = self._wanted(patterns)
        packets = [
            packet for file, blocks in self._select(wanted, start, end) for packet in _read(file, blocks, wanted)
        ]
        return join(cut(packets, start, end))

    def slices(
        self,
        start: float | None = None,
        end: float | None = None,
        length_s: float = 600,
        channels: Collection[str] | None = None,
    ) -> Iterator[tuple[float, list[Packet]]]:
        """The end of each slice of time that holds data, and its packets as `fetch` gives them.

        Slices are cut at multiples of `length_s`, and a whole slice is the same wherever reading began.
        """
        now, end = -math.inf if start is None else start, math.inf if end is None else end
        wanted = self._wanted(channels)
        waiting = []  # for each file: the time of its next block, its rank, and the blocks still to be decoded
        for rank, (file, blocks) in enumerate(self._select(wanted, now, end)):
            blocks = blocks[np.argsort(blocks["start"], kind="stable")]
            waiting.append((float(blocks["start"][0]), rank, file, blocks))
        heapq.heapify(waiting)
        held: list[tuple[int, Packet]] = []
        while (waiting or held) and now < end:
            earliest = min([packet.start for _, packet in held] + [entry[0] for entry in waiting[:1]])
            until = min((math.floor(max(earliest, now) / length_s + 1e-6) + 1) * length_s, end)
            while waiting and waiting[0][0] < until:
                _, rank, file, blocks = heapq.heappop(waiting)
                due = int(np.searchsorted(blocks["start"], until))
                held += [(rank, packet) for packet in _read(file, blocks[:due], wanted)]
                if due < len(blocks):
                    heapq.heappush(waiting, (float(blocks["start"][due]), rank, file, blocks[due:]))
            held.sort(key=lambda entry: entry[0])  # of two that start together, the first file's counts
            packets = join(cut((packet for _, packet in held), now, until))
            held = [(rank, packet) for rank, packet in held if first_sample(packet, until) < len(packet.samples)]
            now = until
            if packets:
                yield until, packets

    def _wanted(self, patterns: Collection[str] | None) -> Callable[[str], bool]:
        matches, channels = matcher(patterns), self.channels
        return lambda seed_id: seed_id in channels and matches(seed_id)

    def _select(self, wanted: Callable[[str], bool], start: float, end: float) -> list[tuple[FileIndex, NDArray[Any]]]:
        near = (file for file in self._files if file.start < end and file.end > start)
        return [(file, blocks) for file in near if len(blocks := file.select(wanted, start, end))]


def _read(file: FileIndex, blocks: NDArray[Any], wanted: Callable[[str], bool]) -> list[Packet]:
    """A file that has gone since it was indexed leaves a gap, and does not stop the others."""
    try:
        return [packet for packet in file.read(blocks, wanted) if not why_not_seismic(packet.seed_id, packet.rate_hz)]
    except InputError as error:
        log.warning("Skipped: %s", error)
        return []
