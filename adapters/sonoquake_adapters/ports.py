"""What a host is to the service: a few small ports. A host implements those that it has."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from sonoquake_schemas.records import Change, Event, Pick, Review
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer, Stations
from sonoquake_schemas.waveforms import Packet


class Feed(Protocol):
    """Waveforms as they come."""

    def start(self, position: Any, since: float | None) -> None:
        """Begin; after a restart, at a stored `position`, or failing that at the data time `since`."""

    def poll(self, timeout_s: float) -> list[Packet] | None:
        """All that has come, waiting at most `timeout_s` for the first. None at the end. It reconnects by itself."""

    def position(self, since: float) -> Any:
        """JSON from which `start` delivers again all data from `since` on; `since` lies at most 20 minutes back."""

    def close(self) -> None: ...


class Fetch(Protocol):
    """Waveforms of the past."""

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        """What there is of the channels, which may hold `?` and `*`. Raises OSError when the source is away."""


@dataclass(frozen=True)
class Setup:
    """The settings and metadata in force."""

    settings: Settings
    stations: Stations = field(default_factory=Stations)
    layers: tuple[Layer, ...] = ()


class Metadata(Protocol):
    def reload(self) -> Setup | None:
        """The new set-up if it has changed, else None. Called every few seconds, so it must be cheap."""


class HostEvents(Protocol):
    """What the host and its analysts have made."""

    def poll(self) -> list[Pick | Event | Review]:
        """What is new or changed, without waiting. An event is whole, with its picks and `host_id`."""


class Sink(Protocol):
    """Where results go. Each sink is called from a thread of its own, so it may wait for its host."""

    name: str

    def deliver(self, changes: Sequence[Change]) -> None:
        """Return once the changes are safe, or raise to get them again later. They may come twice after a kill."""

    def close(self) -> None: ...


@dataclass
class Host:
    """The ports of one host."""

    feed: Feed | None = None
    fetch: Fetch | None = None
    metadata: Metadata | None = None
    events: HostEvents | None = None
    sinks: Sequence[Sink] = ()
    replay: bool = False
    """The feed plays old data on purpose: it raises alerts as if it were live, which backfill does not."""
