"""The XML from which scconfig shows our settings, and without which `update-config` drops a binding's."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from lxml import etree

from sonoquake_adapters.seiscomp.settings import module_entries
from sonoquake_schemas.scml.fields import PROGRAM
from sonoquake_schemas.settings import Binding, Settings
from sonoquake_schemas.settings.describe import Entry, describe, section_of

_TYPES = {bool: "boolean", int: "int", float: "double", str: "string", list: "list:string", dict: "list:string"}
_PATHS = {"state_dir": "directory", "inventory": "file", "velocity": "file", "templates": "file", "model": "file"}
# What these default to depends on the name of the module or alias.
_OWN_DEFAULTS = {
    "instance": "Empty means sq, or the name of an alias.",
    "state_dir": "Empty means @ROOTDIR@/var/lib/ and the module's name.",
}


def description() -> bytes:
    root = etree.Element("seiscomp")
    module = etree.SubElement(root, "module", name=PROGRAM, category="Processing")
    _describe(module, "Detects, picks, classifies and locates seismic events, or adds a class to the host's own.")
    _configuration(module, module_entries())
    binding = etree.SubElement(root, "binding", module=PROGRAM)
    _describe(binding, "The settings of one station. A global binding alone is enough for a station to be processed.")
    _configuration(binding, describe(Binding))
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _describe(element: Any, text: str) -> None:
    etree.SubElement(element, "description").text = text


def _configuration(parent: Any, entries: Iterable[Entry]) -> None:
    groups = {"": etree.SubElement(parent, "configuration")}

    def group(path: str) -> Any:
        if path not in groups:
            above, _, name = path.rpartition(".")
            groups[path] = etree.SubElement(group(above), "group", name=name)
            if section := None if above else section_of(Settings.model_fields[name].annotation):
                _describe(groups[path], section.__doc__ or "")
        return groups[path]

    for entry in entries:
        above, _, name = entry.name.rpartition(".")
        attributes = {
            "name": name,
            "type": _PATHS.get(entry.name) or _TYPES[entry.type],
            "default": "" if entry.name in _OWN_DEFAULTS else _default(entry.default),
            "unit": entry.unit,
            "values": ",".join(map(str, entry.choices)),
        }
        element = etree.SubElement(group(above), "parameter", {key: text for key, text in attributes.items() if text})
        more = "Write it as a list of name:value." if entry.type is dict else _OWN_DEFAULTS.get(entry.name, "")
        _describe(element, f"{entry.text} {more}".strip())


def _default(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}:{item}" for name, item in value.items())
    if isinstance(value, list):
        return ",".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
