"""The Feed port: trace messages as they come, after what wave servers have of the time of a stop."""

from __future__ import annotations

import logging
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

from sonoquake_adapters.earthworm.inlets import Inlet
from sonoquake_adapters.earthworm.tracebuf import Decoder
from sonoquake_adapters.earthworm.troubles import Tally, Trouble
from sonoquake_adapters.earthworm.waveserver import WaveServers
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

_FIRST_DATA_S = 3.0
"""How long the first live data is awaited, which tells where the gap ends."""
_SLICE_S = 30.0
_OVERLAP_S = 15.0
"""Channels differ in their delay, so the gap of some ends later than that of most."""
_SERVER_PATIENCE_S = 30.0
"""After a restart of the whole host, its wave server needs a while to open its tanks."""


class TraceFeed:
    def __init__(
        self,
        inlet: Inlet,
        wanted: Callable[[str], bool] = lambda seed_id: True,
        old_type: int | None = None,
        servers: WaveServers | None = None,
        backfill_s: float = 3600.0,
    ) -> None:
        self.decoder = Decoder(wanted, old_type)
        self._inlet, self._wanted, self._servers, self._backfill_s = inlet, wanted, servers, backfill_s
        self._since: float | None = None
        self._resumed: Iterator[list[Packet]] = iter(())
        self._tally = Tally()

    def start(self, position: Any, since: float | None) -> None:
        self._since = since
        if self._servers and since is not None:
            self._resumed = self._resume(self._servers, since)

    def poll(self, timeout_s: float) -> list[Packet]:
        packets = next(self._resumed, None)
        return self._live(timeout_s) if packets is None else packets

    def position(self, since: float) -> None:
        """Rings and wave servers are searched by time alone."""

    def close(self) -> None:
        """The inlet outlives the feed."""

    def _live(self, timeout_s: float) -> list[Packet]:
        packets: list[Packet] = []
        for batch in self._inlet.take(timeout_s):
            found, since = self.decoder.packets(batch), self._since
            packets += [packet for packet in found if packet.end > since] if batch.is_old and since else found
        if self._tally.is_due(self.decoder.malformed):
            text = "Malformed trace messages are skipped: %d so far. The last %s."
            Trouble.MALFORMED.log(log, text, self.decoder.malformed, self.decoder.cause)
        return packets

    def _resume(self, servers: WaveServers, since: float) -> Iterator[list[Packet]]:
        """Each step is short, so that a stop is not kept waiting. The inlet holds the live data meanwhile."""
        deadline = time.monotonic() + _FIRST_DATA_S
        while not (held := self._live(0.2)) and time.monotonic() < deadline:
            yield []
        firsts = {packet.seed_id: packet.start for packet in reversed(held)}
        live_from = statistics.median_low(firsts.values()) if firsts else None
        if live_from is None or live_from > since:
            yield from self._fill(servers, since, live_from)
        yield held

    def _fill(self, servers: WaveServers, since: float, until: float | None) -> Iterator[list[Packet]]:
        deadline, reached = time.monotonic() + _SERVER_PATIENCE_S, since
        while True:
            try:
                if until is None:
                    ends = [tank.end for tank in servers.tanks() if tank.end > since and self._wanted(tank.seed_id)]
                    until = statistics.median_low(ends or [since])
                if reached < until - self._backfill_s:
                    reached = until - self._backfill_s
                    log.warning("The stop was long: the data before %s is left out.", format_time(reached))
                while reached < until + _OVERLAP_S:
                    end = min(reached + _SLICE_S, until + _OVERLAP_S)
                    packets = servers.messages(self._wanted, reached, end)
                    reached = end
                    yield sorted(packets, key=lambda packet: packet.start)
                log.info("The wave servers have been read up to %s.", format_time(until))
                return
            except OSError as error:
                if time.monotonic() > deadline:
                    Trouble.SERVER.log(log, "%s; the time of the stop stays a gap.", error)
                    return
                time.sleep(0.5)
                yield []
