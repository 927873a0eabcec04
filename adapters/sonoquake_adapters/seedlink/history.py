"""Which sequence number brings back a station's data from a given time on."""

import math
from collections import deque
from dataclasses import dataclass

from sonoquake_adapters.seedlink.connection import SEQUENCE_NUMBERS

_STRETCH_S = 30.0
_LEAST_PACKETS = 8
_MOST_STRETCHES = 120


@dataclass(slots=True)
class _Stretch:
    """Packets that came one after the other. `end` is the latest time in any of them."""

    sequence: int
    start: float
    end: float
    packets: int = 0


class History:
    """Of one station. Its packets may come in any order of time."""

    def __init__(self, following: int) -> None:
        self._following = following
        self._stretches: deque[_Stretch] = deque()
        self._forgotten_end = -math.inf

    def add(self, sequence: int, end: float) -> None:
        last = self._stretches[-1] if self._stretches else None
        if last is None or (last.packets >= _LEAST_PACKETS and abs(end - last.start) > _STRETCH_S):
            self._stretches.append(last := _Stretch(sequence, end, end))
            if len(self._stretches) > _MOST_STRETCHES:
                self._forgotten_end = self._stretches.popleft().end
        last.packets += 1
        if end > last.end:
            last.end = end
        self._following = (sequence + 1) % SEQUENCE_NUMBERS

    def sequence(self, since: float) -> int | None:
        """None if packets of that time lie further back than is remembered."""
        if self._forgotten_end > since:
            return None
        for stretch in self._stretches:
            if stretch.end > since:
                return stretch.sequence
        return self._following
