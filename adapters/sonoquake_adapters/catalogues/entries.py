"""An event of a catalogue, with the class that a person gave it."""

from dataclasses import dataclass

from sonoquake_schemas.records import Event

AUTOMATIC = "the class is sonoquake's own verdict, which no person has confirmed"


@dataclass(frozen=True)
class Entry:
    """`label` is empty if the catalogue gives no class. `cause` says why the event must not become an example."""

    event: Event
    label: str = ""
    cause: str = ""
