"""Reads and writes the host's `.cfg` files: assignments of lists, `${references}`, blocks, `include` and `del`.

As in the host, blanks outside double quotes are dropped, and a backslash escapes only outside them.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sonoquake_schemas.errors import InputError

MAX_FILE_BYTES = 4 << 20
MAX_VALUE_CHARACTERS = 1 << 16
MAX_INCLUDE_DEPTH = 20

_BEFORE_COMMENT = re.compile(r'(?:\\"|"[^"]*"?|[^"#])*')
_ASSIGNMENT = re.compile(r"((?:\\.|[^\s=\\])+)\s*=(.*)", re.DOTALL)
_PIECE = re.compile(r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\$\{(?P<name>[^}]*)\}|(?P<plain>[^"\\$,]+)|(?P<other>.)')
_ESCAPES = {"n": "\n", "t": "\t"}


@dataclass(frozen=True, slots=True)
class Entry:
    """A parameter's values, and the file and line that last set them."""

    values: tuple[str, ...]
    place: str = ""


class Config(dict[str, Entry]):
    """Parameters by their dotted names. A file that is read later overrides the earlier ones."""

    def text(self, name: str, default: str = "") -> str:
        """The value as one text. An address that holds commas is often left unquoted, so a list is joined again."""
        return ",".join(self[name].values) if name in self else default

    def texts(self, name: str, default: Sequence[str] = ()) -> list[str]:
        return [value for value in (self[name].values if name in self else default) if value]

    def number(self, name: str, default: float) -> float:
        try:
            return float(self.text(name) or default)
        except ValueError:
            raise InputError(f"{self[name].place}: {name} must be a number, not {self.text(name)!r}.") from None

    def flag(self, name: str, default: bool = False) -> bool:
        return self.text(name, str(default)).lower() in ("true", "1")

    def read(self, path: Path, prefix: str = "", chain: tuple[Path, ...] = ()) -> None:
        if path.resolve() in chain:
            return
        if len(chain) > MAX_INCLUDE_DEPTH:
            raise InputError(f"{path}: includes are nested more than {MAX_INCLUDE_DEPTH} deep.")
        try:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}.") from None
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"{path}: a configuration file may have at most {MAX_FILE_BYTES >> 20} MiB.")
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
        self.parse(text, path, prefix, (*chain, path.resolve()))

    def parse(self, text: str, path: Path, prefix: str = "", chain: tuple[Path, ...] = ()) -> None:
        blocks: list[str] = []
        for number, statement in _statements(text):
            place = f"{path}, line {number}"
            scope = prefix + "".join(f"{block}." for block in blocks)
            words = statement.split(maxsplit=1)
            if assignment := _ASSIGNMENT.fullmatch(statement):
                name = re.sub(r"\\(.)", r"\1", assignment[1])
                self[scope + name] = Entry(self._values(assignment[2], place), place)
            elif statement == "}" and blocks:
                blocks.pop()
            elif words[1:] == ["{"]:
                blocks.append(words[0])
            elif words[0] == "include" and words[1:]:
                target = os.path.expanduser(self._values(words[1], place)[0].replace("\0", ""))
                if not os.path.isfile(path.parent / target):
                    raise InputError(f"{place}: the included file {target!r} does not exist.")
                self.read(path.parent / target, scope, chain)
            elif words[0] == "del" and words[1:]:
                for name in self._values(words[1], place):
                    self.pop(scope + name, None)
            else:
                raise InputError(f"{place}: expected `name = value`, a block, `include` or `del`.")
        if blocks:
            raise InputError(f"{path}: the block {blocks[-1]!r} is never closed.")

    def _values(self, text: str, place: str) -> tuple[str, ...]:
        items: list[list[str]] = [[]]
        size = 0
        for piece in _PIECE.finditer(text):
            if piece["other"] == ",":
                items.append([])
            elif piece["other"]:
                raise InputError(f"{place}: a {piece['other']} is left open.")
            elif piece["name"] is not None:
                for index, value in enumerate(self._reference(piece["name"])):
                    if index:
                        items.append([])
                    items[-1].append(value)
                    size += len(value) + 1
                if size > MAX_VALUE_CHARACTERS:
                    raise InputError(f"{place}: the value grows past {MAX_VALUE_CHARACTERS} characters.")
            elif piece["quoted"] is not None:
                items[-1].append(piece["quoted"])
            elif piece["escaped"]:
                items[-1].append(_ESCAPES.get(piece["escaped"], piece["escaped"]))
            elif word := "".join(piece["plain"].split()):
                items[-1].append(word)
        return tuple("".join(item) for item in items if item) or ("",)

    def _reference(self, name: str) -> Sequence[str]:
        if name in self:
            return self[name].values
        return os.environ[name].split(",") if name.isidentifier() and name.isascii() and name in os.environ else ()


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comment, joined over continued lines, with the number of its last line."""
    pending: list[str] = []
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        code = _BEFORE_COMMENT.match(line.strip())[0].strip()  # type: ignore[index]
        if code.endswith("\\"):
            pending.append(code[:-1])
        elif code:
            yield number, "".join([*pending, code]).strip()
            pending.clear()
    if rest := "".join(pending).strip():
        yield len(lines), rest


def format_values(values: Sequence[str]) -> str:
    """The right-hand side of an assignment that reads back as `values`."""

    def quote(value: str) -> str:
        if re.fullmatch(r"[\w.:/@%*?+-]+", value):
            return value
        return '"' + value.replace('"', '"\\""').replace("\n", '"\\n"') + '"'

    return ", ".join(map(quote, values or [""]))


def with_assignments(text: str, assignments: Mapping[str, Sequence[str]]) -> str:
    """A file's text with these parameters set at its end, where they win. Everything else stays as it was."""
    lines = text.splitlines()
    for name, values in assignments.items():
        simple = re.compile(rf"{re.escape(name)}\s*=[^\\]*")
        depth = 0
        kept = []
        for line in lines:
            code = line.partition("#")[0].strip()
            depth += code.endswith("{") - (code == "}")
            if depth or not simple.fullmatch(line):
                kept.append(line)
        lines = [*kept, f"{name} = {format_values(values)}"]
    return "\n".join(lines) + "\n"
