"""The files that the module needs in the host's folder of parameters, and the lines for the host's own files."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sonoquake_adapters.earthworm.commands import quoted
from sonoquake_adapters.earthworm.params import Params
from sonoquake_adapters.earthworm.settings import PROGRAM, command_name, module_entries
from sonoquake_adapters.resources import etc_path
from sonoquake_schemas.settings import Binding, Settings
from sonoquake_schemas.settings.describe import Entry, describe, section_of

_IN_FORCE = ("module", "in_ring", "out_ring", "event_ring", "heartbeat_s", "log_file")
"""These are written out, as every module's file has them."""
_REMARKS = {
    "instance": "Empty means sq, or the name of this file if that is not sonoquake.d.",
    "state_dir": "Empty means a folder with the name of this file in EW_DATA_DIR.",
    "inventory": "Local magnitudes need it, for the responses.",
    "agency": "That is EW_INSTALLATION without INST_.",
}


def module_name(name: str) -> str:
    return "MOD_" + "".join(letter if letter.isalnum() else "_" for letter in name.upper())


def command_file(name: str = PROGRAM) -> str:
    lines, section = [etc_path("earthworm", "header.d").read_text().rstrip()], None
    for entry in module_entries():
        if section != (section := entry.name.rpartition(".")[0]):
            about = section_of(Settings.model_fields[section].annotation).__doc__ if section else "General."
            lines += ["", f"# ==== {about}"]
        default = module_name(name) if entry.name == "earthworm.module" else entry.default
        lines += ["", *_described(entry), *_example(entry, "" if entry.name in _REMARKS else default)]
    return "\n".join([*lines, ""])


def _described(entry: Entry, indent: str = "# ", name: str = "") -> list[str]:
    parts = (
        name,
        entry.text,
        _REMARKS.get(entry.name),
        entry.unit and f"Unit: {entry.unit}.",
        entry.choices and f"One of {', '.join(map(str, entry.choices))}.",
        entry.type in (list, dict) and not name and "May be repeated.",
    )
    text = " ".join(part for part in parts if part)
    return textwrap.wrap(text, 110, initial_indent=indent, subsequent_indent=indent + "  " * bool(name))


def _example(entry: Entry, default: Any) -> Iterator[str]:
    mark = "" if entry.name.removeprefix("earthworm.") in _IN_FORCE else "#"
    if entry.name == "stations":
        for own in describe(Binding):
            yield from _described(own, "#   ", f"{command_name(own.name)}:")
        values = ["NET.STA SETTING VALUE"]
    elif entry.type is dict:
        values = [f"{quoted(name)} {_spelt(value)}" for name, value in default.items()] or ["NAME VALUE"]
    else:
        values = [_spelt(value) for value in (default or [""] if entry.type is list else [default])]
    yield from (f"{mark}{command_name(entry.name):<27} {value}" for value in values)


def _spelt(value: Any) -> str:
    if isinstance(value, bool | float):
        return f"{value:g}"
    return quoted("" if value is None else str(value))


def descriptor(module: str) -> str:
    return etc_path("earthworm", "sonoquake.desc").read_text().replace("MOD_SONOQUAKE", module)


def launcher() -> str:
    """startstop searches its own PATH, which seldom has our environment, so the whole path is given."""
    beside = Path(sys.executable).with_name(PROGRAM)
    return str(beside) if beside.is_file() else shutil.which(PROGRAM) or f"{sys.executable} -m {PROGRAM}"


def host_lines(params: Params, name: str, settings: Settings) -> dict[str, list[str]]:
    """For each of the host's files, the lines to add."""
    own, tables = settings.earthworm, []
    if own.module not in params.tables["Module"]:
        tables.append(f"Module   {own.module}  {params.free('Module')}")
    if own.quakeml_type and own.quakeml_type not in params.tables["Message"]:
        tables.append(f"Message  {own.quakeml_type}  {params.free('Message')}")
    return {
        "earthworm.d": tables,
        "startstop_unix.d": [f'Process          "{launcher()} {name}.d"', "Class/Priority    OTHER 0"],
        "statmgr.d": [f"Descriptor  {name}.desc"],
    }
