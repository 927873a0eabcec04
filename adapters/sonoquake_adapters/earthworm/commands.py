"""Earthworm's command files: a command a line, with comments, quotes, `@` includes and `${VARIABLES}`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.limits import MB
from sonoquake_schemas.text import read_text

FILE_BYTES = 16 * MB
MOST_FILES = 1000
DEEPEST_INCLUDE = 16

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_VARIABLE_OR_COMMENT = re.compile(r"\$\{([^{}]*)\}|(?<!\S)#.*")


class Command(NamedTuple):
    """`place` is the file and line."""

    name: str
    values: tuple[str, ...]
    place: str

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}{'' if cause.endswith('?') else '.'}")


def numbered_lines(path: Path, what: str) -> Iterator[tuple[str, str]]:
    """The lines that are not blank, each with its place."""
    for number, line in enumerate(read_text(path, what, FILE_BYTES).split("\n"), 1):
        if line.strip():
            yield line, f"{path}, line {number}"


def read_commands(path: Path, folder: Path, variables: Mapping[str, str], strict: bool = True) -> list[Command]:
    """Includes are relative to `folder`, where the host runs its modules.

    In the host's own files, which are not `strict`, an unknown variable or an open quote is left as it is.
    """
    opened = 0

    def commands_of(file: Path, depth: int) -> Iterator[Command]:
        nonlocal opened
        opened += 1
        for line, place in numbered_lines(file, "a command file"):
            words = _words(_expanded(line, variables, place, strict), place, strict)
            if not words:
                continue
            command = Command(words[0], tuple(words[1:]), place)
            if not command.name.startswith("@"):
                yield command
                continue
            if depth >= DEEPEST_INCLUDE or opened >= MOST_FILES:
                raise command.error("there are too many includes; does a file include itself?")
            included = folder / (command.name[1:].strip('"') or "".join(command.values[:1]))
            if len(str(included)) > 255 + len(str(folder)) or not included.is_file():
                raise command.error(f"there is no file {included} to include")
            yield from commands_of(included, depth + 1)

    return list(commands_of(path, 0))


def quoted(word: str) -> str:
    return word if re.fullmatch(r"[^\s#]\S*", word) else f'"{word}"'


def _expanded(line: str, variables: Mapping[str, str], place: str, strict: bool) -> str:
    def value(match: re.Match[str]) -> str:
        if strict and match[1] is not None and match[1] not in variables:
            raise InputError(f"{place}: {match[0][:60]} is neither in earthworm_commonvars.d nor in the environment.")
        return variables.get(match[1], match[0]) if match[1] else match[0]

    return _VARIABLE_OR_COMMENT.sub(value, line)


def _words(line: str, place: str, strict: bool) -> list[str]:
    words = []
    for match in _WORD.finditer(line):
        in_quotes, bare = match.groups()
        if bare and bare.startswith("#"):
            break
        if bare and bare.startswith('"') and strict:
            raise InputError(f"{place}: a quote is not closed.")
        words.append(bare or in_quotes)
    return words
