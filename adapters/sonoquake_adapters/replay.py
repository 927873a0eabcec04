"""Files as a live feed."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sonoquake_adapters.files import Archive
from sonoquake_adapters.packets import first_sample, part
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Packet

_SLICE_S = 120.0
_LONGEST_PAUSE_S = 60.0
_MOST_PER_POLL = 2000
_LONGEST_POLL_S = 10.0


class ReplayFeed:
    """Packets of `packet_s` in order of time, `speed` times faster than they were recorded; 0 is as fast as possible.

    A time without any data is waited out for a minute of data time at most.
    """

    def __init__(
        self, inputs: Archive | str | Path | Iterable[str | Path], speed: float = 0, packet_s: float = 1.0
    ) -> None:
        if not speed >= 0 or not packet_s > 0:
            raise InputError("A replay needs a speed of 0 or more, and packets longer than 0 s.")
        self.archive = inputs if isinstance(inputs, Archive) else Archive(inputs)
        self._speed, self._packet_s = speed, packet_s
        self.start(None, None)

    def start(self, position: Any, since: float | None) -> None:
        if isinstance(position, dict):
            since = position.get("since", since)
        self._steps = self._read(since)
        self._next: deque[tuple[float, list[Packet]]] = deque()
        self._data_time: float | None = None
        self._wall_time = 0.0

    def _read(self, since: float | None) -> Iterator[tuple[float, list[Packet]]]:
        """The end of each step of `packet_s`, and its packets."""
        length_s = self._packet_s * math.ceil(_SLICE_S / self._packet_s)
        for _, runs in self.archive.slices(since, None, length_s):
            steps: dict[int, list[Packet]] = {}
            for run in runs:
                first = 0
                while first < len(run.samples):
                    step = math.floor((run.start + first / run.rate_hz + 1e-6) / self._packet_s) + 1
                    last = max(first_sample(run, step * self._packet_s), first + 1)
                    steps.setdefault(step, []).append(part(run, first, last))
                    first = last
            yield from ((step * self._packet_s, steps[step]) for step in sorted(steps))

    def poll(self, timeout_s: float) -> list[Packet] | None:
        packets: list[Packet] = []
        while len(packets) < _MOST_PER_POLL:
            if not self._next:
                if (step := next(self._steps, None)) is None:
                    return packets or None
                self._next.append(step)
            until = self._next[0][0]
            if packets and until > packets[0].start + _LONGEST_POLL_S:
                break
            if self._speed and not self._wait_for(until, 0.0 if packets else timeout_s):
                break
            packets += self._next.popleft()[1]
        return packets

    def _wait_for(self, until: float, timeout_s: float) -> bool:
        if self._data_time is None:
            self._data_time, self._wall_time = until, time.monotonic()
        due = self._wall_time + min(until - self._data_time, max(_LONGEST_PAUSE_S, self._packet_s)) / self._speed
        wait_s = due - time.monotonic()
        time.sleep(max(min(wait_s, timeout_s), 0))
        if wait_s > timeout_s:
            return False
        self._data_time, self._wall_time = until, due
        return True

    def position(self, since: float) -> Any:
        return {"since": since if math.isfinite(since) else None}

    def close(self) -> None:
        self._steps = iter(())
        self._next.clear()
