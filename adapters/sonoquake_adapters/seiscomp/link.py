"""The module's one connection to the host, made again whenever it is lost."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterable, Mapping

from sonoquake_adapters.seiscomp.address import Address
from sonoquake_adapters.seiscomp.database import Database
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.messaging import Bus
from sonoquake_schemas.scml.objects import SCHEMA, Node, Operation, notifier_message

log = logging.getLogger(__name__)

GROUPS = ("PICK", "AMPLITUDE", "LOCATION", "MAGNITUDE", "EVENT", "LOGGING")
_SET_UP_GROUPS = ("CONFIG", "INVENTORY")
REUNION_S = 12.0
"""When scmaster comes back, how long we wait for the modules that must hear what we send."""


class Link:
    """`news` is set by every message about results; `set_up_changed_at` by one about bindings or inventory."""

    def __init__(self, address: Address, name: str, groups: Mapping[str, str] | None = None) -> None:
        self.database = Database(address)
        self.news = threading.Event()
        self.closing = threading.Event()
        self.set_up_changed_at: float | None = None
        self._address, self._name = address, name
        self._groups = {group: group for group in GROUPS} | dict(groups or {})
        self._bus: Bus | None = None
        self._expected: set[str] = set()
        self._lock = threading.Lock()

    def bus(self) -> Bus:
        """The live connection. Raises `HostError` while there is none to be had."""
        with self._lock:
            if self._bus is None or self._bus.failure:
                former = self._bus
                listened = [self._groups[group] for group in ("PICK", "LOCATION", "EVENT")]
                self._bus = Bus(self._address, self._name, [*listened, *_SET_UP_GROUPS], self._heard)
                log.info("Connected to scmaster at %s as %s.", self._address, self._bus.name)
                if former:
                    self._expected = self._listeners(former)
                    self.set_up_changed_at = time.monotonic()
            return self._bus

    def has_scevent(self) -> bool:
        return any("scevent" in name for name in self.bus().members(self._groups["LOCATION"]))

    def await_listeners(self) -> None:
        """scmaster keeps nothing for a module that has not yet connected, and we may be the first one back."""
        while (bus := self.bus()).age_s < REUNION_S:
            if self.has_scevent() and self._expected <= self._listeners(bus):
                return
            if self.closing.wait(0.1):
                raise HostError("the module is stopping")

    def send(self, group: str, notifiers: Iterable[tuple[Operation, Node]]) -> None:
        bus = self.bus()
        bus.send(self._groups[group], notifier_message(notifiers, min(SCHEMA, bus.schema)))

    def close(self) -> None:
        self.closing.set()
        if self._bus:
            self._bus.close()
        self.database.close()

    def _listeners(self, bus: Bus) -> set[str]:
        return bus.members(self._groups["PICK"]) | bus.members(self._groups["LOCATION"])

    def _heard(self, group: str) -> None:
        if group in _SET_UP_GROUPS:
            self.set_up_changed_at = time.monotonic()
        elif group in self._groups.values():
            self.news.set()
