"""Each event's QuakeML, under the number by which the host knows it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sonoquake_adapters.earthworm.ledger import Ledger
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.quakeml import quakeml_bytes
from sonoquake_schemas.records import Change, Event
from sonoquake_schemas.settings import Settings


def event_document(change: Change, event: Event, settings: Settings, ledger: Ledger) -> tuple[str, bytes]:
    """The event's ID in the host, and its QuakeML."""
    name = event.host_id or str(ledger.number("event", event.id, settings.earthworm.first_event_id))
    if change.action in ("merge", "retract"):
        fate = f"It is part of {change.into}." if change.into else "It was retracted."
        event = replace(event, event_type="not existing", reasoning=(*event.reasoning, fate))
    return name, quakeml_bytes([replace(event, host_id=name)], settings)


class FileSink:
    """A sink of its own, so that a folder that cannot be written holds back no pick."""

    name = "quakeml"

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        self._settings, self._ledger = settings, ledger
        self._folder = Path(settings.earthworm.quakeml_dir or Path(settings.state_dir) / "quakeml")

    def deliver(self, changes: Sequence[Change]) -> None:
        newest = {change.item.id: (change, change.item) for change in changes if isinstance(change.item, Event)}
        for change, event in newest.values():
            name, document = event_document(change, event, self._settings, self._ledger)
            write_atomic(self._folder / f"{name.replace('/', '_')}.xml", document)

    def close(self) -> None:
        """Nothing is held open."""
