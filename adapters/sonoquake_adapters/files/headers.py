"""Where the records of a miniSEED file lie and which times they hold, without decoding a sample."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sonoquake_adapters.mseed import Decoder, Header, next_record
from sonoquake_schemas import limits

RECORD = np.dtype([("offset", "i8"), ("length", "i8"), ("stream", "i4"), ("start", "f8"), ("end", "f8")])

_WINDOW_BYTES = 4 * limits.MB
_SHORTEST_RUN = 16
_DAYS_BEFORE_YEAR = (np.arange(1900, 2101) - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
_IS_QUALITY = np.isin(np.arange(256), list(b"DRQM"))
_TIME_IS_CORRECTED = 2


@dataclass
class Headers:
    """`records["stream"]` counts through `streams`, whose keys are a channel and its rate."""

    streams: dict[tuple[str, float], int] = field(default_factory=dict)
    records: NDArray[Any] = field(default_factory=lambda: np.empty(0, RECORD))
    unread_bytes: int = 0

    def stream(self, header: Header) -> int:
        return self.streams.setdefault((header.seed_id, header.rate_hz), len(self.streams))


def read_headers(file: IO[bytes]) -> Headers | None:
    """None if the file does not begin like miniSEED that states its encoding."""
    decoder, headers = Decoder(), Headers()
    size = file.seek(0, os.SEEK_END)
    found: list[NDArray[Any]] = []
    position, window_bytes = 0, _WINDOW_BYTES
    while position < size:
        file.seek(position)
        data = file.read(window_bytes)
        if not position and not _is_mseed(decoder, data):
            return None
        last = len(data) < window_bytes or position + len(data) >= size
        records, used = _scan(decoder, data, headers, last or window_bytes > limits.RECORD_BYTES)
        records["offset"] += position
        found.append(records)
        if last:
            break
        position += used
        window_bytes = _WINDOW_BYTES if used else limits.RECORD_BYTES + _WINDOW_BYTES
    if not found:
        return None
    headers.records = np.concatenate(found)
    headers.unread_bytes = size - int(headers.records["length"].sum())
    if len(headers.records):
        file.seek(0)
        if file.read(7)[6:] == b"V":  # the control headers of a full SEED volume are no damage
            headers.unread_bytes -= int(headers.records["offset"][0])
    return headers


def _is_mseed(decoder: Decoder, data: bytes) -> bool:
    """Control headers or damage may come before the first record; the header of a tar or zip archive may not."""
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")) or data.startswith(b"ustar", 257):
        return False
    volume = data[:6].isdigit() and data[6:7] == b"V"
    _, header = next(decoder.records(data if volume or decoder.header(data) else data[:65536]), (0, None))
    return header is not None and header.encoding >= 0


def _scan(decoder: Decoder, data: bytes, headers: Headers, last: bool) -> tuple[NDArray[Any], int]:
    """The records in a window, and how many of its bytes are dealt with."""
    runs, singles, cut_short = [], [], []
    offset = singles_due = previous = 0
    while offset < len(data):
        header = decoder.header(data, offset)
        if header is None:
            if not last and (offset > len(data) // 2 or data.startswith(b"MS\x03", offset)):
                break  # it may go on in the next window
            inner = next_record(data, previous + 1)
            if inner < offset and decoder.header(data, inner):  # a writer stopped in mid-record, and began anew
                cut_short.append(previous)
                offset = inner
            else:
                offset = next_record(data, offset + 1)
            previous = offset
            continue
        if header.version == 2 and singles_due <= 0:
            run = _alike(decoder, data, offset, header.length, headers)
            if len(run):
                runs.append(run)
                previous = int(run["offset"][-1])
                offset = previous + header.length
                continue
            singles_due = 16 * _SHORTEST_RUN
        end = header.start + (header.samples / header.rate_hz if header.rate_hz else 0)
        singles.append((offset, header.length, headers.stream(header), header.start, end))
        previous, offset = offset, offset + header.length
        singles_due -= 1
    records = np.concatenate([*runs, np.array(singles, RECORD)])
    if cut_short:
        records = records[~np.isin(records["offset"], cut_short)]
    return (records[np.argsort(records["offset"])] if runs and singles else records), offset


def _alike(decoder: Decoder, data: bytes, offset: int, length: int, headers: Headers) -> NDArray[Any]:
    """The records from `offset` on that are laid out like the first, all at once (SEED manual 2.4, chapter 8)."""
    count, nothing = (len(data) - offset) // length, np.empty(0, RECORD)
    if count < _SHORTEST_RUN or length < 128:
        return nothing
    raw = np.frombuffer(data, np.uint8, count * length, offset).reshape(count, length)[:, :72].copy()
    order = ">" if raw[0, 46] == 0 else "<"
    words = raw.view(order + "u2")
    at = next((at for at in (48, 56, 60, 64) if words[0, at // 2] == 1000), None)
    if at is None:
        return nothing
    year, day = words[:, 10], words[:, 11]
    alike = _IS_QUALITY[raw[:, 6]] & (words[:, at // 2] == 1000) & (raw[:, at + 6] == raw[0, at + 6])
    alike &= (year >= 1900) & (year <= 2100) & (day >= 1) & (day <= 366) & (raw[:, 24] < 24) & (raw[:, 25] < 60)
    count = count if alike.all() else int(alike.argmin())
    if count < _SHORTEST_RUN:
        return nothing
    raw, words = raw[:count], words[:count]

    # The codes, the rate and the encoding tell streams apart; libmseed reads one record of each.
    keys = np.column_stack([raw[:, 8:20], raw[:, 32:36], raw[:, at + 4]]).view("V17").ravel()
    changes = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    _, firsts, kinds = np.unique(keys[changes], return_index=True, return_inverse=True)
    samples = [h for first in changes[firsts] if (h := decoder.header(data, offset + int(first) * length))]
    if len(samples) < len(firsts):
        return nothing
    kinds = np.repeat(kinds, np.diff(np.r_[changes, count]))
    periods = np.array([1 / header.rate_hz if header.rate_hz else 0.0 for header in samples])

    days = _DAYS_BEFORE_YEAR[words[:, 10] - 1900] + words[:, 11] - 1
    correction = np.where(raw[:, 36] & _TIME_IS_CORRECTED, 0, raw.view(order + "i4")[:, 10])
    records = np.empty(count, RECORD)
    records["offset"] = offset + np.arange(count) * length
    records["length"] = length
    records["stream"] = np.array([headers.stream(header) for header in samples])[kinds]
    records["start"] = days * 86400.0 + raw[:, 24] * 3600.0 + raw[:, 25] * 60.0 + raw[:, 26]
    records["start"] += (words[:, 14] + correction.astype(np.float64)) * 1e-4
    records["end"] = records["start"] + words[:, 15] * periods[kinds]
    return records
