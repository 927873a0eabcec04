"""One waveform file as blocks of bytes with their times and channels, so that a part of it can be read alone."""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake_adapters.files.foreign import read_whole
from sonoquake_adapters.files.headers import Headers, read_headers
from sonoquake_adapters.mseed import Decoder
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

Span = tuple[float, float]
BLOCK = np.dtype([("offset", "i8"), ("length", "i8"), ("group", "i4"), ("start", "f8"), ("end", "f8")])

_BLOCK_BYTES = 128 * 1024
_WHOLE_FILE = -1
_MARGIN_S = 1.0
"""Headers are read without the blockettes that refine their times."""


@dataclass
class FileIndex:
    """`blocks["group"]` counts through `groups`, the channels in a block. `spans` is by channel and rate."""

    path: Path
    blocks: NDArray[Any]
    groups: list[tuple[str, ...]]
    spans: dict[tuple[str, float], list[Span]]
    damage: str = ""
    start: float = field(init=False)
    end: float = field(init=False)

    def __post_init__(self) -> None:
        self.start = float(self.blocks["start"].min(initial=math.inf))
        self.end = float(self.blocks["end"].max(initial=-math.inf))

    def select(self, wanted: Callable[[str], bool], start: float, end: float) -> NDArray[Any]:
        """The blocks that may hold wanted samples of that time."""
        useful = np.array([any(map(wanted, group)) for group in self.groups], bool)
        return self.blocks[useful[self.blocks["group"]] & (self.blocks["start"] < end) & (self.blocks["end"] > start)]

    def read(self, blocks: NDArray[Any], wanted: Callable[[str], bool]) -> list[Packet]:
        """Each block is decoded by itself, so that a sample's time never depends on where reading began."""
        packets: list[Packet] = []
        if len(blocks) and blocks["length"][0] == _WHOLE_FILE:
            packets = [packet for packet in read_whole(self.path) if packet.rate_hz]
        elif len(blocks):
            decoder = Decoder()
            try:
                with self.path.open("rb", buffering=0) as file:
                    for offset, length, *_ in blocks.tolist():
                        file.seek(offset)
                        packets += decoder.packets(file.read(length))
            except OSError as error:
                raise limits.cannot_read(self.path, error) from None
            if decoder.damaged:
                log.warning("%s: %d damaged records are left out.", self.path, decoder.damaged)
        return [packet for packet in packets if wanted(packet.seed_id)]


def index_file(path: Path) -> FileIndex:
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty, not a waveform file.")
            headers = read_headers(file)
    except OSError as error:
        raise limits.cannot_read(path, error) from None
    return _of_records(path, headers) if headers else _of_packets(path, read_whole(path))


def merge_spans(spans: Iterable[Span], tolerance_s: float) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1] + tolerance_s:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    return merged


def _of_packets(path: Path, packets: list[Packet]) -> FileIndex:
    spans: dict[tuple[str, float], list[Span]] = defaultdict(list)
    for packet in packets:
        spans[packet.seed_id, packet.rate_hz] += [(packet.start, packet.end)] if packet.rate_hz else []
    times = [time for channel in spans.values() for span in channel for time in span]
    blocks = [(0, _WHOLE_FILE, 0, min(times) - _MARGIN_S, max(times) + _MARGIN_S)] if times else []
    return FileIndex(path, np.array(blocks, BLOCK), [tuple(seed_id for seed_id, _ in spans)], dict(spans))


def _of_records(path: Path, headers: Headers) -> FileIndex:
    streams = list(headers.streams)
    records = headers.records[headers.records["end"] > headers.records["start"]]
    damage = f"{headers.unread_bytes} bytes are truncated or damaged, and the rest is read"
    blocks, groups = _blocks(records, streams) if len(records) else (np.empty(0, BLOCK), [])
    return FileIndex(path, blocks, groups, _spans(records, streams), damage if headers.unread_bytes else "")


def _blocks(records: NDArray[Any], streams: list[tuple[str, float]]) -> tuple[NDArray[Any], list[tuple[str, ...]]]:
    """A block ends at a fixed size, at a hole in the file and, unless channels are interleaved, with its channel."""
    offset, stream = records["offset"], records["stream"]
    after = offset + records["length"]
    cuts = (offset[1:] != after[:-1]) | (offset[1:] // _BLOCK_BYTES != offset[:-1] // _BLOCK_BYTES)
    turns = stream[1:] != stream[:-1]
    if turns.sum() <= max(len(streams), len(records) // 4):
        cuts |= turns
    firsts = np.flatnonzero(np.r_[True, cuts])
    lasts = np.r_[firsts[1:], len(records)]
    groups: dict[tuple[str, ...], int] = {}
    blocks = np.empty(len(firsts), BLOCK)
    blocks["offset"] = offset[firsts]
    blocks["length"] = after[lasts - 1] - offset[firsts]
    blocks["start"] = np.minimum.reduceat(records["start"], firsts) - _MARGIN_S
    blocks["end"] = np.maximum.reduceat(records["end"], firsts) + _MARGIN_S
    numbers = stream.tolist()
    for place, (first, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
        group = tuple(streams[number][0] for number in sorted(set(numbers[first:last])))
        blocks["group"][place] = groups.setdefault(group, len(groups))
    return blocks, list(groups)


def _spans(records: NDArray[Any], streams: list[tuple[str, float]]) -> dict[tuple[str, float], list[Span]]:
    spans: dict[tuple[str, float], list[Span]] = {stream: [] for stream in streams}
    if len(records):
        order = np.argsort(records["stream"], kind="stable")
        stream, start, end = records["stream"][order], records["start"][order], records["end"][order]
        rates_hz = np.array([rate_hz for _, rate_hz in streams])[stream[1:]]
        breaks = (stream[1:] != stream[:-1]) | (np.abs(start[1:] - end[:-1]) * rates_hz > 0.5)
        firsts, lasts = np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])
        for number, *span in zip(stream[firsts].tolist(), start[firsts].tolist(), end[lasts].tolist(), strict=True):
            spans[streams[number]].append((span[0], span[1]))
    return spans
