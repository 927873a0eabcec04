"""The one reader of tables, as people and spreadsheets save them."""

import csv
import difflib
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.tables.rows import UNITS, Row, Table
from sonoquake_schemas.text import read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_BLANKS = " \t\n\xa0\u200b\u202f\u3000"
_OTHER_NAMES = {"lat": "latitude", "lon": "longitude", "long": "longitude", "mag": "magnitude"}
_OTHER_NAMES |= {"vpkms": "vp", "vskms": "vs"}

FORMULA = re.compile(r"'*[=+\-@\t\r]")
"""The start of a text that the writer guards with an apostrophe, lest a spreadsheet run it."""


def read_table(path: str | Path, required: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    """The rows below the first line that names all `required` columns. Other columns are left out."""
    path = Path(path)
    lines = io.StringIO(read_text(path, "a table", limits.TABLE_BYTES)).readlines()
    lines = ["\n" if line.startswith("```") else line for line in lines]
    wanted = {_key(name): name for name in (*required, *optional)}
    first, delimiter, header = _find_header(path, lines, required)
    keys = [_key(cell) for cell in header]
    for key, name in wanted.items():
        if keys.count(key) > 1:
            raise InputError(f"{path}, line {first + 1}: there are two columns named {name}.")
    columns = {name: keys.index(key) for key, name in wanted.items() if key in keys}
    width = max(place for place, cell in enumerate(header) if cell) + 1
    table = Table(path, delimiter)
    for line, cells in _records(path, lines, first + 1, delimiter):
        remark = cells[0].startswith("#") and (delimiter == " " or sum(map(bool, cells)) < max(len(required), 2))
        repeated_header = _key(cells[0]) == keys[0] and [_key(cell) for cell in cells[:width]] == keys[:width]
        if remark or repeated_header or (not table.rows and _is_units(cells, columns)):
            continue
        row = Row(table, line, {name: _unguarded(cells[at]) for name, at in columns.items() if at < len(cells)})
        if any(cells[width:]):
            raise row.error(f"it has more cells than the header's {width}; put quotes round a cell with {delimiter!r}")
        table.rows.append(row)
    return table.rows


def _is_units(cells: list[str], columns: dict[str, int]) -> bool:
    """Whether this is a row of units, and of the right ones."""
    given = {name: cells[at].strip("()[]").lower() for name, at in columns.items() if at < len(cells) and cells[at]}
    return bool(given) and all(unit in (UNITS.get(name), "deg", "utc", "-") for name, unit in given.items())


def _key(name: str) -> str:
    key = re.sub(r"[\W_]+", "", name.casefold())
    return _OTHER_NAMES.get(key, key)


def _unguarded(cell: str) -> str:
    if cell.startswith("'") and FORMULA.match(cell):
        return cell[1:]
    if cell.startswith('="') and cell.endswith('"') and cell.count('"') == 2:  # how exports keep a text a text
        return cell[2:-1]
    return cell


def _split(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    spaced = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(spaced if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True)


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The header's index, the delimiter and the header's cells."""
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty; it needs the columns {', '.join(required)}.")
    missing, best_line, best_cells = list(required), 0, []
    for number, line in enumerate(lines[: limits.TABLE_TITLE_LINES + 1]):
        for delimiter in _DELIMITERS:
            if delimiter == " " and ("," in line or ";" in line):
                continue
            cells = [cell.strip(_BLANKS) for cell in next(_split([line[:65536].lstrip("#")], delimiter), [])]
            keys = {_key(cell) for cell in cells}
            absent = [name for name in required if _key(name) not in keys]
            if not absent and any(cells):
                return number, delimiter, cells
            if len(absent) < len(missing):
                missing, best_line, best_cells = absent, number + 1, cells
    if not best_line:
        raise InputError(f"{path} has no header line with the columns {', '.join(required)}.")
    others = [cell for cell in best_cells if _key(cell) not in map(_key, required)]
    close = difflib.get_close_matches(missing[0], others, 1)
    hint = f" (is {close[0]!r} meant to be {missing[0]}?)" if close else ""
    raise InputError(f"{path}, line {best_line}: the header has no column {', '.join(missing)}{hint}.")


def _records(path: Path, lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is not empty."""
    end_mark = "\0"  # no text holds it, so only an open quote can draw it into a cell
    reader = _split([*lines[first:], "\n", end_mark], delimiter)
    line = first + 1
    try:
        for cells in reader:
            if cells == [end_mark]:
                return
            if cells and end_mark in cells[-1]:
                raise InputError(f"{path}, line {line}: a quote is opened and never closed.")
            cells = [cell.strip(_BLANKS) for cell in cells]
            if any(cells):
                yield line, cells
            line = first + reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error:
        raise InputError(f"{path}, line {line}: a cell is too long, or a quote is never closed.") from None
