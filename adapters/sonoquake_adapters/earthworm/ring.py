"""A ring: messages, each behind a small header, in a circle of shared memory.

Two counters of bytes say where the oldest message begins and the newest ends. They only grow, until a writer would
overflow one and takes both modulo the ring's size. Writers take a lock and move `oldest` before they overwrite.
Readers take none: they copy, and then look whether `oldest` has passed them meanwhile.
"""

from __future__ import annotations

import ctypes
import os
import struct
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from sonoquake_adapters.earthworm.batches import Batch, Integers, Logo, Message, values_at
from sonoquake_adapters.earthworm.sysv import Segment
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.limits import MB

FIRST_BYTE = 111
TERMINATE = -999
BATCH_BYTES = 2 * MB


class Layout:
    """The headers of a build whose C `long` has `word` bytes."""

    def __init__(self, word: int) -> None:
        counter = ctypes.c_uint64 if word == 8 else ctypes.c_uint32
        fields = [*((name, counter) for name in ("size", "room", "newest", "oldest")), ("flag", ctypes.c_int32)]
        self.word = word
        self.ring_head: Any = type("RingHead", (ctypes.Structure,), {"_fields_": fields})
        self.ring_head_bytes = 5 * word
        self.message_head = struct.Struct("=B7xQ4B4x" if word == 8 else "=B3xI4B")


LAYOUTS = {64: Layout(8), 32: Layout(4)}


class Ring:
    """`room` is the number of bytes for messages."""

    def __init__(self, key: int, name: str = "") -> None:
        self.name = name or f"The ring {key}"
        try:
            self.segment = Segment(key)
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist; is startstop running, and does it make this ring?") from None
        except OSError as error:
            raise InputError(f"{self.name} cannot be attached: {os.strerror(error.errno or 0).lower()}.") from None
        for layout in LAYOUTS.values():
            head = layout.ring_head.from_address(self.segment.address)
            if head.room > 0 and head.size - head.room == layout.ring_head_bytes and self.segment.holds(head.size):
                self.layout, self.head, self.room = layout, head, int(head.room)
                break
        else:
            raise InputError(f"{self.name} has the key {key}, but that memory is no Earthworm ring.")
        self._circle = self.segment.address + self.layout.ring_head_bytes
        self._sent: Counter[Logo] = Counter()

    def asks_to_stop(self) -> bool:
        """Whether all modules are to stop, or this process is, or the ring has been removed."""
        return self.head.flag in (TERMINATE, os.getpid()) or not self.segment.holds(0)

    def put(self, message: Message) -> None:
        """Raises ValueError for a message that can never fit, and OSError while the ring cannot be written."""
        (logo, body), head, message_head = message, self.head, self.layout.message_head
        length = message_head.size + len(body)
        if length > self.room:
            raise ValueError(f"its {len(body)} bytes do not fit into {self.name}")
        with self.segment.locked():
            if head.newest + length >= 256**self.layout.word:
                oldest = head.oldest % self.room
                counters = (type(head)._fields_[0][1] * 2)(oldest + head.newest - head.oldest, oldest)
                ctypes.memmove(self.segment.address + 2 * self.layout.word, counters, ctypes.sizeof(counters))
            while head.newest + length - head.oldest > self.room:
                first, size = message_head.unpack(self.copy(head.oldest, message_head.size))[:2]
                if first != FIRST_BYTE or head.oldest + message_head.size + size > head.newest:
                    raise OSError(f"{self.name} is damaged; restart Earthworm")
                head.oldest += message_head.size + size
            data = message_head.pack(FIRST_BYTE, len(body), *logo, self._sent[logo] % 256) + body
            at = head.newest % self.room
            fits = min(length, self.room - at)
            ctypes.memmove(self._circle + at, data, fits)
            ctypes.memmove(self._circle, data[fits:], length - fits)
            head.newest += length
            self._sent[logo] += 1

    def copy(self, counter: int, length: int) -> bytes:
        at = counter % self.room
        fits = min(length, self.room - at)
        return ctypes.string_at(self._circle + at, fits) + ctypes.string_at(self._circle, min(length - fits, at))

    def holds(self, message: Message) -> bool:
        reader = Reader(self)
        while (batch := reader.read()) is not None:
            if message in batch.matching([message.logo]):
                return True
        return False


