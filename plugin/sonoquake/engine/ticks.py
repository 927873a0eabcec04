"""The network's half of the engine. It runs at whole seconds of data time, on input sorted by when it was known."""

from __future__ import annotations

import heapq
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from sonoquake.engine.buffers import Buffers
from sonoquake.engine.stations import StationStage
from sonoquake.engine.views import Watcher
from sonoquake.network.stage import Network
from sonoquake_schemas.classtypes import event_type
from sonoquake_schemas.records import Change, Event, Notice, Pick, StationEvent
from sonoquake_schemas.settings import Settings

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Watch:
    watcher: Watcher
    due: float = -math.inf
    changes: list[Change] = field(default_factory=list)


class Ticks:
    def __init__(
        self,
        settings: Settings,
        stage: StationStage,
        buffers: Buffers,
        new_network: Callable[[], Network],
        watchers: Sequence[Watcher],
    ) -> None:
        self.now = -math.inf
        self.network = new_network()
        self._settings, self._stage, self._buffers, self._new_network = settings, stage, buffers, new_network
        self._watches = [_Watch(watcher) for watcher in watchers]
        self._queue: list[tuple[float, str, int, Change]] = []
        self._queued_ids: set[str] = set()
        self._numbers = itertools.count()

    def queue(self, changes: Iterable[Change]) -> None:
        for change in changes:
            heapq.heappush(self._queue, (change.at, change.item.id, next(self._numbers), change))
            self._queued_ids.add(change.item.id)

    def advance(self, clock: float) -> list[Change]:
        """Run every tick up to `clock` that has work."""
        changes: list[Change] = []
        while self.now + 1 <= clock and (tick := self._next_tick(clock)) <= clock and tick < math.inf:
            changes += self._tick(tick)
        if math.isfinite(clock):
            self.now = max(self.now, math.floor(clock))
        return changes

    def finish(self, end: float) -> list[Change]:
        """The data has ended at `end`: work off the queue, settle every event and start afresh."""
        changes = self.advance(math.ceil(end))
        while self._queue:
            changes += self._tick(max(math.ceil(self._queue[0][0]), self.now + 1))
        self.now = self._buffers.now = self.now + 1
        last = self._guarded("association", lambda: self.network.finish(self.now, self._stage.classing.model))
        changes += last
        for watch in self._watches:
            watch.changes += last
            if watch.changes or self._stage.next_data(watch.due - watch.watcher.period_s - 1) < math.inf:
                period_s = watch.watcher.period_s
                changes += self._watch(watch, max(watch.due, math.ceil(self.now / period_s) * period_s))
            watch.due = -math.inf
        self.now, self.network = -math.inf, self._new_network()
        self._queue.clear()
        self._queued_ids.clear()
        return changes

    def _next_tick(self, clock: float) -> float:
        due = min(self._queue[0][0] if self._queue else math.inf, self.network.next_due())
        for watch in self._watches:
            if watch.due <= min(clock, due) and not watch.changes:  # skip periods without data
                period_s = watch.watcher.period_s
                data = self._stage.next_data(watch.due - period_s - 1)
                if data == math.inf:
                    continue
                watch.due = max(watch.due, (math.floor(data / period_s) + 1) * period_s)
            due = min(due, watch.due)
        return max(math.ceil(due) if math.isfinite(due) else due, self.now + 1)

    def _tick(self, now: float) -> list[Change]:
        self.now = self._buffers.now = now
        inputs = []
        while self._queue and self._queue[0][0] <= now:
            inputs.append(heapq.heappop(self._queue)[3])
            self._queued_ids.discard(inputs[-1].item.id)
        picks = [c.item for c in inputs if isinstance(c.item, Pick) and c.action == "add"]
        seen = [c.item for c in inputs if isinstance(c.item, StationEvent)]
        changes: list[Change] = []
        if picks or seen or self.network.next_due() <= now:
            changes = self._guarded(
                "association", lambda: self.network.step(now, picks, seen, self._stage.classing.model)
            )
        for watch in self._watches:
            watch.changes += inputs + changes
        # An onset that both a search and the station find ends as the station has it, whichever is reported first.
        changes = [change for change in changes if change.item.id not in self._queued_ids]
        for watch in self._watches:
            period_s = watch.watcher.period_s
            if watch.due <= now - 1:
                watch.due = (math.floor((now - 1) / period_s) + 1) * period_s
            while watch.due <= now:
                changes = changes + self._watch(watch, watch.due)
        return changes

    def _watch(self, watch: _Watch, now: float) -> list[Change]:
        news, watch.changes, watch.due = watch.changes, [], now + watch.watcher.period_s
        changes = self._guarded(type(watch.watcher).__name__, lambda: watch.watcher.step(now, self._buffers, news))
        self.queue(change for change in changes if isinstance(change.item, Pick | StationEvent))
        for other in self._watches:
            if other is not watch:
                other.changes += [change for change in changes if isinstance(change.item, Event | Notice)]
        return changes

    def _guarded(self, name: str, work: Callable[[], list[Change]]) -> list[Change]:
        """A fault in work across stations is reported, and picking goes on."""
        try:
            return [self._typed(change) for change in work()]
        except Exception as error:
            log.exception("%s failed; picking goes on.", name)
            notice = Notice(
                f"fault-{name}-{self.now:.0f}", self.now, "fault", f"{name} failed: {error!r}", name, "warning"
            )
            return [Change("add", notice, self.now)]

    def _typed(self, change: Change) -> Change:
        event = change.item
        if isinstance(event, Event) and event.verdict:
            return replace(change, item=replace(event, event_type=event_type(event.verdict, self._settings)))
        return change
