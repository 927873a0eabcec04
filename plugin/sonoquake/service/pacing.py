"""Evens out a backlog. A server that catches up sends station after station, but events need them side by side."""

from __future__ import annotations

import time
from collections import defaultdict

from sonoquake_adapters.ports import Feed
from sonoquake_schemas.waveforms import Packet

MAX_HELD_SAMPLES = 16_000_000
_PAUSE_S = 0.25
"""A backlog has ended when nothing comes for this long."""
_GATHER_S = 2.0
_BEHIND_S = 8.0


class Pacer:
    """Passes ordinary packets straight on. Of a backlog it holds back the channels that are ahead of the rest."""

    def __init__(self, feed: Feed, max_lateness_s: float) -> None:
        self._feed, self._span_s = feed, max(max_lateness_s, 5.0)
        self._held: list[Packet] = []
        self._ended = False
        self.behind = False
        """Whether the last poll found a backlog, so that more is waiting."""

    def poll(self, timeout_s: float) -> list[Packet] | None:
        """As `Feed.poll`."""
        packets = None if self._ended else self._feed.poll(_PAUSE_S if self._held else timeout_s)
        self._ended = packets is None
        self.behind = bool(packets and self._seconds_each(packets) > _BEHIND_S)
        if packets and self._is_backlog(packets):
            return self._gather(packets)
        held, self._held = self._held, []
        return held + packets if packets is not None else held or None

    def _is_backlog(self, packets: list[Packet]) -> bool:
        """Whether the channels bring several packets each, and more data than any may lag by."""
        return bool(self._held) or self._seconds_each(packets) > self._span_s

    def _seconds_each(self, packets: list[Packet]) -> float:
        channels = len({packet.seed_id for packet in packets})
        if len(packets) < 3 * channels:
            return 0.0
        return sum(len(packet.samples) / packet.rate_hz for packet in packets if packet.rate_hz > 0) / channels

    def _gather(self, packets: list[Packet]) -> list[Packet]:
        fresh, deadline = list(packets), time.monotonic() + _GATHER_S
        samples = sum(len(packet.samples) for packet in self._held + fresh)
        while time.monotonic() < deadline and samples < MAX_HELD_SAMPLES:
            more = self._feed.poll(_PAUSE_S)
            self._ended = more is None
            if not more or self._seconds_each(more) < _BEHIND_S:
                held, self._held = self._held, []
                return held + fresh + (more or [])
            fresh += more
            samples += sum(len(packet.samples) for packet in more)
        newest: dict[str, float] = defaultdict(float)
        for packet in fresh:
            newest[packet.seed_id] = packet.start
        horizon, waiting = min(newest.values()), self._held + fresh
        self._held = [packet for packet in waiting if packet.start > horizon]
        if sum(len(packet.samples) for packet in self._held) > MAX_HELD_SAMPLES // 2:
            self._held = []
            return waiting
        return [packet for packet in waiting if packet.start <= horizon]
