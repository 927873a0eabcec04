"""Turns the parameters that a user gave by name into a method's frozen parameter class."""

import dataclasses
import difflib
import math
from collections.abc import Mapping
from typing import Any, TypeVar

from sonoquake_schemas.errors import InputError

P = TypeVar("P")


def parse_parameters(method: str, presets: Mapping[str, P], given: Mapping[str, float | str]) -> P:
    """The preset named by `given["preset"]`, or else `default`, with the other given values in place of its own."""
    preset = str(given.get("preset", "default"))
    if preset not in presets:
        raise InputError(f"{method} has no preset {preset!r}; choose one of {', '.join(presets)}.")
    base: Any = presets[preset]
    names = [field.name for field in dataclasses.fields(base)]
    values = {}
    for name, value in given.items():
        if name == "preset":
            continue
        if name not in names:
            close = difflib.get_close_matches(name, names, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(names)}."
            raise InputError(f"{method} has no parameter {name!r}; {hint}")
        values[name] = _convert(f"The parameter {name} of {method}", value, getattr(base, name))
    return dataclasses.replace(base, **values)


def _convert(subject: str, value: float | str, like: object) -> object:
    if isinstance(like, str):
        return str(value)
    if isinstance(like, bool):
        truth = {
            "true": True,
            "yes": True,
            "1": True,
            "1.0": True,
            "false": False,
            "no": False,
            "0": False,
            "0.0": False,
        }
        if str(value).lower() not in truth:
            raise InputError(f"{subject} must be true or false, not {value!r}.")
        return truth[str(value).lower()]
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{subject} must be a number, not {value!r}.")
    if isinstance(like, int):
        if not number.is_integer():
            raise InputError(f"{subject} must be a whole number, not {value!r}.")
        return int(number)
    return number
