"""Our settings as the commands of `sonoquake.d`.

A command is the setting's name in the host's style: `network.min_stations` is `Network.MinStations`, and those of
the section `earthworm` go without the section. A list is a command for each item, and a table one for each name.
"""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from sonoquake_adapters.earthworm.commands import Command
from sonoquake_adapters.earthworm.links import Address
from sonoquake_adapters.earthworm.params import Params
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.settings.describe import Entry, describe
from sonoquake_schemas.settings.reader import PATH_SETTINGS, settings_from
from sonoquake_schemas.text import excerpt

PROGRAM = "sonoquake"
_OWN = "earthworm."
_SPELLINGS = {
    "earthworm.module": "MyModuleId",
    "earthworm.heartbeat_s": "HeartbeatInt",
    "earthworm.accept_scnl": "AcceptSCNL",
    "earthworm.block_scnl": "BlockSCNL",
    "earthworm.site_file": "site_file",
    "earthworm.lay": "lay",
    "earthworm.quakeml_type": "QuakeMLType",
    "earthworm.quakeml_dir": "QuakeMLDir",
}
_SYNONYMS = {"mymodid": "earthworm.module", "psratio": "vp_vs"}
_OF_OTHERS = ("restartlength", "maxgap", "nocoda", "nocodahorizontal", "pickindexdir", "maxsite")
"""Commands of pick_ew and binder_ew that mean nothing here, so that their files can be included as they are."""
_PATHS = (*PATH_SETTINGS, "network.knowledge", "earthworm.sta_file")
_PATH_ENDINGS = ("site_file", "crust_file", "_dir")
_FORMS = {
    **dict.fromkeys(
        ("get_logo", "get_picks_from", "get_events_from"), (r"\S+ \S+( \S+)?", "an installation and a module")
    ),
    **dict.fromkeys(("accept_scnl", "block_scnl"), (r"([^\s.]+ ){3}[^\s.]+", "station, channel, network and location")),
    "lay": (r"-?(\d+\.?\d*|\.\d+) (\d+\.?\d*|\.\d+)", "a depth and a speed"),
    "class_letters": (r".+ [!-~]", "a class and one letter"),
}


def module_entries() -> list[Entry]:
    """The host's own come first."""
    entries = [entry for entry in describe(Settings) if not entry.name.startswith("seiscomp.")]
    return sorted(entries, key=lambda entry: not entry.name.startswith(_OWN))


def command_name(setting: str) -> str:
    return _SPELLINGS.get(setting) or setting.removeprefix(_OWN).title().replace("_", "")


def _plain(name: str) -> str:
    return name.replace("_", "").casefold()


@cache
def _by_command() -> dict[str, Entry]:
    entries = {entry.name: entry for entry in module_entries()}
    spelt = {_plain(form): entry for name, entry in entries.items() for form in (name, command_name(name))}
    return spelt | {synonym: entries[name] for synonym, name in _SYNONYMS.items()}


def module_settings(params: Params, path: Path) -> Settings:
    """The name of the file, less `.d`, names the instance and its state folder unless they are set."""
    name, data = path.stem, os.environ.get("EW_DATA_DIR")
    values: dict[str, Any] = {
        "instance": "sq" if name == PROGRAM else re.sub(r"[^\w.-]", "_", name)[:24],
        "agency": os.environ.get("EW_INSTALLATION", "").removeprefix("INST_"),
        "state_dir": str(params.folder / data / name if data else params.folder / f"{name}_state"),
    }
    return settings_from(values | values_of(params.commands(path, strict=True), params.folder), str(path))


def values_of(commands: Iterable[Command], folder: Path) -> dict[str, Any]:
    """Of a setting that is given twice, the later counts. Paths are relative to `folder`."""
    values: dict[str, Any] = {}
    for command in commands:
        if _plain(command.name) in _OF_OTHERS:
            continue
        entry = _entry(command)
        name, value = _assignment(entry, command, folder)
        settings_from({name: value}, command.place)
        if entry.type is list:
            values.setdefault(name, []).extend(value)
        elif entry.name == "stations":
            _merge(values.setdefault(name, {}), value)
        else:
            values[name] = values.get(name, {}) | value if entry.type is dict else value
    return values


def _entry(command: Command) -> Entry:
    if entry := _by_command().get(_plain(command.name)):
        return entry
    names = {
        _plain(shown.rpartition(".")[2]): shown for shown in (command_name(e.name) for e in module_entries()[::-1])
    }
    close = difflib.get_close_matches(_plain(command.name.rpartition(".")[2])[:100], names, 1)
    raise command.error(
        f"there is no command {excerpt(command.name)}{f'; did you mean {names[close[0]]}?' if close else ''}"
    )


def _assignment(entry: Entry, command: Command, folder: Path) -> tuple[str, Any]:
    words, text, own = command.values, " ".join(command.values), entry.name.removeprefix(_OWN)
    if not words:
        raise command.error(f'{command.name} needs a value; write "" for none')
    if own in _FORMS and not re.fullmatch(_FORMS[own][0], text, re.ASCII):
        raise command.error(f"{command.name} takes {_FORMS[own][1]}")
    if own.endswith("_server") and text:
        try:
            Address.parse(text)
        except InputError as error:
            raise command.error(str(error).rstrip(".")) from None
    if entry.name == "stations":
        if len(words) not in (3, 4):
            raise command.error(f"{command.name} takes NET.STA, a setting of that station and its value")
        return entry.name, {words[0]: {words[1]: words[2] if len(words) == 3 else {words[2]: words[3]}}}
    if entry.type is dict:
        if len(words) < 2:
            raise command.error(f"{command.name} takes a name and a value")
        return entry.name, {words[0]: " ".join(words[1:])}
    if text and (entry.name in _PATHS or entry.name.endswith(_PATH_ENDINGS)) and "://" not in text:
        text = str(folder / os.path.expanduser(text))
    if entry.type is list:
        return entry.name, [item for item in ([text] if entry.name.startswith(_OWN) else words) if item]
    return entry.name, text


def _merge(into: dict[str, Any], more: dict[str, Any]) -> None:
    for name, value in more.items():
        if isinstance(value, dict) and isinstance(into.get(name), dict):
            _merge(into[name], value)
        else:
            into[name] = value
