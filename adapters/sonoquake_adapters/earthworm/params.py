"""The host's folder of parameters, and the numbers that its tables give to rings, modules, types and installations."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from sonoquake_adapters.earthworm.commands import Command, read_commands
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.text import excerpt

Kind = Literal["Ring", "Module", "Message", "Installation"]
_TABLES = ("earthworm_global.d", "earthworm.d")
_LARGEST = {"Ring": 2**31 - 1, "Module": 255, "Message": 255, "Installation": 255}


@dataclass(frozen=True)
class Params:
    folder: Path
    variables: dict[str, str]
    tables: dict[str, dict[str, int]]

    @classmethod
    def find(cls, folder: Path | None = None) -> Params:
        """Of `folder`, or else of EW_PARAMS."""
        if folder is None and not os.environ.get("EW_PARAMS"):
            raise InputError("EW_PARAMS is not set; source Earthworm's environment file first.")
        folder = Path(os.path.abspath(folder or os.environ["EW_PARAMS"]))
        variables = os.environ | _common_variables(folder)
        tables: dict[str, dict[str, int]] = {kind: {} for kind in _LARGEST}
        for name in _TABLES:
            for command in read_commands(folder / name, folder, variables, strict=False):
                if command.name in tables:
                    number = _number(command)
                    tables[command.name].setdefault(command.values[0], number)
        return cls(folder, variables, tables)

    def commands(self, name: str | Path, strict: bool = False) -> list[Command]:
        return read_commands(self.folder / name, self.folder, self.variables, strict)

    def number(self, kind: Kind, name: str) -> int:
        if name not in self.tables[kind]:
            table = self.folder / _TABLES[kind != "Installation"]
            hint = "" if kind == "Installation" else f"; add the line `{kind} {name[:40]} {self.free(kind)}`"
            raise InputError(f"{table} has no {kind.lower()} {excerpt(name)}{hint}.")
        return self.tables[kind][name]

    def free(self, kind: Kind) -> int:
        """A number that is not taken, among those for local use."""
        taken = set(self.tables[kind].values())
        numbers = range(1000, 100_000, 5) if kind == "Ring" else (*range(200, 256), *range(199, 99, -1))
        return next((number for number in numbers if number not in taken), 255)

    @property
    def installation(self) -> int:
        if not os.environ.get("EW_INSTALLATION"):
            raise InputError("EW_INSTALLATION is not set; source Earthworm's environment file first.")
        return self.number("Installation", os.environ["EW_INSTALLATION"])


def _common_variables(folder: Path) -> dict[str, str]:
    """They win over the environment, and the first of a name counts."""
    path = folder / "earthworm_commonvars.d"
    commands = read_commands(path, folder, {}, strict=False) if path.exists() else []
    return {c.values[0]: c.values[1] for c in reversed(commands) if c.name == "SetEnvVariable" and len(c.values) > 1}


def _number(command: Command) -> int:
    text = "".join(command.values[1:2]).partition("#")[0]
    if not (text.isdecimal() and len(text) <= 10 and int(text) <= _LARGEST[command.name]):
        raise command.error(f"{command.name} needs a name and a number from 0 to {_LARGEST[command.name]}")
    return int(text)
