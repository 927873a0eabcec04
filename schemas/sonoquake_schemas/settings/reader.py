"""Settings from a YAML file or from a host's configuration, with errors of one sentence."""

import difflib
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from sonoquake_schemas.classtypes import check_class_types
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings.base import Section
from sonoquake_schemas.settings.describe import Entry, describe, section_of
from sonoquake_schemas.settings.main import Binding, Settings
from sonoquake_schemas.settings.yamlfile import Lines, read_yaml
from sonoquake_schemas.text import excerpt

PATH_SETTINGS = ("state_dir", "inventory", "velocity", "templates", "model", "learning.labels")
"""In a settings file, these are relative to that file."""

Keys = tuple[str, ...]

_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_settings(path: str | Path | None = None, **overrides: Any) -> Settings:
    """The defaults, then the file, then those `overrides` that are not None. Their names may be dotted."""
    values: dict[str, Any] = {}
    if path:
        content, lines = read_yaml(Path(path))
        reader = _Reader(str(path), lines)
        values = reader.section(Settings, content, ())
        for name in PATH_SETTINGS:
            section, _, own = name.rpartition(".")
            holder = values.get(section, {}) if section else values
            if isinstance(text := holder.get(own), str) and text and "://" not in text:
                holder[own] = os.path.join(Path(path).parent, os.path.expanduser(text.replace("\\", "/")))
        reader.validate(values)
    options = _Reader("The options", {})
    given = options.section(Settings, {name: value for name, value in overrides.items() if value is not None}, ())
    return options.validate(_merged(values, given))


def settings_from(mapping: Mapping[str, Any], source: str) -> Settings:
    """Names may be nested or dotted, and values may be text, with commas in a list. `source` is named in errors."""
    reader = _Reader(source, {})
    return reader.validate(reader.section(Settings, mapping, ()))


def _merged(first: Any, second: Any) -> Any:
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return second
    return first | {name: _merged(first.get(name), value) for name, value in second.items()}


def _plain_name(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.casefold())


class _Reader:
    """Brings names and values into the spelling of the schema; the schema then checks them."""

    def __init__(self, source: str, lines: Lines) -> None:
        self.source = source
        self.lines = {_plain_name(".".join(keys)): line for keys, line in lines.items()}

    def error(self, keys: Keys, cause: str) -> InputError:
        paths = (_plain_name(".".join(keys[:count])) for count in range(len(keys), 0, -1))
        line = next((self.lines[path] for path in paths if path in self.lines), None)
        return InputError(f"{self.source}{f', line {line}' if line else ''}: {cause}{'' if cause[-1] == '?' else '.'}")

    def section(self, section: type[Section], content: Any, keys: Keys) -> dict[str, Any]:
        names = {_plain_name(name): name for name in section.model_fields}
        entries = {entry.name: entry for entry in describe(section)}
        values: dict[str, Any] = {}
        for key, value in self._mapping(content, keys).items():
            head, dot, rest = key.partition(".")
            name = names.get(_plain_name(head))
            inner = section_of(section.model_fields[name].annotation) if name else None
            if name is None or (dot and not inner and entries[name].type is not dict):
                raise self._unknown(section, keys, key)
            value = {rest: value} if dot else value
            if inner:
                value = self.section(inner, value, (*keys, name))
            elif value is not None:
                value = self._value(entries[name], section.model_fields[name].annotation, value, (*keys, name))
            if name in values and not isinstance(value, dict) and values[name] != value:
                raise self.error((*keys, key), f"{name} is set a second time")
            if value is not None or type(None) in get_args(section.model_fields[name].annotation):
                values[name] = _merged(values.get(name), value)
        return values

    def _mapping(self, content: Any, keys: Keys) -> dict[str, Any]:
        if isinstance(content, Section):
            content = content.model_dump(exclude_unset=True)
        if content is not None and not isinstance(content, Mapping):
            what = ".".join(keys) or "a settings file"
            raise self.error(keys, f"{what} must hold lines such as `name: value`, not {excerpt(content)}")
        return {unicodedata.normalize("NFC", str(key).strip()): value for key, value in (content or {}).items()}

    def _value(self, entry: Entry, annotation: Any, value: Any, keys: Keys) -> Any:
        if entry.type is dict:
            kind, items = get_args(annotation)[1], self._mapping(value, keys).items()
            if inner := section_of(kind):
                return {name: self.section(inner, item, (*keys, name)) for name, item in items}
            if kind is str:
                return {name: "" if item is None else item for name, item in items}
            return {name: self._number(item, (*keys, name)) for name, item in items if item is not None}
        if entry.type is list and isinstance(value, str):
            return [item.strip() for item in value.split(",") if item.strip()]
        if entry.type in (int, float) and isinstance(value, str):
            text = value.strip()
            if entry.default is None and text.lower() in ("", "none"):
                return None
            with_unit = " " in text or entry.unit.isalpha()
            return self._number(text.removesuffix(entry.unit).strip() if with_unit else text, keys)
        if entry.type is str and isinstance(value, Path | int | float) and not isinstance(value, bool):
            return str(value)
        if entry.choices and isinstance(value, str):
            return next((choice for choice in entry.choices if str(choice).lower() == value.strip().lower()), value)
        return value

    def _number(self, value: Any, keys: Keys) -> Any:
        """A text that spells a number becomes one; anything else is left to the schema."""
        if not isinstance(value, str) or not _NUMBER.fullmatch(text := value.strip().replace("−", "-")):
            return value
        if _THOUSANDS.fullmatch(text):
            raise self.error(keys, f"in {'.'.join(keys)} {text!r} the comma could mark decimals or thousands")
        return float(text.replace(",", "."))

    def _unknown(self, section: type[Section], keys: Keys, key: str) -> InputError:
        """The suggestion is the nearest name here, else one of another section."""
        here = {_plain_name(name): name for name in (*section.model_fields, *(e.name for e in describe(section)))}
        everywhere = [entry.name for entry in describe(Settings) + describe(Binding, "stations.NET.STA.")]
        elsewhere = {_plain_name(name.rpartition(".")[2]): name for name in reversed(everywhere)}
        plain, hint = _plain_name(key)[:100], ""
        for names, cutoff in ((here, 0.85), (elsewhere, 0.85), (here, 0.6), (elsewhere, 0.6)):
            if close := difflib.get_close_matches(plain, names, 1, cutoff):
                hint = f"; did you mean {names[close[0]]}?"
                break
        return self.error((*keys, key), f"there is no setting {excerpt('.'.join((*keys, key)))}{hint}")

    def validate(self, values: dict[str, Any]) -> Settings:
        try:
            settings = Settings.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            keys = tuple(str(part) for part in first["loc"] if part not in ("float", "str"))
            cause = re.sub(r"^(Input|String|Value error,) ", "", first["msg"]).partition(", unable")[0].rstrip(".")
            secret = any("password" in key or "token" in key for key in keys) or "@" in str(first["input"])
            given = "" if secret or isinstance(first["input"], dict) else f", not {excerpt(first['input'])}"
            raise self.error(keys, f"{'.'.join(keys)} {cause}{given}".strip()) from None
        for name, cause in check_class_types(settings.class_types).items():
            raise self.error(("class_types", name), cause)
        return settings
