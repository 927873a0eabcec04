"""A table's row, whose cells become numbers, times and paths, or a message with file, line and cause."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.text import excerpt
from sonoquake_schemas.times import day_comes_first, parse_time

UNITS = {"depth_km": "km", "distance_km": "km", "vp": "km/s", "vs": "km/s", "latitude": "°", "longitude": "°"}
"""A cell may repeat the unit of its column, but never give another."""

_NO_VALUE = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "nat", "none", "null", "<na>", "\\n"})
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DECIMAL = re.compile(r"[+-]?\d+([.,])\d+")


@dataclass
class Table:
    """What a row needs to know about the other rows to settle an ambiguous cell."""

    path: Path
    delimiter: str
    rows: list[Row] = field(default_factory=list)

    def _cells(self) -> list[str]:
        return [cell for row in self.rows for cell in row.cells.values()]

    @cached_property
    def day_first(self) -> bool | None:
        orders = {day_comes_first(cell) for cell in self._cells()} - {None}
        return orders.pop() if len(orders) == 1 else None

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks of those numbers in which they cannot separate thousands."""
        return {m[1] for cell in self._cells() if (m := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)}


@dataclass(slots=True)
class Row:
    """`row[column]` is the cell's text, which is empty for an optional column that the table lacks."""

    table: Table = field(repr=False, compare=False)
    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.table.path}, line {self.line}: {cause.rstrip('.')}.")

    def text(self, column: str) -> str:
        """The text of a cell that must not be empty."""
        if not self[column]:
            raise self.error(f"{column} is empty")
        return self[column]

    def name(self, column: str) -> str:
        """Text in which letters that look the same are the same."""
        return unicodedata.normalize("NFC", self[column]).replace("\xa0", " ")

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        text = " ".join(unicodedata.normalize("NFKC", self.text(column)).replace("−", "-").split()).removeprefix("'")
        text = text.removesuffix(UNITS.get(column, "")).rstrip()
        if grouped := _GROUPED.fullmatch(text):
            text = self._without_groups(column, text, grouped[1], certain=bool(grouped[2]))
        text = text.replace(",", ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            raise self.error(f"{column} {excerpt(self[column])} is not a number")
        if not low <= value <= high:
            raise self.error(f"{column} {excerpt(self[column])} is not between {low:g} and {high:g}")
        return value

    def _without_groups(self, column: str, text: str, mark: str, certain: bool) -> str:
        if certain or mark not in ".," or text.count(mark) > 1:
            return text.replace(mark, "")
        marks = self.table.decimal_marks
        if mark in marks or (not marks and (mark == "." or self.table.delimiter == ";")):
            return text
        raise self.error(f"in {column} {text!r} the {mark!r} could mark decimals or thousands; use one decimal mark")

    def time(self, column: str) -> float:
        text = self.text(column).removeprefix("'")
        try:
            return parse_time(text, None if text[:4].isdigit() else self.table.day_first)
        except InputError as error:
            raise self.error(f"{column} {error}") from None

    def optional_number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        return None if self[column].lower() in _NO_VALUE else self.number(column, low, high)

    def optional_time(self, column: str) -> float | None:
        return None if self[column].lower() in _NO_VALUE else self.time(column)

    def path(self, column: str) -> Path:
        """A file named relative to the table, or absolutely, with either kind of slash."""
        text = self.text(column)
        folder = self.table.path.parent
        if "\\" in text and not os.path.exists(folder / text):
            text = text.replace("\\", "/")
        return folder / os.path.expanduser(text)
