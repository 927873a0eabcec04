"""Records as JSON. A missing field takes its default and an unknown one is ignored, so stored records always open."""

import dataclasses
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import orjson

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event, Notice, Pick, StationEvent

R = TypeVar("R")

KINDS: dict[str, type] = {"pick": Pick, "station_event": StationEvent, "event": Event, "notice": Notice}
"""How a change names the kind of its item."""

_KIND_NAMES = {kind: name for name, kind in KINDS.items()}
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS


def to_json(record: Any) -> str:
    """Of a record, or of plain values that may hold records and NumPy numbers. NaN and infinity become null."""
    if isinstance(record, Change):
        kind = _KIND_NAMES[type(record.item)]
        record = {"action": record.action, "kind": kind, "item": record.item, "at": record.at, "into": record.into}
    return orjson.dumps(record, _plain, _OPTIONS).decode()


def from_json(kind: type[R], text: str | bytes) -> R:
    try:
        values = orjson.loads(text)
        if kind is Change:
            values["item"] = _builder(KINDS[values.pop("kind")])(values["item"])
            return kind(**values)
        return _builder(kind)(values)  # type: ignore[arg-type]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"A stored {kind.__name__} is damaged: {error}.") from None


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, tuple):
        return list(value)
    raise TypeError(f"{type(value).__name__} cannot be stored as JSON")


@cache
def _builder(kind: type) -> Callable[[Any], Any]:
    hints = get_type_hints(kind)
    nested = [(name, convert) for name, hint in hints.items() if (convert := _converter(hint))]

    def build(values: dict[str, Any]) -> Any:
        for name, convert in nested:
            if (value := values.get(name)) is not None:
                values[name] = convert(value)
        try:
            return kind(**values)
        except TypeError:
            return kind(**{name: value for name, value in values.items() if name in hints})

    return build


def _converter(hint: Any) -> Callable[[Any], Any] | None:
    """None where JSON's own value will do."""
    if dataclasses.is_dataclass(hint):
        return _builder(hint)  # type: ignore[arg-type]
    if get_origin(hint) is UnionType:
        return _converter(next(option for option in get_args(hint) if option is not NoneType))
    if get_origin(hint) is tuple:
        convert = _converter(get_args(hint)[0])
        return (lambda items: tuple(map(convert, items))) if convert else tuple
    return None
