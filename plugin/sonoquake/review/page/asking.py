"""Reads the parameters of a request. A bad one raises InputError."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeVar

from sonoquake_adapters.store import EventFilter
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.text import excerpt
from sonoquake_schemas.times import parse_time

T = TypeVar("T")

STATUSES = {
    "all": ("automatic", "reviewed"),
    "automatic": ("automatic",),
    "reviewed": ("reviewed",),
    "rejected": ("rejected",),
}
_SCOPES = {
    "any": None,
    "local": ("local",),
    "distant": ("regional", "teleseismic"),
    "coincidence": ("coincidence",),
    "station": ("station",),
}
_FIRST_S, _LAST_S = -6e10, 2.5e11


class Asked:
    """An empty parameter counts as left out."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def text(self, name: str, default: str = "") -> str:
        value = self._values.get(name)
        if not isinstance(value, str | int | float | None):
            raise InputError(f"{name} must be a text or a number.")
        return default if value in (None, "") else str(value).encode(errors="replace").decode()

    def number(self, name: str, low: float = -1e15, high: float = 1e15) -> float | None:
        if not (given := self.text(name)):
            return None
        try:
            value = float(given)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            limits = f" from {low:g} to {high:g}" if high < 1e15 else f" of at least {low:g}" * (low > -1e15)
            raise InputError(f"{name} must be a number{limits}, not {excerpt(given)}.")
        return value

    def time(self, name: str) -> float | None:
        """In ISO 8601 or another spelling, or as a number of seconds after `@`."""
        given = self.text(name).strip()
        if given.startswith("@"):
            return Asked({name: given[1:]}).number(name, _FIRST_S, _LAST_S)
        return parse_time(given) if given else None

    def choice(self, name: str, choices: Mapping[str, T]) -> T:
        """The first is the default."""
        given = self.text(name, next(iter(choices)))
        if given not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {excerpt(given)}.")
        return choices[given]

    def selection(self) -> tuple[float | None, float | None, EventFilter]:
        """The span and the filter of the page's list."""
        label = self.text("label")
        filters = EventFilter(
            statuses=self.choice("status", STATUSES),
            scopes=self.choice("scope", _SCOPES),
            labels=[label] if label else None,
            text=self.text("text") or None,
            min_magnitude=self.number("magnitude"),
            min_latitude=self.number("south"),
            max_latitude=self.number("north"),
            min_longitude=self.number("west"),
            max_longitude=self.number("east"),
        )
        return self.time("start"), self.time("end"), filters
