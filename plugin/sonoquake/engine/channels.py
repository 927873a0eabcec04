"""The one gap policy: puts a channel's packets in order, drops duplicates and waits for what is missing.

Of two packets for the same time the first wins. A missing packet is awaited until the channel is `max_lateness_s`
past it. What comes later still, as backfill or after a jump of the clock, is processed in a lane of its own.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from sonoquake.engine.lanes import Counts, GapPolicy, Lane
from sonoquake.engine.runs import Run

MAX_LANES = 3
MAX_HELD_PACKETS = 20_000
MAX_RUNS = 256
MAX_REMEMBERED_SPANS = 256
_SAME_RATE = 1e-4
_arrival_order = itertools.count()


class Channel:
    """`runs` holds the recent sound samples, oldest first. `newest` is the end of the packet that came last."""

    def __init__(self, seed_id: str, policy: GapPolicy) -> None:
        self.seed_id = seed_id
        self.counts = Counts()
        self.runs: list[Run] = []
        self.lanes: list[Lane] = []
        self.newest = -math.inf
        self._policy = policy
        self._past: list[tuple[float, float]] = []

    def release_old_samples(self) -> None:
        """Call between two rounds of work: all but the last `keep_s` may then be overwritten."""
        for lane in self.lanes:
            if run := lane.run:
                run.keep = run.sound - round(self._policy.keep_s * run.grid.rate_hz)

    def put(self, start: float, rate_hz: float, samples: NDArray[Any]) -> None:
        self.newest = end = start + len(samples) / rate_hz
        if self.lanes:
            lane = self.lanes[-1]
            in_order = not lane.held and lane.grid.index(start) == lane.next
            if in_order and rate_hz == lane.given_rate_hz and end < lane.limit:
                lane.newest = end
                lane.append(lane.next, samples)
                return
        fresh = 0
        for first, last in list(self._unseen(start, rate_hz, len(samples))):
            self._place(start + first / rate_hz, rate_hz, samples[first:last])
            fresh += last - first
        self.counts.duplicates += len(samples) - fresh

    def settle(self, until: float) -> None:
        """No more data will come for times before `until`."""
        for lane in list(self.lanes):
            self._drain(lane, give_up=True)
        for lane in list(self.lanes):
            if lane.next_time + self._policy.bridge_gap_s < until:
                self._close(lane)

    def forget(self, before: float) -> None:
        """Drop the closed runs that ended before a time."""
        surplus = len(self.runs) - MAX_RUNS
        self.runs[:] = [r for n, r in enumerate(self.runs) if not r.closed or (r.sound_time >= before and n >= surplus)]

    def awaited(self, time: float, lead_time: float) -> float | None:
        """If samples before `time` may still come, given that its sensor has reached `lead_time`: from when on."""
        for lane in self.lanes:
            if lane.settled < time and lead_time - lane.newest <= self._policy.max_lateness_s:
                return lane.settled
        return None

    def _seen(self) -> list[tuple[float, float]]:
        return sorted(self._past + [(lane.grid.time(lane.first), lane.next_time) for lane in self.lanes])

    def _unseen(self, start: float, rate_hz: float, count: int) -> Iterator[tuple[int, int]]:
        first = 0
        for begin, end in self._seen():
            low, high = round((begin - start) * rate_hz), round((end - start) * rate_hz)
            if low >= count:
                break
            if low > first:
                yield first, low
            first = max(first, high)
        if first < count:
            yield first, count

    def _place(self, start: float, rate_hz: float, samples: NDArray[Any]) -> None:
        half = 0.5 / rate_hz
        lane = next((lane for lane in self.lanes if lane.next_time - half <= start < lane.limit - half), None)
        if lane and abs(rate_hz / lane.grid.rate_hz - 1) > _SAME_RATE:
            self._close(self._drain(lane, give_up=True))
            lane = None
        lane = lane or self._open(start, rate_hz)
        self.lanes.remove(lane)
        self.lanes.append(lane)
        heapq.heappush(lane.held, (start, next(_arrival_order), samples))
        lane.newest = max(lane.newest, start + len(samples) / rate_hz)
        lane = self._drain(lane, give_up=len(lane.held) > MAX_HELD_PACKETS)
        if lane.next_time >= lane.limit - half:
            self._close(lane)
        if len(self.lanes) > MAX_LANES:
            self._close(self._drain(self.lanes[0], give_up=True))

    def _drain(self, lane: Lane, give_up: bool) -> Lane:
        """Pass on the held packets that are due. Returns the lane that goes on: a long gap starts a new one."""
        while lane.held:
            start, _, samples = lane.held[0]
            missing = lane.grid.index(start) - lane.next
            if missing > 0 and not give_up and lane.newest - lane.next_time <= self._policy.max_lateness_s:
                break
            self.counts.gaps += missing > 0
            if missing > lane.longest_bridge:
                ended = lane
                self._close(ended)
                lane = self._open(start, ended.given_rate_hz)
                lane.held, lane.newest, missing = ended.held, ended.newest, 0
            heapq.heappop(lane.held)
            overlap = min(max(-missing, 0), len(samples))
            self.counts.duplicates += overlap
            if overlap < len(samples):
                lane.append(lane.next + max(missing, 0), samples[overlap:])
        return lane

    def _open(self, start: float, rate_hz: float) -> Lane:
        limit = next((begin for begin, _ in self._seen() if begin > start), math.inf)
        self.lanes.append(Lane(start, rate_hz, limit, self._policy, self.counts, self.runs))
        return self.lanes[-1]

    def _close(self, lane: Lane) -> None:
        lane.close_run()
        self.lanes.remove(lane)
        self._past.append((lane.grid.time(lane.first), lane.next_time))
        del self._past[:-MAX_REMEMBERED_SPANS]
