"""What people have decided about an event, told apart from what programs have set."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase

from sonoquake_adapters.seiscomp.catalogue import HostEvent, Note
from sonoquake_schemas.scml.fields import PROGRAM
from sonoquake_schemas.scml.results import ANALYST_CLASS
from sonoquake_schemas.scml.types import NOT_EXISTING, classes_of
from sonoquake_schemas.settings import Settings


def is_analyst(note: Note, automatic_authors: Sequence[str]) -> bool:
    return not any(fnmatchcase(note.author, pattern) for pattern in (f"{PROGRAM}*", *automatic_authors))


def analyst_class(event: HostEvent, automatic_authors: Sequence[str]) -> Note | None:
    """The newest class comment, on the event or any of its origins."""
    holders = [event.comments, *(origin.comments for origin in event.origins)]
    notes = [comments[ANALYST_CLASS] for comments in holders if ANALYST_CLASS in comments]
    valid = (note for note in notes if note.text.strip() and is_analyst(note, automatic_authors))
    return max(valid, key=lambda note: note.number, default=None)


def analyst_type(event: HostEvent, automatic_authors: Sequence[str]) -> Note | None:
    """The newest journal entry in which a person set the type, or took it away."""
    notes = (note for note in reversed(event.journal) if note.action == "EvType")
    return next((note for note in notes if is_analyst(note, automatic_authors)), None)


def label_of(event: HostEvent, settings: Settings) -> tuple[str, Note | None, str]:
    """The class that a person gave, the comment or entry that gave it, and, if there is no class, the cause."""
    automatic = settings.seiscomp.automatic_authors
    note, typed = analyst_class(event, automatic), analyst_type(event, automatic)
    if note and not (typed and typed.text == NOT_EXISTING and typed.number > note.number):
        return note.text.strip(), note, ""
    if not (typed and typed.text):
        return "", None, "no analyst has set a class or type"
    classes = classes_of(typed.text, settings)
    if len(classes) == 1:
        return classes[0], typed, ""
    if classes:
        return "", typed, f"the type {typed.text!r} could be {' or '.join(classes)}, so an analyst must name the class"
    return "", typed, f"the type {typed.text!r} is no class; add it to class_types to learn it"
