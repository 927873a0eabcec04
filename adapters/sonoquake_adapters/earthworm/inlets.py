"""Where messages come from. They are gathered by a thread, so none is lost while the module is busy."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Sequence

from sonoquake_adapters.earthworm.batches import Batch, Logo
from sonoquake_adapters.earthworm.ring import Reader, Ring
from sonoquake_adapters.earthworm.troubles import Tally, Trouble
from sonoquake_schemas.limits import MB

log = logging.getLogger(__name__)

HELD_BYTES = 256 * MB
_TAKEN_BYTES = 4 * MB
_LOOK_EVERY_S = 0.03


class Inlet:
    """Holds the messages of the wished logos until they are taken."""

    def __init__(self, wishes: Sequence[Logo], held_bytes: int = HELD_BYTES) -> None:
        self._wishes, self._held_bytes = wishes, held_bytes
        self._batches: deque[Batch] = deque()
        self._size = 0
        self._arrived = threading.Condition()

    @property
    def is_full(self) -> bool:
        return self._size >= self._held_bytes

    def offer(self, batch: Batch) -> None:
        if wished := batch.matching(self._wishes):
            with self._arrived:
                self._batches.append(wished)
                self._size += len(wished.data)
                self._arrived.notify()

    def take(self, timeout_s: float = 0.0) -> list[Batch]:
        with self._arrived:
            self._arrived.wait_for(lambda: self._batches, timeout_s)
            taken, before = [], self._size
            while self._batches and before - self._size < _TAKEN_BYTES:
                taken.append(self._batches.popleft())
                self._size -= len(taken[-1].data)
            return taken


class Drain:
    """Empties a ring into an inlet. While the inlet is full it waits, and the ring may lap it."""

    def __init__(self, ring: Ring, inlet: Inlet) -> None:
        self.reader, self._inlet = Reader(ring), inlet
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"drain-{ring.name}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        reader, tally = self.reader, Tally()
        while True:
            while not (self._inlet.is_full or self._closing.is_set()) and (batch := reader.read()):
                self._inlet.offer(batch)
                if not batch.is_old and len(batch.data) < MB:
                    break
            if tally.is_due(reader.lost.times):
                text = "%s was overwritten before it was read: %d times and %d bytes so far, which count as gaps."
                Trouble.LAPPED.log(log, text, reader.ring.name, reader.lost.times, reader.lost.size)
            if self._closing.wait(_LOOK_EVERY_S):
                return
