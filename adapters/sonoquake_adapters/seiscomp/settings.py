"""Our settings, from the host's configuration and bindings.

A setting has the same dotted name here as anywhere. A table, such as `class_types`, is a list of `name:value`.
"""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sonoquake_adapters.resources import etc_path
from sonoquake_adapters.seiscomp.bindings import HostBinding, best_streams
from sonoquake_adapters.seiscomp.cfg import Config
from sonoquake_adapters.seiscomp.installation import Installation, author_of
from sonoquake_adapters.seiscomp.link import GROUPS
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.scml.fields import PROGRAM
from sonoquake_schemas.scml.results import place_from
from sonoquake_schemas.scml.types import HOST_TYPES, spelt_type
from sonoquake_schemas.settings import Binding, Settings
from sonoquake_schemas.settings.describe import Entry, describe
from sonoquake_schemas.settings.reader import PATH_SETTINGS, settings_from
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.tables import read_table

CLASS_TABLES = ("volcano", "regional")
_NOT_HERE = ("stations", "author", "earthworm")


def host_defaults() -> Config:
    """Where a module differs from the command line. These hold even under `--config-file`."""
    defaults = Config()
    defaults.read(etc_path("seiscomp", "defaults.cfg"))
    return defaults


def module_entries() -> list[Entry]:
    """The settings of the module. The host itself declares `author`, and bindings take the place of `stations`."""
    defaults = host_defaults()
    entries = (entry for entry in describe(Settings) if entry.name.partition(".")[0] not in _NOT_HERE)
    return [entry._replace(default=defaults.text(entry.name) or entry.default) for entry in entries]


def module_settings(host: Installation, module: str, config: Config) -> Settings:
    """The settings without those of the stations."""
    values: dict[str, Any] = {
        "instance": "sq" if module == PROGRAM else module,
        "agency": config.text("agencyID"),
        "author": author_of(config, module),
        "state_dir": str(host.root / "var" / "lib" / module),
    }
    for entry in module_entries():
        given = config.get(entry.name) or host_defaults().get(entry.name)
        if given and any(given.values):
            value = _value(entry, given.values, given.place)
            value = host.resolve(value) if isinstance(value, str) else value
            if entry.name in PATH_SETTINGS and ", line " in given.place and "://" not in value:
                # `seiscomp start` runs a module in the root, and the commands must find the same file.
                value = str(host.root / value)
            if entry.name == "class_types":
                value = {name: _type(kind, given.place) for name, kind in value.items()}
            settings_from({entry.name: value}, given.place)
            values[entry.name] = value
    if table := values.get("seiscomp.class_table"):
        values["class_types"] = read_class_table(table) | values.get("class_types", {})
    settings = settings_from(values, f"The configuration of {module}")
    for place in settings.seiscomp.class_places.values():
        place_from(place)
    if unknown := settings.seiscomp.groups.keys() - set(GROUPS):
        raise InputError(f"{config['seiscomp.groups'].place}: {min(unknown)} is not one of {', '.join(GROUPS)}.")
    return settings


def with_bindings(
    settings: Settings, bindings: Mapping[str, HostBinding], stations: Stations
) -> tuple[Settings, list[str]]:
    """Only bound stations are processed; where none is bound, all are. Also returns what was wrong with any binding."""
    best = best_streams(stations)
    entries = describe(Binding)
    chosen, problems = {}, []
    for name, binding in (bindings or dict.fromkeys(best, HostBinding(True, {}))).items():
        source = f"The binding of {name}"
        given = [(entry, binding.parameters[entry.name]) for entry in entries if binding.parameters.get(entry.name)]
        try:
            values = {"stream": binding.stream or best.get(name, "")}
            values |= {entry.name: _value(entry, text.split(","), source) for entry, text in given}
            checked = settings_from({"stations": {name: values}}, source).stations[name]
            chosen[name] = checked.model_copy(update={"enabled": checked.enabled and binding.enabled})
        except InputError as error:
            problems.append(str(error))
    if chosen or problems:
        chosen["*"] = Binding(enabled=False)
    return settings.model_copy(update={"stations": chosen}), problems


def stream_patterns(settings: Settings) -> list[str]:
    """The channels of the enabled stations, as NET.STA.LOC.CHA with wildcards."""
    patterns = []
    for name, binding in settings.stations.items():
        if binding.enabled:
            location, dot, channel = binding.stream.rpartition(".")
            patterns.append(f"{name}.{location if dot else '*'}.{channel or '*'}")
    return patterns


def misspelt(config: Config, module: str) -> list[str]:
    """A module's file may hold any of the host's global parameters, so only near misses of ours can be told."""
    ours = [entry.name for entry in module_entries()]
    found = []
    for name, given in config.items():
        is_own_file = Path(given.place.rpartition(",")[0]).stem == module
        if is_own_file and name not in (*ours, "agencyID") and (close := difflib.get_close_matches(name, ours, 1, 0.8)):
            found.append(f"{given.place}: there is no setting {name}; did you mean {close[0]}?")
    return found


def read_class_table(name: str) -> dict[str, str]:
    """One that ships with us, or a file with the columns `class` and `type`."""
    path = etc_path("classes", f"{name}.csv") if name in CLASS_TABLES else Path(name)
    if not path.is_file():
        raise InputError(f"The class table {name} is neither a file nor one of {', '.join(CLASS_TABLES)}.")
    rows = read_table(path, ("class", "type"))
    return {row.name("class"): _type(row["type"], f"{path}, line {row.line}") for row in rows if row["type"]}


def _type(text: str, place: str) -> str:
    if kind := spelt_type(text):
        return kind
    close = difflib.get_close_matches(text, HOST_TYPES, 1)
    raise InputError(f"{place}: {text!r} is not an event type{f'; did you mean {close[0]!r}?' if close else '.'}")


def _value(entry: Entry, texts: Sequence[str], place: str) -> Any:
    items = [text.strip() for text in texts if text.strip()]
    if entry.type is list:
        return items
    if entry.type is not dict:
        return ",".join(items)
    pairs = [item.rpartition(":") for item in items]
    if not all(name for name, _, _ in pairs):
        raise InputError(f"{place}: {entry.name} must be a list of name:value.")
    return {name.strip(): value.strip() for name, _, value in pairs}
