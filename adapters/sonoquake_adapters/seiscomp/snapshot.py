"""SCML files as tables like the host's, so that the same queries serve a file and the database."""

from __future__ import annotations

import math
import re
import sqlite3
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from lxml import etree

from sonoquake_adapters.seiscomp.database import Row, Tables, Value, as_time
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.scml.objects import column, flatten, parse

_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(?:\.(\d*))?Z?")
_WAVEFORM = "waveformID_networkCode waveformID_stationCode waveformID_locationCode waveformID_channelCode"
_MADE = "evaluationMode evaluationStatus creationInfo_author"

# The columns that we read.
_COLUMNS = {
    "Network": "code",
    "Station": "code latitude longitude elevation",
    "SensorLocation": "code latitude longitude elevation",
    "Stream": "code start start_ms end end_ms sensor sampleRateNumerator sampleRateDenominator depth azimuth dip "
    "gain gainFrequency gainUnit",
    "Sensor": "unit response",
    "ResponsePAZ": "type zeros_content poles_content",
    "ConfigModule": "name enabled",
    "ConfigStation": "networkCode stationCode enabled",
    "Setup": "name parameterSetID enabled",
    "ParameterSet": "baseID",
    "Parameter": "name value",
    "Pick": f"time_value time_value_ms {_WAVEFORM} phaseHint_code {_MADE}",
    "Origin": f"time_value time_value_ms latitude_value longitude_value depth_value {_MADE}",
    "Arrival": "pickID phase_code timeResidual distance azimuth weight",
    "Magnitude": "type magnitude_value",
    "Event": "preferredOriginID preferredMagnitudeID type",
    "OriginReference": "originID",
    "Comment": "id text creationInfo_author creationInfo_creationTime",
    "JournalEntry": "objectID sender action parameters created created_ms",
}
_TAGS = {kind[0].lower() + kind[1:]: kind for kind in _COLUMNS} | {
    "module": "ConfigModule",
    "entry": "JournalEntry",
}
# Where the XML holds a bare text and the database a named part of it.
_RENAMED = {"phaseHint": "phaseHint_code", "phase": "phase_code", "zeros": "zeros_content", "poles": "poles_content"}


# The times and numbers of results that must be valid, and whether they must also be there.
_CHECKED = {
    "Pick": {"time_value": True},
    "Origin": {"time_value": True, "latitude_value": True, "longitude_value": True, "depth_value": False},
    "Magnitude": {"magnitude_value": False},
    "Comment": {"creationInfo_creationTime": False},
    "JournalEntry": {"created": False},
}


class _Damaged(Exception):
    pass


class Snapshot(Tables):
    """The inventory, bindings and events of some SCML files."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._lock = threading.Lock()
        self._db = sqlite3.connect(":memory:", check_same_thread=False)
        self._db.execute("CREATE TABLE Object (_oid INTEGER PRIMARY KEY)")
        self._db.execute("CREATE TABLE PublicObject (_oid INTEGER PRIMARY KEY, publicID TEXT)")
        self._db.execute("CREATE INDEX ids ON PublicObject (publicID)")
        for kind, names in _COLUMNS.items():
            columns = ", ".join(f'"{name}" TEXT' for name in names.split())
            self._db.execute(f"CREATE TABLE {kind} (_oid INTEGER PRIMARY KEY, _parent_oid INTEGER, {columns})")
        for path in paths:
            root = parse(path)
            try:
                for section in root:
                    self._add_children(section, 0)
            except _Damaged as error:
                raise InputError(f"{path}, {error}.") from None

    def rows(self, sql: str, *values: Value) -> list[Row]:
        with self._lock:
            found = self._db.execute(self._render(sql, values)).fetchall()
        return [["" if field is None else str(field) for field in row] for row in found]

    def _add_children(self, parent: Any, parent_oid: int) -> None:
        for element in parent:
            if kind := _kind(element):
                self._add_children(element, self._add(kind, element, parent_oid))

    def _add(self, kind: str, element: Any, parent_oid: int) -> int:
        found = {"originID": element.text or ""} if kind == "OriginReference" else {}
        found |= row_of(flatten(element, _kind))
        _check(kind, found, element.sourceline)
        oid = self._db.execute("INSERT INTO Object VALUES (NULL)").lastrowid or 0
        if "publicID" in found:
            self._db.execute("INSERT INTO PublicObject VALUES (?, ?)", (oid, found["publicID"]))
        values = [oid, parent_oid, *(found.get(name) for name in _COLUMNS[kind].split())]
        self._db.execute(f"INSERT INTO {kind} VALUES ({', '.join('?' * len(values))})", values)
        return oid


def row_of(fields: Iterable[tuple[str, str]]) -> dict[str, str]:
    """An object's fields as the host's database keeps them."""
    row = {}
    for path, text in fields:
        name = _RENAMED.get(path, column(path))
        if path not in ("text", "value") and (time := _TIME.fullmatch(text.strip())):
            row[name], row[f"{name}_ms"] = f"{time[1]} {time[2]}", (time[3] or "").ljust(6, "0")[:6]
        else:
            row[name] = text
    return row


def _check(kind: str, row: dict[str, str], line: int) -> None:
    for name, is_needed in _CHECKED.get(kind, {}).items():
        if text := row.get(name, ""):
            is_time = name == "time_value" or not name.endswith("_value")
            with suppress(ValueError):
                if math.isfinite(as_time(text) if is_time else float(text)):
                    continue
        if text or is_needed:
            raise _Damaged(f"line {line}: the {kind} has no valid {name.removesuffix('_value')}")


def _kind(element: Any) -> str:
    tag = etree.QName(element).localname
    if tag == "station" and element.get("stationCode") is not None:
        return "ConfigStation"
    if tag == "magnitude" and element.get("publicID") is None:
        return ""
    return _TAGS.get(tag, "")
