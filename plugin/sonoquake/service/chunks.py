"""Cuts an archive into chunks that can be scanned apart, and scans one.

A chunk is read from the engine's `memory_s` before its start to its `foresight_s` after its end, and keeps the
results whose time lies inside it. So the chunks together give the catalogue of one unbroken run.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import Results
from sonoquake.service.heap import settled_heap
from sonoquake.service.setup import build_engine
from sonoquake_adapters.files import Archive
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.records import Change

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

GRID_S = 600
"""Chunks begin at multiples of this."""
CHUNK_SAMPLES = 400_000_000
"""The size of a chunk, unless there are more jobs to share the work: about two weeks of one station."""
_LEAST_LENGTH_OVER_OVERLAP = 3
_CHUNKS_PER_JOB = 2
_SLICE_SAMPLES = 8_000_000
_SLICE_LENGTHS_S = (600, 300, 120, 60, 30, 10)


@dataclass(frozen=True)
class Chunk:
    """`group` numbers a set of stations that shares no event with the others."""

    group: int
    start: float
    end: float


@dataclass
class Outcome:
    """`counts` tells for each channel what became of its samples, and `remarks` what was amiss with it."""

    chunk: Chunk
    results: Results
    counts: dict[str, dict[str, int]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)


def plan(archive: Archive, groups: Sequence[Sequence[str]], overlap_s: float, jobs: int, since: float) -> list[Chunk]:
    """Chunks of about equal size, from `since` on. None is so short that its overlap would take much of the time."""
    if archive.end <= since:
        return []
    first = round(since / GRID_S) if math.isfinite(since) else math.floor(archive.start / GRID_S) - 1
    last = math.floor(archive.end / GRID_S) + 2
    curves = [_samples_until(archive, channels, first * GRID_S) for channels in groups]
    whole = sum(float(samples[-1]) for _, samples in curves)
    size = CHUNK_SAMPLES if jobs == 1 else min(CHUNK_SAMPLES, whole / (jobs * _CHUNKS_PER_JOB))
    chunks = []
    for group, (times, samples) in enumerate(curves):
        covered_s = float(np.diff(times)[np.diff(samples) > 0].sum())
        most = int(covered_s / (_LEAST_LENGTH_OVER_OVERLAP * overlap_s))
        count = max(min(math.ceil(samples[-1] / size - 1e-9), most), 1)
        count = max(count - count % jobs, min(count, jobs))
        inner = np.interp(samples[-1] * np.arange(1, count) / count, samples, times)
        edges = sorted({first, last, *(round(time / GRID_S) for time in inner)})
        chunks += [Chunk(group, a * GRID_S, b * GRID_S) for a, b in itertools.pairwise(edges)]
    return sorted(chunks, key=lambda chunk: (chunk.start, chunk.group))


def _samples_until(
    archive: Archive, channels: Sequence[str], since: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The times at which any channel starts or ends, and the number of samples before each."""
    steps: dict[float, float] = defaultdict(float)
    for seed_id in channels:
        for start, end in archive.spans[seed_id]:
            steps[max(start, since)] += archive.channels[seed_id]
            steps[max(end, since)] -= archive.channels[seed_id]
    times = np.array(sorted(steps))
    rates = np.cumsum([steps[time] for time in times]).round(6)
    return times, np.concatenate([[0.0], np.cumsum(rates[:-1] * np.diff(times))])


def reach(chunk: Chunk, engine: Engine) -> tuple[float, float]:
    """The span of data that a chunk needs."""
    return chunk.start - math.ceil(engine.memory_s / 60) * 60, chunk.end + math.ceil(engine.foresight_s / 60) * 60


@settled_heap()
def scan_chunk(
    chunk: Chunk, archive: Archive, setup: Setup, model: Model | None, progress: Callable[[float], None] | None = None
) -> Outcome:
    """`archive` is the part that the chunk reaches. `progress` is told the data time."""
    engine = build_engine(setup, model)
    rate_hz = sum(archive.channels.values())
    length_s = next((s for s in _SLICE_LENGTHS_S if s * rate_hz <= _SLICE_SAMPLES), _SLICE_LENGTHS_S[-1])
    before: dict[str, Counter[str]] = {}
    after: dict[str, Counter[str]] | None = None

    def changes() -> Iterator[Change]:
        nonlocal before, after
        for until, packets in archive.slices(*reach(chunk, engine), length_s=length_s):
            if until > chunk.end and after is None:
                after = _counts(engine)
            yield from engine.feed(packets, until)
            if until <= chunk.start:
                before = _counts(engine)
            if progress:
                progress(until)
        yield from engine.finish()

    quiet = logging.getLogger("sonoquake.engine.stations")  # the caller reports each remark once for all chunks
    level = quiet.level
    quiet.setLevel(logging.ERROR)
    try:
        results = Results.of(changes()).between(chunk.start, chunk.end)
    finally:
        quiet.setLevel(level)
    last: Mapping[str, Counter[str]] = _counts(engine) if after is None else after
    counts = {seed_id: dict(total - before.get(seed_id, Counter())) for seed_id, total in last.items()}
    return Outcome(chunk, results, counts, engine.stage.remarks)


def _counts(engine: Engine) -> dict[str, Counter[str]]:
    return {seed_id: Counter(asdict(channel.counts)) for seed_id, (channel, _) in engine.stage.channels.items()}
