"""Objects of SeisComP's data model, flat, and their XML.

A field is named by its path, such as `time.value`, and an attribute starts with `@`. The host's database names
its columns after the same paths, so one form serves messages, files and rows.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lxml import etree

from sonoquake_schemas.errors import InputError

Schema = tuple[int, int]
Operation = Literal["add", "update"]

SCHEMA: Schema = (0, 13)
"""What we write: the schema of SeisComP 6, which 7 reads too, and the first with volcanic event types."""
EVENT_PARAMETERS = "EventParameters"
JOURNALING = "Journaling"

_NAMESPACE = "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/{}.{}"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# What tells apart the children of one parent that have no public ID.
INDEXES = {"Comment": "id", "Arrival": "pickID", "StationMagnitudeContribution": "stationMagnitudeID"}
_CHILD_ORDER = (
    *("pick", "amplitude", "comment", "compositeTime", "arrival", "stationMagnitude", "magnitude"),
    *("stationMagnitudeContribution", "reading", "origin", "originReference", "focalMechanism"),
    *("focalMechanismReference", "event"),
)


@dataclass(frozen=True, slots=True)
class Node:
    """One object without its children. `fields` are in the schema's order."""

    kind: str
    parent: str
    fields: Mapping[str, str]

    @classmethod
    def of(cls, kind: str, parent: str, fields: Mapping[str, object]) -> Node:
        """Leaves out the fields that are None."""
        return cls(kind, parent, {path: _text(value) for path, value in fields.items() if value is not None})

    @property
    def id(self) -> str:
        return self.fields.get("@publicID", "")

    @property
    def key(self) -> tuple[str, str, str]:
        """What the host allows only once."""
        return (
            (self.kind, self.parent, self.fields[INDEXES[self.kind]])
            if self.kind in INDEXES
            else (self.kind, "", self.id)
        )


def column(path: str) -> str:
    """The database column of a field."""
    return path.replace("@", "").replace(".", "_")


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.9g}" if isinstance(value, float) else _NOT_XML.sub("\ufffd", str(value))


def _root(schema: Schema) -> Any:
    namespace = _NAMESPACE.format(*schema)
    return etree.Element(f"{{{namespace}}}seiscomp", {"version": "{}.{}".format(*schema)}, {None: namespace})  # type: ignore[dict-item]


def _child(parent: Any, name: str) -> Any:
    return etree.SubElement(parent, etree.QName(etree.QName(parent).namespace, name))


def _fill(element: Any, fields: Mapping[str, str]) -> None:
    made = {"": element}

    def at(path: str) -> Any:
        if path not in made:
            above, _, name = path.rpartition(".")
            made[path] = _child(at(above), name)
        return made[path]

    for path, text in fields.items():
        above, _, name = path.rpartition(".")
        if name.startswith("@"):
            at(above).set(name[1:], text)
        else:
            at(path).text = text


def notifier_message(notifiers: Iterable[tuple[Operation, Node]], schema: Schema = SCHEMA) -> bytes:
    """A message for scmaster. Parents must come before their children, and `schema` must not exceed the host's."""
    root = _root(schema)
    message = _child(root, "notifier_message")
    for operation, node in notifiers:
        notifier = _child(message, "notifier")
        _fill(notifier, {"@parentID": node.parent, "@operation": operation})
        _fill(_child(notifier, node.kind), node.fields)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8")


def document(nodes: Iterable[Node], onto: Path | None = None) -> bytes:
    """An SCML file of these objects, alone or added to those of another file, whose like objects they replace."""
    root = parse(onto) if onto else _root(SCHEMA)
    top = root.find(f"{{*}}{EVENT_PARAMETERS}")
    parents = {element.get("publicID"): element for element in root.iterfind(".//*[@publicID]")}
    parents[EVENT_PARAMETERS] = _child(root, EVENT_PARAMETERS) if top is None else top
    for node in {node.key: node for node in nodes}.values():
        parent = parents[node.parent]
        name = node.kind[0].lower() + node.kind[1:]
        if node.kind == "Comment":
            for old in parent.findall("{*}comment"):
                if old.findtext("{*}id") == node.fields["id"]:
                    parent.remove(old)
        parents[node.id] = _child(parent, name)
        _fill(parents[node.id], node.fields)
    for parent in parents.values():
        parent[:] = sorted(parent, key=_rank)
    etree.indent(root)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8") + b"\n"


def _rank(element: Any) -> int:
    name = etree.QName(element).localname
    is_value = name in ("magnitude", "amplitude") and element.get("publicID") is None
    return _CHILD_ORDER.index(name) if name in _CHILD_ORDER and not is_value else -1


def parse(path: Path) -> Any:
    """The root of an SCML file of any version. Entities are not resolved."""
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        with path.open("rb") as file:
            root = etree.parse(file, parser).getroot()
    except etree.XMLSyntaxError as error:
        raise InputError(f"{path} is not XML: {error.msg}.") from None
    if etree.QName(root).localname != "seiscomp":
        raise InputError(f"{path} is not SCML; the host's import_inv and sccnv convert other formats.")
    etree.strip_elements(root, etree.Entity, with_tail=False)
    return root


def flatten(element: Any, is_object: Any, above: str = "") -> Iterator[tuple[str, str]]:
    """An element's fields, without the children for which `is_object` holds."""
    for name, text in element.items():
        yield f"{above}@{name}", text
    for child in element:
        if not is_object(child):
            path = above + etree.QName(child).localname
            if not len(child) and not child.attrib:
                yield path, child.text or ""
            yield from flatten(child, is_object, f"{path}.")
