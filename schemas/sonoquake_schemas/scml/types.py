"""Between the user's classes and SeisComP's event types, which are more than QuakeML's."""

from __future__ import annotations

from sonoquake_schemas.classtypes import QUAKEML_TYPES, quakeml_type
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.settings import Settings

NOT_EXISTING = "not existing"

_VOLCANIC = ("long-period", "very-long-period", "hybrid", "rockfall", "tremor")
HOST_TYPES = (
    *(kind for kind in QUAKEML_TYPES if kind != "other event"),
    *(f"volcanic {kind}" for kind in _VOLCANIC),
    *("volcano-tectonic", "pyroclastic flow", "lahar", "induced earthquake", "outside of network interest"),
    *("not locatable", "duplicate", "other", "meteor impact", "atmospheric meteor explosion", "submarine landslide"),
    *("calving", "frost quake", "tremor pulse", "artillery strike", "bomb detonation", "moving aircraft"),
    *("rocket", "rocket launch", "rocket impact"),
)
# These say what became of an event, and nothing of its waveform.
_NOT_CLASSES = (NOT_EXISTING, "not locatable", "not reported", "duplicate", "other")


def _letters(name: str) -> str:
    """A configuration file drops the blanks of an unquoted value."""
    return "".join(filter(str.isalnum, name.casefold()))


_SPELLINGS = {_letters(kind): kind for kind in HOST_TYPES} | {"otherevent": "other"}


def spelt_type(name: str) -> str:
    """The host's type of this name, or an empty text."""
    return _SPELLINGS.get(_letters(name)) or quakeml_type(name)


def type_of_class(label: str, settings: Settings) -> str:
    """The table wins over the class's own name."""
    table = settings.class_types
    alike = (kind for name, kind in table.items() if name.casefold() == label.casefold())
    return "" if label == UNKNOWN else spelt_type(table[label] if label in table else next(alike, label))


def host_type(verdict: Verdict | None, settings: Settings) -> str:
    """Empty where the verdict is unsure, unknown or of a class without a type."""
    is_sure = verdict is not None and verdict.probability >= settings.min_probability
    return type_of_class(verdict.label, settings) if verdict and is_sure else ""


def classes_of(kind: str, settings: Settings) -> list[str]:
    """The classes that have this type. A type that is not in the table is a class of its own name."""
    named = [name for name, given in settings.class_types.items() if kind and spelt_type(given) == kind]
    is_free = kind and kind not in _NOT_CLASSES and type_of_class(kind, settings) == kind
    return named or ([kind] if is_free else [])
