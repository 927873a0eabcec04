"""Carries the outbox to the sinks. Each has a thread of its own, so a host that is away never blocks the engine."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence

from sonoquake_adapters.ports import Sink
from sonoquake_adapters.store import Store

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.5
"""The review page writes to the outbox from another process, and wakes nobody."""
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 10.0


class Couriers:
    def __init__(self, store: Store, sinks: Sequence[Sink]) -> None:
        if sinks:  # a run that publishes nothing leaves the queue of an earlier one as it is
            store.register(sink.name for sink in sinks)
        self._store, self._sinks = store, sinks
        self._closing = threading.Event()
        self._wakes = [threading.Event() for _ in sinks]
        self._threads = [
            threading.Thread(target=self._carry, args=(sink, wake), name=f"sink-{sink.name}", daemon=True)
            for sink, wake in zip(sinks, self._wakes, strict=True)
        ]
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        for wake in self._wakes:
            wake.set()

    def close(self, patience_s: float) -> None:
        """Wait a while for the outbox to empty. What is left goes out after the next start."""
        deadline = time.monotonic() + patience_s
        while any(self._store.backlog(sink.name) for sink in self._sinks) and time.monotonic() < deadline:
            time.sleep(0.02)
        self._closing.set()
        self.wake()
        for sink, thread in zip(self._sinks, self._threads, strict=True):
            thread.join(1.0)
            sink.close()
            if left := self._store.backlog(sink.name):
                log.warning("%d results for %s wait in the outbox until the next start.", left, sink.name)

    def _carry(self, sink: Sink, wake: threading.Event) -> None:
        retry_s = 0.0
        while not self._closing.is_set():
            wake.clear()
            try:
                pending = self._store.pending(sink.name)
                if pending:
                    sink.deliver([change for _, change in pending])
                    self._store.acknowledge(sink.name, pending[-1][0])
            except Exception as error:
                if not retry_s and not self._closing.is_set():
                    log.warning("%s takes no results; they wait in the outbox: %s", sink.name, error)
                retry_s = min(max(2 * retry_s, _FIRST_RETRY_S), _LAST_RETRY_S)
                self._closing.wait(retry_s)
                continue
            if retry_s:
                log.warning("%s takes results again.", sink.name)
                retry_s = 0.0
            if not pending:
                wake.wait(_LOOK_EVERY_S)
