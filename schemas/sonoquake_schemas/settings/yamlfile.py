"""YAML as plain mappings, lists and texts. A setting's type decides what a text means, so `NO` stays a network."""

import re
from pathlib import Path
from typing import Any

import yaml

from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.text import excerpt, read_text

Lines = dict[tuple[str, ...], int]

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_INDENT = re.compile(r"^[ \t\xa0]+", re.MULTILINE)
_CURLY_QUOTES = re.compile(r"[“„‘](.*)[”“’]")


def read_yaml(path: Path) -> tuple[Any, Lines]:
    """The content, and the line of each key by its path."""
    text = read_text(path, "a settings file", limits.YAML_BYTES)
    text = _INDENT.sub(lambda indent: indent[0].replace("\xa0", " ").expandtabs(8), text).replace(":\xa0", ": ")
    try:
        _check_depth(text, path)
        documents = [node for node in yaml.compose_all(text, _LOADER) if node.value]  # type: ignore[arg-type]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = " ".join(str(getattr(error, "problem", None) or getattr(error, "reason", "")).split())
        if "nesting depth" in cause:
            raise _too_deep(path) from None
        hint = "; put quotes round a name that starts with *" if re.search(r"^\s*\*", text, re.MULTILINE) else ""
        hint = "; write a path with / or in single quotes" if "escape" in cause or "hexdecimal" in cause else hint
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML ({cause}){hint}."
        ) from None
    if len(documents) > 1:
        raise InputError(f"{path}, line {documents[1].start_mark.line + 1}: a second YAML document starts here.")
    builder = _Builder(path)
    return builder.value(documents[0], ()) if documents else None, builder.lines


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested deeper than the {limits.YAML_DEPTH} levels allowed for settings.")


def _too_many(path: Path) -> InputError:
    return InputError(f"{path} holds more than the {limits.YAML_VALUES} values allowed for settings.")


def _check_depth(text: str, path: Path) -> None:
    """Before any tree is built, since building one recurses."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, _LOADER)):  # type: ignore[arg-type]
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.YAML_DEPTH:
            raise _too_deep(path)
        if count > 3 * limits.YAML_VALUES:
            raise _too_many(path)


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: Lines = {}
        self.count = 0

    def value(self, node: Any, keys: tuple[str, ...], depth: int = 0) -> Any:
        self.count += 1
        if self.count > limits.YAML_VALUES:
            raise _too_many(self.path)
        if depth > limits.YAML_DEPTH:
            raise _too_deep(self.path)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, keys, depth + 1) for item in node.value]
        return None if not node.style and node.value in _NULLS else _text(node)

    def _mapping(self, node: Any, keys: tuple[str, ...], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{self.path}, line {line}: a name must be plain text.")
            key = _text(key_node)
            value = self.value(value_node, keys if key == "<<" else (*keys, key), depth)
            if key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise InputError(f"{self.path}, line {line}: << takes a group of settings.")
                    inherited = source | inherited
            elif own.setdefault(key, value) != value:
                raise InputError(f"{self.path}, line {line}: {excerpt(key)} is set a second time.")
            self.lines[(*keys, key)] = line
        return inherited | own


def _text(node: Any) -> str:
    if node.style:
        return node.value
    text = node.value.replace("\xa0", " ").strip()
    return quoted[1] if (quoted := _CURLY_QUOTES.fullmatch(text)) else text
