"""Opens the host's record stream as our ports: a feed of what comes, and a fetch of what is past."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from typing import Any

from sonoquake_adapters.packets import join
from sonoquake_adapters.ports import Feed, Fetch
from sonoquake_adapters.replay import ReplayFeed
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_adapters.seiscomp.recordstream import RecordStream
from sonoquake_adapters.sources import open_fetch
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

ARCHIVE_DELAY_S = 60.0
"""How far behind the clock an archive is read when it stands in for a live feed."""
_STEP_S, _STRIDE_S = 10.0, 60.0


def fetch_from(stream: RecordStream, host: Installation) -> Fetch:
    if stream.parts:
        return _Combined(fetch_from(stream.parts[0], host), fetch_from(stream.parts[1], host), stream.recent_s)
    if stream.service == "sdsarchive":
        from sonoquake_adapters.files import SdsFetch

        roots = (stream.source or "@ROOTDIR@/var/lib/archive").split(",")
        return _All([SdsFetch(host.resolve(root)) for root in roots])
    if stream.service == "file":
        return open_fetch(host.resolve(stream.source))
    if stream.service == "slink":
        return open_fetch(f"slink://{_seedlink_address(stream)}")
    return open_fetch(f"{'https' if stream.service == 'fdsnwss' else 'http'}://{stream.source or 'localhost'}")


def feed_from(
    stream: RecordStream,
    host: Installation,
    patterns: Sequence[str],
    start: float | None = None,
    end: float | None = None,
) -> Feed:
    """With a `start`, that stretch of the past is played back as fast as it can be read."""
    live = stream.live
    if start is None and live.service == "slink":
        from sonoquake_adapters.seedlink import SeedLinkFeed

        return SeedLinkFeed(_seedlink_address(live), patterns)
    if start is None and live.service == "file":
        return ReplayFeed(host.resolve(live.source), packet_s=5.0)
    return PolledFeed(fetch_from(stream, host), patterns, start, end)


def _seedlink_address(stream: RecordStream) -> str:
    name, _, port = stream.source.partition("?")[0].partition(":")
    return f"{name or 'localhost'}:{port or 18000}"


class _All:
    def __init__(self, sources: Sequence[Fetch]) -> None:
        self._sources = sources

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        return join(packet for source in self._sources for packet in source.fetch(patterns, start, end))


class _Combined:
    def __init__(self, recent: Fetch, older: Fetch, recent_s: float) -> None:
        self._recent, self._older, self._recent_s = recent, older, recent_s

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        border = time.time() - self._recent_s
        older = self._older.fetch(patterns, start, min(end, border)) if start < border else []
        recent = self._recent.fetch(patterns, max(start, border), end) if end > border else []
        return join(older + recent)


class PolledFeed:
    """A feed made of a fetch: it reads on, step by step, to `end` or for ever just behind the clock."""

    def __init__(self, source: Fetch, patterns: Sequence[str], start: float | None, end: float | None) -> None:
        self._source, self._patterns, self._end = source, list(patterns), end
        self._first = start
        self._next = time.time() - ARCHIVE_DELAY_S if start is None else start
        self._is_away = False

    def start(self, position: Any, since: float | None) -> None:
        if since is not None and (self._first is None or self._first <= since <= (self._end or time.time())):
            self._next = since

    def poll(self, timeout_s: float) -> list[Packet] | None:
        if self._end is not None and self._next >= self._end:
            return None
        until = min(self._next + _STRIDE_S, time.time() - ARCHIVE_DELAY_S)
        if self._end is not None and until >= self._end:
            until = self._end
        elif until < self._next + _STEP_S:
            time.sleep(timeout_s)
            return []
        try:
            packets = self._source.fetch(self._patterns, self._next, until)
        except OSError as error:
            if not self._is_away:
                log.warning("The record stream is away (%s); trying again.", error)
            self._is_away = True
            time.sleep(timeout_s)
            return []
        self._next, self._is_away = until, False
        return packets

    def position(self, since: float) -> None:
        """`start` needs only the time."""

    def close(self) -> None:
        """Nothing stays open between two steps."""
