"""The events of QuakeML and SCML files, which differ mainly in where picks and origins stand.

ObsPy refuses SeisComP's volcanic types, which are the classes that matter most here.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from pathlib import Path
from typing import Any

from lxml import etree

from sonoquake_adapters.catalogues.entries import AUTOMATIC, Entry
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.quakeml import NAMESPACE
from sonoquake_schemas.records import Event, Magnitude, Origin, Pick
from sonoquake_schemas.scml.fields import PROGRAM
from sonoquake_schemas.scml.results import ANALYST_CLASS
from sonoquake_schemas.scml.types import NOT_EXISTING, classes_of, spelt_type
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.times import parse_time
from sonoquake_schemas.xmltext import closed_elements

_CODES = ("networkCode", "stationCode", "locationCode", "channelCode")


def read_xml(path: Path, settings: Settings) -> list[Entry]:
    with path.open("rb") as file:
        (root,) = deque(closed_elements(file, path), maxlen=1)
    kind = etree.QName(root).localname
    if kind not in ("quakeml", "seiscomp"):
        raise InputError(f"{path} is XML, but neither QuakeML nor SCML.")
    document = _Document(root, 1e-3 if kind == "quakeml" else 1.0, settings)
    entries = []
    for element in root.iterfind("*/{*}event"):
        try:
            if event := document.event(element):
                entries.append(Entry(event, *document.label(element)))
        except ValueError as error:
            raise InputError(f"{path}, line {element.sourceline}: {str(error).rstrip('.')}.") from None
    return entries


def _text(element: Any, path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/"))) or "").strip()


def _number(element: Any, path: str) -> float | None:
    number = float(_text(element, path) or "nan")
    return number if math.isfinite(number) else None


class _Document:
    def __init__(self, root: Any, km_per_unit: float, settings: Settings) -> None:
        self._km_per_unit, self._settings = km_per_unit, settings
        self._by_id = {one.get("publicID"): one for one in root.iter("{*}pick", "{*}origin", "{*}magnitude")}
        self._by_id.pop(None, None)
        self._typists: dict[str, str] = defaultdict(str)
        for entry in root.iterfind("{*}Journaling/{*}entry"):
            if _text(entry, "action") == "EvType":
                self._typists[_text(entry, "objectID")] = _text(entry, "sender")

    def event(self, element: Any) -> Event | None:
        """None for an event with neither an origin nor a pick, since it has no time."""
        origins = self._origins(element)
        arrivals: list[Any] = next((found for origin in origins if (found := origin.findall("{*}arrival"))), [])
        used = [(self._by_id.get(_text(arrival, "pickID")), _text(arrival, "phase")) for arrival in arrivals]
        listed = used or [(pick, "") for pick in element.iterfind("{*}pick")]
        picks = tuple(_pick(pick, phase) for pick, phase in listed if pick is not None)
        if not (origins or picks):
            return None
        time = parse_time(_text(origins[0], "time/value")) if origins else min(pick.time for pick in picks)
        size = self._by_id.get(_text(element, "preferredMagnitudeID"), element.find("{*}magnitude"))
        value = None if size is None else _number(size, "mag/value") or _number(size, "magnitude/value")
        magnitude = None if value is None else Magnitude(_text(size, "type"), value)
        name = element.get("publicID", f"line-{element.sourceline}").removeprefix("smi:local/")
        return Event(name, time, picks, self._place(origins[0], time) if origins else None, magnitude)

    def label(self, element: Any) -> tuple[str, str]:
        """The class, or why the event is no example. A class comment wins over the type."""
        holders = [element, *self._origins(element)]
        comments = [comment for holder in holders for comment in holder.iterfind("{*}comment")]
        names = [comment.get("id") or _text(comment, "id") for comment in comments]
        kind = _text(element, "type")
        if kind == NOT_EXISTING:
            return "", "the event does not exist"
        for name, comment in zip(names, comments, strict=True):
            if name.endswith(ANALYST_CLASS) and _text(comment, "text"):
                return _text(comment, "text"), ""
        if own_class := (element.findtext(f"{{{NAMESPACE}}}class") or "").strip():
            return (own_class, "") if element.findtext(f"{{{NAMESPACE}}}status") == "reviewed" else ("", AUTOMATIC)
        typist = self._typists[element.get("publicID")]
        classed = any(name.endswith((":verdict", "/model_id")) for name in names)
        if kind and (
            typist.startswith(PROGRAM) or (classed and not typist and _text(element, "typeCertainty") != "known")
        ):
            return "", AUTOMATIC
        classes = classes_of(spelt_type(kind), self._settings)
        if len(classes) > 1:
            return "", f"the type {kind!r} could be {' or '.join(classes)}"
        return classes[0] if classes else kind * (not spelt_type(kind)), ""

    def _origins(self, element: Any) -> list[Any]:
        """The preferred one first, then the newest."""
        names = [(reference.text or "").strip() for reference in element.iterfind("{*}originReference")]
        found = [*element.iterfind("{*}origin"), *map(self._by_id.get, [*names, _text(element, "preferredOriginID")])]
        return [origin for origin in reversed(found) if origin is not None]

    def _place(self, origin: Any, time: float) -> Origin | None:
        latitude, longitude, depth = (_number(origin, f"{name}/value") for name in ("latitude", "longitude", "depth"))
        if latitude is None or longitude is None:
            return None
        return Origin("", time, latitude, longitude, None if depth is None else depth * self._km_per_unit)


def _pick(element: Any, phase: str) -> Pick:
    stream = element.find("{*}waveformID")
    seed_id = clean_seed_id(*("" if stream is None else stream.get(code, "") for code in _CODES))
    return Pick("", seed_id, phase or _text(element, "phaseHint") or "P", parse_time(_text(element, "time/value")))
