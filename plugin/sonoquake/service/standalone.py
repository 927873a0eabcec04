"""A live run without a host: the store stands in for one."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sonoquake.service.live import run_live
from sonoquake.service.resume import Position
from sonoquake.service.scan import write_catalogue
from sonoquake.service.summary import event_line
from sonoquake_adapters.files import Archive
from sonoquake_adapters.packets import cut
from sonoquake_adapters.ports import Feed, Host, Setup
from sonoquake_adapters.replay import ReplayFeed
from sonoquake_adapters.store import FILE_NAME, Store
from sonoquake_adapters.urls import redact
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Packet

_ACTIONS = {"add": "new", "revise": "revised", "merge": "merged", "retract": "retracted"}


def open_host(
    sources: Sequence[str], setup: Setup, select: Sequence[str], speed: float, start: float | None, end: float | None
) -> Host:
    if setup.settings.mode != "detect":
        raise InputError("The mode classify follows a host's picks, so it needs SeisComP or Earthworm.")
    if start is not None and end is not None and end <= start:
        raise InputError(f"The end, {format_time(end)[:19]}Z, must come after the start, {format_time(start)[:19]}Z.")
    if not any("://" in source for source in sources):
        archive = Archive(sources)
        if select:
            archive = archive.part(archive.start, archive.end, select)
            if not archive.spans:
                raise InputError(f"No channel in {sources[0]} matches --select {', '.join(select)}.")
        if (start is not None and start >= archive.end) or (end is not None and end <= archive.start):
            span = f"{format_time(archive.start)[:19]}Z to {format_time(archive.end)[:19]}Z"
            raise InputError(f"The files run from {span}, so --start and --end leave nothing to replay.")
        return Host(_Span(ReplayFeed(archive, speed), start, end, 0.0), archive, replay=True)
    if len(sources) > 1 or not sources[0].startswith(("slink://", "seedlink://")):
        raise InputError(f"{redact(sources[-1])} is no source for a run: give one slink://HOST:PORT, or files.")
    from sonoquake_adapters.seedlink import SeedLinkFeed, SeedLinkFetch

    patterns = select or [name for name in setup.stations.station_ids() if setup.settings.binding(name).enabled]
    feed = SeedLinkFeed(sources[0], patterns or ["*"])
    return Host(_Span(feed, start, end, setup.settings.max_lateness_s), SeedLinkFetch(sources[0]))


def run_standalone(setup: Setup, host: Host, sources: Sequence[str], quiet: bool = False) -> None:
    """Run until the feed ends or a signal comes, then write the tables and the bulletin of all that is stored."""
    folder = Path(setup.settings.state_dir)
    with Store(folder / FILE_NAME) as store:
        if store.get("scan") and not store.position():
            raise InputError(f"{folder} holds the results of a scan; give a live run another folder.")
        if position := Position.stored(store):
            print(f"Going on from {format_time(position.clock)[:19]}Z, where the last run in {folder} stopped.")
        store.put("source", [redact(source) if "://" in source else os.path.abspath(source) for source in sources])
    with stop_on_signals() as stop:
        run_live(setup, host, stop, announce=(lambda change: None) if quiet else _print_event)
    with Store(folder) as store:
        write_catalogue(store, setup.settings, folder)
    from sonoquake.review.bulletin import leave_bulletin

    leave_bulletin(folder)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that SIGINT and SIGTERM set."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    # Setting the event takes a lock that the interrupted code may hold, so another thread does it.
    before = {number: signal.signal(number, lambda *_: threading.Thread(target=stop.set).start()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _print_event(change: Change) -> None:
    if isinstance(change.item, Event):
        print(f"{_ACTIONS[change.action]:<9} {event_line(change.item)}", flush=True)


class _Span:
    """A feed from `start` to `end`. It ends once all channels are there, or one is well beyond."""

    def __init__(self, feed: Feed, start: float | None, end: float | None, patience_s: float) -> None:
        self._feed, self._start, self._end, self._patience_s = feed, start, end, patience_s
        self._newest: dict[str, float] = {}
        self.position, self.close = feed.position, feed.close

    def start(self, position: Any, since: float | None) -> None:
        self._feed.start(position, self._start if since is None else since)

    def poll(self, timeout_s: float) -> list[Packet] | None:
        packets = self._feed.poll(timeout_s)
        if self._end is None or packets is None:
            return packets
        self._newest.update((packet.seed_id, packet.end) for packet in packets)
        inside = cut(packets, float("-inf"), self._end)
        if inside or not self._newest:
            return inside
        reached = min(self._newest.values()) >= self._end - 1e-3
        return None if reached or max(self._newest.values()) > self._end + 4 * self._patience_s else []
