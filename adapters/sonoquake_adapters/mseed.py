"""miniSEED 2 and 3 records to packets, straight through libmseed: its Python objects cost too much per record."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pymseed
from numpy.typing import NDArray
from pymseed.clib import clibmseed as lib
from pymseed.clib import ffi
from pymseed.logging import clear_error_messages, ensure_thread_logging, get_error_messages

from sonoquake_schemas import limits
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.waveforms import Packet

_DTYPES: dict[bytes, np.dtype[Any]] = {b"i": np.dtype(np.int32), b"f": np.dtype(np.float32), b"d": np.dtype(np.float64)}
_RECORD_START = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
_DECODE = lib.MSF_UNPACKDATA | lib.MSF_VALIDATECRC | lib.MSF_ATENDOFFILE
_TEXT = 0


class Header(NamedTuple):
    """`rate_hz` is 0 for text. `encoding` is negative in old records that do not state it."""

    seed_id: str
    start: float
    rate_hz: float
    samples: int
    length: int
    encoding: int
    version: int


@lru_cache(maxsize=limits.CHANNELS)
def _seed_id(source_id: bytes) -> str:
    """`NET.STA.LOC.CHA` of `FDSN:NET_STA_LOC_B_S_S`."""
    codes = source_id.decode("ascii", "replace").rpartition(":")[2].split("_")
    if len(codes) < 4:
        return clean_seed_id("", "_".join(codes), "", "")
    if len(codes) > 6:  # an underscore inside the station code
        codes[1:-4] = ["_".join(codes[1:-4])]
    return clean_seed_id(codes[0], codes[1], codes[2], "".join(codes[3:]))


def _seconds(nanoseconds: int) -> float:
    return nanoseconds / 1_000_000_000


def _packet(source_id: Any, part: Any, rate_hz: float) -> Packet | None:
    """Of a record or a segment; None for text and for what has no samples."""
    dtype, count = _DTYPES.get(part.sampletype), part.numsamples
    if dtype is None or count <= 0 or not 0 < rate_hz <= limits.MAX_RATE_HZ:
        return None
    samples: NDArray[Any] = np.frombuffer(ffi.buffer(part.datasamples, count * dtype.itemsize), dtype).copy()
    return Packet(_seed_id(ffi.string(source_id)), _seconds(part.starttime), rate_hz, samples)


class Decoder:
    """Parses single records, for one thread at a time. `damaged` counts those that could not be decoded."""

    def __init__(self) -> None:
        self._record = ffi.gc(ffi.new("MS3Record **"), lib.msr3_free)
        self.damaged = 0

    def header(self, data: bytes, offset: int = 0) -> Header | None:
        """Of the record that starts at `offset`, if a whole one does."""
        ensure_thread_logging()
        size = min(len(data) - offset, limits.RECORD_BYTES)
        if size < 40 or lib.msr3_parse(ffi.from_buffer(data) + offset, size, self._record, lib.MSF_ATENDOFFILE, 0):
            return None
        record = self._record[0]
        rate_hz = lib.msr3_sampratehz(record)
        if record.encoding == _TEXT or not 0 < rate_hz <= limits.MAX_RATE_HZ:
            rate_hz = 0.0
        seed_id, start = _seed_id(ffi.string(record.sid)), _seconds(record.starttime)
        return Header(seed_id, start, rate_hz, record.samplecnt, record.reclen, record.encoding, record.formatversion)

    def packet(self, data: bytes) -> Packet | None:
        """Of one record; None if it is damaged or holds no numbers."""
        ensure_thread_logging()
        if len(data) < 40 or lib.msr3_parse(data, len(data), self._record, _DECODE, 0):
            self.damaged += 1
            clear_error_messages()
            return None
        record = self._record[0]
        return _packet(record.sid, record, lib.msr3_sampratehz(record))

    def records(self, data: bytes) -> Iterator[tuple[int, Header]]:
        """The offset and header of each record, stepping over whatever lies between records."""
        offset = 0
        while offset < len(data):
            if header := self.header(data, offset):
                yield offset, header
                offset += header.length
            else:
                offset = next_record(data, offset + 1)

    def packets(self, data: bytes) -> list[Packet]:
        """Of any number of records, in no order. Records that follow each other in time become one packet."""
        ensure_thread_logging()
        clear_error_messages()
        traces = ffi.new("MS3TraceList **")
        try:
            if lib.mstl3_readbuffer(traces, data, len(data), 0, _DECODE, ffi.NULL, 0) > 0 and not _failed_check():
                return list(_segments(traces[0]))
        finally:
            lib.mstl3_free(traces, 0)
        return self._one_by_one(data)

    def _one_by_one(self, data: bytes) -> list[Packet]:
        """Some recorders fail Steim's check in every record, so it counts as damage only where most pass it."""
        sound: list[Packet] = []
        doubtful: list[Packet] = []
        for offset, header in self.records(data):
            clear_error_messages()
            if packet := self.packet(data[offset : offset + header.length]):
                (doubtful if _failed_check() else sound).append(packet)
        if len(doubtful) >= len(sound):
            return sound + doubtful
        self.damaged += len(doubtful)
        return sound


def _failed_check() -> bool:
    return any("integrity" in message for message in get_error_messages())


def _segments(traces: Any) -> Iterator[Packet]:
    trace = traces.traces.next[0]
    while trace:
        segment = trace.first
        while segment:
            if packet := _packet(trace.sid, segment, segment.samprate):
                yield packet
            segment = segment.next
        trace = trace.next[0]


def record_length(data: bytes, offset: int) -> int:
    """The length that the record at `offset` states; 0 or less if there is no record, or too little of it."""
    ensure_thread_logging()
    head = data[offset : offset + 512]
    return lib.ms3_detect(head, len(head), ffi.new("uint8_t *")) if len(head) >= 64 else 0


def next_record(data: bytes, offset: int) -> int:
    """The next place at which a record might start, or the end."""
    match = _RECORD_START.search(data, offset)
    return match.start() if match else len(data)


def decode(data: bytes) -> list[Packet]:
    """The packets in miniSEED bytes. Damaged records are left out."""
    return Decoder().packets(data)


def encode(packets: Iterable[Packet], record_bytes: int = 4096) -> Iterator[bytes]:
    """Records without loss: Steim-2 for counts, else floats. They are miniSEED 2 where the codes fit into it."""
    for packet in packets:
        network, station, location, channel = packet.seed_id.split(".")
        fits = len(network) <= 2 and len(station) <= 5 and len(location) <= 2 and len(channel) == 3
        samples, kind, encoding = _encodable(packet.samples)
        record = pymseed.MS3Record()
        record.sourceid = f"FDSN:{network}_{station}_{location}_{'_'.join(channel.ljust(3)).replace(' ', '')}"
        record.formatversion = 2 if fits else 3
        record.reclen = record_bytes
        record.encoding = encoding
        record.samprate = packet.rate_hz
        record.starttime = round(packet.start * 1e6) * 1000
        if len(samples):
            yield from record.generate(np.ascontiguousarray(samples), kind)


def _encodable(samples: NDArray[Any]) -> tuple[NDArray[Any], str, int]:
    if np.all(np.abs(samples.astype(np.float64)) < 2**28) and np.array_equal(samples, np.rint(samples)):
        return samples.astype(np.int32), "i", pymseed.DataEncoding.STEIM2
    if samples.dtype == np.float32:
        return samples, "f", pymseed.DataEncoding.FLOAT32
    return samples.astype(np.float64), "d", pymseed.DataEncoding.FLOAT64
