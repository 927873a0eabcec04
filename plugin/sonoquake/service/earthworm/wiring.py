"""Joins a site's rings and links to the ports of the live service."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import cached_property

from sonoquake.service.earthworm.site import MESSAGE_TYPES, Site
from sonoquake_adapters.earthworm.documents import FileSink
from sonoquake_adapters.earthworm.feed import TraceFeed
from sonoquake_adapters.earthworm.inlets import Drain, Inlet
from sonoquake_adapters.earthworm.ledger import Ledger
from sonoquake_adapters.earthworm.links import Address, Link
from sonoquake_adapters.earthworm.ring import Ring
from sonoquake_adapters.earthworm.sink import EarthwormSink, Outlet, Route
from sonoquake_adapters.earthworm.status import Status
from sonoquake_adapters.earthworm.watch import Watch
from sonoquake_adapters.ports import Host
from sonoquake_schemas.atomic import make_folder
from sonoquake_schemas.errors import InputError

log = logging.getLogger(__name__)


class Wiring:
    """What it opens is closed by `stack`."""

    def __init__(self, site: Site, stack: ExitStack) -> None:
        self._rings: dict[str, Ring] = {}
        self._site, self._own, self._stack = site, site.settings.earthworm, stack

    def asks_to_stop(self) -> bool:
        return any(ring.asks_to_stop() for ring in list(self._rings.values()))

    def status(self) -> Status | None:
        if outlet := self._outlet(self._own.out_ring or self._own.event_ring):
            logos = self._site.logo("TYPE_HEARTBEAT"), self._site.logo("TYPE_ERROR")
            return Status(outlet, *logos, with_pid=not self._own.import_server)
        return None

    def host(self) -> Host:
        site, own = self._site, self._own
        if not (own.in_ring or own.export_server):
            raise InputError(f"{site.path} has no source of waveforms: set InRing or ExportServer.")
        ledger = self._stack.enter_context(closing(Ledger(make_folder(site.settings.state_dir))))
        traces, watch = Inlet(site.trace_wishes()), None
        sources = [(own.in_ring, traces)]
        if site.settings.mode == "classify":
            picks = Inlet(site.wishes(own.get_picks_from, MESSAGE_TYPES["pick"]))
            events = Inlet(site.wishes(own.get_events_from, MESSAGE_TYPES["archive"]))
            sources += [(own.out_ring, picks), (own.event_ring, events)]
            watch = Watch([picks, events], site.logo(MESSAGE_TYPES["archive"]), ledger)
        servers = site.wave_servers()
        feed = TraceFeed(traces, site.wanted(), site.old_trace_type, servers, own.backfill_s)
        for address in own.export_server:
            self._link(address, [inlet for _, inlet in sources])
        for name, inlet in sources:
            if name and not own.export_server:
                self._stack.enter_context(closing(Drain(self._ring(name), inlet)))
        if site.settings.publish == "none":
            return Host(feed, servers, None, watch)
        sink = self._stack.enter_context(closing(EarthwormSink(site.settings, self._routes(), ledger)))
        return Host(feed, servers, None, watch, [sink, FileSink(site.settings, ledger)])

    def _routes(self) -> dict[str, Route]:
        types, routes = self._site.sent_types(), {}
        if self._own.quakeml_type and "quakeml" not in types:
            log.warning("earthworm.d has no message %s, so QuakeML goes to files only.", self._own.quakeml_type)
        for kind, name in types.items():
            if outlet := self._outlet(self._own.out_ring if kind in ("pick", "coda") else self._own.event_ring):
                routes[kind] = Route(outlet, self._site.logo(name))
        return routes

    def _outlet(self, ring: str) -> Outlet | None:
        return self._import_link or (self._ring(ring) if ring else None)

    def _ring(self, name: str) -> Ring:
        if name not in self._rings:
            self._rings[name] = self._site.ring(name)
        return self._rings[name]

    @cached_property
    def _import_link(self) -> Link | None:
        return self._link(self._own.import_server) if self._own.import_server else None

    def _link(self, address: str, inlets: Sequence[Inlet] = ()) -> Link:
        ack_type = self._site.params.tables["Message"].get("TYPE_ACK", 0)
        link = Link(Address.parse(address), self._site.logo("TYPE_HEARTBEAT"), ack_type, inlets)
        return self._stack.enter_context(closing(link))
