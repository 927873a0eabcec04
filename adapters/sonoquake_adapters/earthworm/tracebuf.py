"""Trace messages: a header of 64 bytes and samples, in either byte order."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from sonoquake_adapters.earthworm.batches import Batch, Integers, values_at
from sonoquake_schemas.limits import CHANNELS, MAX_RATE_HZ
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.waveforms import Packet

HEADER_BYTES = 64
SAMPLE_TYPES = {
    b"i2": "<i2",
    b"i4": "<i4",
    b"f4": "<f4",
    b"f8": "<f8",
    b"s2": ">i2",
    b"s4": ">i4",
    b"t4": ">f4",
    b"t8": ">f8",
}
COUNT_AT, TYPE_AT = 4, 57

_START_AT, _END_AT, _RATE_AT, _CODES_AT = 8, 16, 24, 32
_END_TOLERANCE = 5
"""In samples, as the host has it."""
_CODE = re.compile(rb"[ -~]*")
_UNWANTED, _ODD = "-", "?"


class Decoder:
    """`malformed` counts the messages that were skipped, and `cause` describes the last of them.

    `old_type` is the type of the messages from before there were location codes.
    """

    def __init__(self, wanted: Callable[[str], bool] = lambda seed_id: True, old_type: int | None = None) -> None:
        self.malformed, self.cause = 0, ""
        self._wanted, self._old_type = wanted, old_type
        self._names: dict[bytes, str] = {}

    def packets(self, batch: Batch) -> list[Packet]:
        """In the order of the messages, for each sample type."""
        self._count(batch.sizes < HEADER_BYTES, "is shorter than its header")
        batch = batch.where(batch.sizes >= HEADER_BYTES)
        names = self._seed_ids(batch)
        self._count(names == _ODD, "has no proper channel name")
        is_left = (names != _ODD) & (names != _UNWANTED)
        types = values_at(batch.data, "S2", batch.starts + TYPE_AT)
        packets: list[Packet] = []
        for code in np.unique(types[is_left]).tolist():
            own = is_left & (types == code)
            if code in SAMPLE_TYPES:
                packets += self._of_type(batch.where(own), names[own], np.dtype(SAMPLE_TYPES[code]))
            else:
                self._count(own, "has an unknown sample type", names)
        return packets

    def _of_type(self, batch: Batch, names: np.ndarray, dtype: np.dtype) -> list[Packet]:
        order, data, starts = dtype.str[0], batch.data, batch.starts
        counts = values_at(data, f"{order}i4", starts + COUNT_AT).astype(np.int64)
        first, last, rates = (values_at(data, f"{order}f8", starts + at) for at in (_START_AT, _END_AT, _RATE_AT))
        is_whole = (counts > 0) & (HEADER_BYTES + counts * dtype.itemsize <= batch.sizes)
        with np.errstate(all="ignore"):
            is_timed = (rates > 0) & (rates <= MAX_RATE_HZ)
            is_timed &= abs((last - first) * rates - (counts - 1)) <= _END_TOLERANCE
        self._count(~is_whole, "does not hold the samples that it declares", names)
        self._count(is_whole & ~is_timed, "has times that do not fit its rate", names)
        good = is_whole & is_timed
        counts = counts[good]
        ends = np.cumsum(counts)
        samples = _gathered(data, dtype, starts[good] + HEADER_BYTES, counts, ends)
        columns = (column.tolist() for column in (names[good], first[good], rates[good], ends - counts, ends))
        return [Packet(name, start, rate, samples[a:b]) for name, start, rate, a, b in zip(*columns, strict=True)]

    def _seed_ids(self, batch: Batch) -> np.ndarray:
        codes = values_at(batch.data, "V23", batch.starts + _CODES_AT)
        codes.view(np.uint8).reshape(-1, 23)[batch.logos[:, 0] == self._old_type, 20:] = 0
        keys = codes.tolist()
        if len(self._names) > CHANNELS:
            self._names.clear()
        for key in set(keys).difference(self._names):
            self._names[key] = self._seed_id(key)
        return np.array(list(map(self._names.__getitem__, keys)), object)

    def _seed_id(self, key: bytes) -> str:
        codes = [code.partition(b"\0")[0] for code in (key[7:16], key[:7], key[20:], key[16:20])]
        if not (codes[1].strip() and codes[3].strip() and all(map(_CODE.fullmatch, codes))):
            return _ODD
        seed_id = clean_seed_id(*(code.decode() for code in codes))
        return seed_id if self._wanted(seed_id) else _UNWANTED

    def _count(self, bad: np.ndarray, cause: str, names: np.ndarray | None = None) -> None:
        if count := int(bad.sum()):
            self.malformed += count
            self.cause = cause if names is None else f"is of {names[bad][-1]} and {cause}"


def _gathered(data: bytes, dtype: np.dtype, starts: Integers, counts: Integers, ends: Integers) -> np.ndarray:
    """The samples of all messages in one array, in this machine's byte order."""
    offsets = np.repeat(starts - (ends - counts) * dtype.itemsize, counts)
    offsets += np.arange(0, len(offsets) * dtype.itemsize, dtype.itemsize)
    return values_at(data, dtype, offsets).astype(dtype.newbyteorder("="), copy=False)
