"""From the user's class names to the event types of QuakeML 1.2."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sonoquake_schemas.records import UNKNOWN, Verdict

if TYPE_CHECKING:
    from sonoquake_schemas.settings import Settings

QUAKEML_TYPES = (
    *("not existing", "not reported", "earthquake", "anthropogenic event", "collapse", "cavity collapse"),
    *("mine collapse", "building collapse", "explosion", "accidental explosion", "chemical explosion"),
    *("controlled explosion", "experimental explosion", "industrial explosion", "mining explosion", "quarry blast"),
    *("road cut", "blasting levee", "nuclear explosion", "induced or triggered event", "rock burst"),
    *("reservoir loading", "fluid injection", "fluid extraction", "crash", "plane crash", "train crash", "boat crash"),
    *("other event", "atmospheric event", "sonic boom", "sonic blast", "acoustic noise", "thunder", "avalanche"),
    *("snow avalanche", "debris avalanche", "hydroacoustic event", "ice quake", "slide", "landslide", "rockslide"),
    *("meteorite", "volcanic eruption"),
)

# The types that only SeisComP has, each with the nearest in QuakeML.
_HOST_TYPES = {
    "induced earthquake": "induced or triggered event",
    "volcano-tectonic": "earthquake",
    "outside of network interest": "other event",
    "meteor impact": "meteorite",
    "atmospheric meteor explosion": "meteorite",
    "rockfall": "rockslide",
    "submarine landslide": "landslide",
    "calving": "ice quake",
    "frost quake": "ice quake",
    "pyroclastic flow": "volcanic eruption",
    "artillery strike": "explosion",
    "bomb detonation": "explosion",
    **dict.fromkeys(("rocket", "rocket launch", "rocket impact", "moving aircraft"), "anthropogenic event"),
    **dict.fromkeys(("volcanic long-period", "volcanic very-long-period", "volcanic hybrid"), "other event"),
    **dict.fromkeys(("volcanic tremor", "tremor pulse", "lahar", "not locatable", "duplicate", "other"), "other event"),
    "volcanic rockfall": "rockslide",
}


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


_BY_PLAIN_NAME = {_plain(name): kind for name, kind in ({kind: kind for kind in QUAKEML_TYPES} | _HOST_TYPES).items()}


def quakeml_type(name: str) -> str:
    """The valid type that a type or a class name stands for, or an empty text."""
    return _BY_PLAIN_NAME.get(_plain(name), "")


def class_type(label: str, class_types: Mapping[str, str]) -> str:
    """The valid type of a class, or an empty text. The table wins over the class's own name."""
    if label == UNKNOWN:
        return ""
    alike = (kind for name, kind in class_types.items() if _plain(name) == _plain(label))
    return quakeml_type(class_types[label] if label in class_types else next(alike, label))


def event_type(verdict: Verdict | None, settings: Settings) -> str:
    """A valid type, or an empty text where the verdict is unsure, unknown or of a class without a type."""
    if verdict is None or verdict.probability < settings.min_probability:
        return ""
    return class_type(verdict.label, settings.class_types)


def check_class_types(class_types: Mapping[str, str]) -> dict[str, str]:
    """What is wrong, for each class whose type neither QuakeML nor SeisComP has. An empty type means none."""
    faults = {}
    for name, kind in class_types.items():
        if kind and not quakeml_type(kind):
            close = difflib.get_close_matches(kind.lower()[:100], [*QUAKEML_TYPES, *_HOST_TYPES], 1, 0.5)
            hint = f"; did you mean {close[0]!r}?" if close else "; use one such as 'earthquake' or 'other event'"
            faults[name] = f"{kind[:60]!r}, given for the class {name[:60]!r}, is not an event type{hint}"
    return faults