@dataclass
class Losses:
    """What writers overwrote before it was read, or what was damaged."""

    times: int = 0
    size: int = 0


class Reader:
    """Reads from the oldest message on."""

    def __init__(self, ring: Ring) -> None:
        self.ring, self.lost = ring, Losses()
        self._next: int | None = None
        self._old_bytes = 0

    def read(self) -> Batch | None:
        """The next messages, or None if there are none now."""
        ring = self.ring
        for _ in range(100):
            oldest, newest = ring.head.oldest, ring.head.newest
            if not 0 <= newest - oldest <= ring.room:  # caught between a writer's two steps
                continue
            if self._next is None:
                self._next, self._old_bytes = oldest, newest - oldest
            if self._next == newest or newest == oldest:
                return None
            if self._next > newest:
                self._next = self._after_wrap(self._next, oldest, newest)
                continue
            if self._next < oldest:
                self._lose(oldest - self._next)
            if batch := self._batch(self._next, oldest, newest):
                return batch
        return None

    def _batch(self, first: int, oldest: int, newest: int) -> Batch | None:
        ring, layout = self.ring, self.ring.layout
        size = layout.message_head.unpack(ring.copy(first, layout.message_head.size))[1]
        most = min(BATCH_BYTES, self._old_bytes) if self._old_bytes > 0 else BATCH_BYTES
        data = ring.copy(first, min(newest - first, max(most, layout.message_head.size + size)))
        intact = ring.head.oldest
        if not oldest <= intact < first + len(data):
            return None
        if intact > first:
            self._lose(intact - first)
            return self._advance(data[intact - first :])
        batch = self._advance(data)
        if not batch:
            self._lose(newest - first)
        return batch

    def _advance(self, data: bytes) -> Batch:
        layout = self.ring.layout
        heads, sizes = chain(data, layout)
        starts = heads + layout.message_head.size
        logos = np.frombuffer(data, np.uint8)[heads[:, None] + 2 * layout.word + np.arange(3)]
        batch = Batch(data, starts, sizes, logos, self._old_bytes > 0)
        self._skip(int(starts[-1] + sizes[-1]) if len(batch) else 0)
        return batch

    def _after_wrap(self, counter: int, oldest: int, newest: int) -> int:
        """The same place by the new counters, unless no message begins there any longer."""
        same = newest - (newest - counter) % self.ring.room
        heads, _ = chain(self.ring.copy(oldest, newest - oldest), self.ring.layout)
        return same if same == newest or same - oldest in heads else oldest - max((oldest - same) % self.ring.room, 1)

    def _lose(self, size: int) -> None:
        self.lost.times += 1
        self.lost.size += size
        self._skip(size)

    def _skip(self, size: int) -> None:
        self._next = (self._next or 0) + size
        self._old_bytes -= size


def chain(data: bytes, layout: Layout) -> tuple[Integers, Integers]:
    """The offsets and sizes of the whole messages that follow each other from the first byte on.

    Every byte that could begin a header points at where its message would end. The true ones are those that can be
    reached from the first, and doubling the pointers finds them all in a few passes, however many there are.
    """
    head_bytes = layout.message_head.size
    heads = np.flatnonzero(np.frombuffer(data, np.uint8)[: max(len(data) - head_bytes + 1, 0)] == FIRST_BYTE)
    sizes = values_at(data, f"i{layout.word}", heads + layout.word).astype(np.int64)
    whole = (sizes >= 0) & (sizes <= len(data) - head_bytes - heads)
    heads, sizes = heads[whole], sizes[whole]
    if not len(heads) or heads[0]:
        return heads[:0], sizes[:0]
    ends, nowhere = heads + head_bytes + sizes, len(heads)
    following = np.minimum(np.searchsorted(heads, ends), nowhere - 1)
    jump = np.append(np.where(heads[following] == ends, following, nowhere), nowhere)
    path = np.zeros(1, np.int64)
    while path[-1] != nowhere:
        path, jump = np.concatenate([path, jump[path]]), jump[jump]
    path = path[path != nowhere]
    return heads[path], sizes[path]
