"""The settings as a flat list, from which each host's configuration and the reference page are made."""

from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin

from sonoquake_schemas.settings.base import Section


class Entry(NamedTuple):
    """`type` is bool, int, float, str, list or dict. A setting that may be left unset has the default None."""

    name: str
    type: type
    default: Any
    unit: str
    text: str
    choices: tuple[Any, ...]


def section_of(annotation: Any) -> type[Section] | None:
    return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None


def describe(section: type[Section], prefix: str = "") -> list[Entry]:
    """Every setting by its dotted name. `stations` is one entry; describe `Binding` for what it holds."""
    entries = []
    for name, field in section.model_fields.items():
        if inner := section_of(field.annotation):
            entries += describe(inner, f"{prefix}{name}.")
            continue
        kind, choices = _kind(field.annotation)
        unit = field.json_schema_extra.get("unit", "") if isinstance(field.json_schema_extra, dict) else ""
        default = field.get_default(call_default_factory=True)
        entries.append(Entry(prefix + name, kind, default, str(unit), field.description or "", choices))
    return entries


def _kind(annotation: Any) -> tuple[type, tuple[Any, ...]]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return type(arguments[0]), arguments
    if origin in (Union, UnionType):
        return _kind(next(argument for argument in arguments if argument is not NoneType))
    return origin or annotation, ()
