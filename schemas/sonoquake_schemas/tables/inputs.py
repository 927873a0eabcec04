"""The tables that users give: labels, velocities, and reference picks and catalogues."""

import logging
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.stations import Layer
from sonoquake_schemas.tables.reader import read_table
from sonoquake_schemas.tables.rows import Row
from sonoquake_schemas.text import excerpt
from sonoquake_schemas.waveforms import Place

log = logging.getLogger(__name__)

PLACE_COLUMNS = ("latitude", "longitude", "depth_km", "distance_km", "magnitude")


@dataclass(frozen=True, slots=True)
class LabelRow:
    """One sensor's record of one event. `label` is the column `class`; `line` is for messages."""

    event_id: str
    seed_id: str
    start: float
    end: float
    onset: float | None
    label: str
    file: Path
    place: Place | None = None
    magnitude: float | None = None
    line: int = 0


@dataclass(frozen=True, slots=True)
class PickRow:
    event_id: str
    seed_id: str
    phase: str
    time: float
    label: str = ""
    probability: float | None = None
    file: Path | None = None


@dataclass(frozen=True, slots=True)
class CatalogRow:
    event_id: str
    time: float
    latitude: float | None = None
    longitude: float | None = None
    depth_km: float | None = None
    magnitude: float | None = None
    label: str = ""
    probability: float | None = None


def read_labels(path: str | Path, need_class: bool = True) -> list[LabelRow]:
    """Without `need_class`, the column `class` may be missing or empty."""
    required = ["event_id", "seed_id", "start", "end", "file", *(["class"] if need_class else [])]
    rows = read_table(path, required, ["onset", "class", "family", *PLACE_COLUMNS])
    if not rows:
        raise InputError(f"{path} has no rows below its header.")
    if need_class and any("family" in row.cells for row in rows):
        rows = _named_by_family(path, rows)
    labels = [_label(row) for row in rows]
    if need_class:
        _check_classes(rows, labels)
    return labels


def _named_by_family(path: str | Path, rows: list[Row]) -> list[Row]:
    """A row without a class takes its event's, or else the first in its family. Rows still without one are left out."""
    named = [row for row in reversed(rows) if row["class"]]
    if not named:
        raise InputError(f"{path} has no class yet; write one in the first row of each family that is to be learned.")
    of_event = {row["event_id"]: row["class"] for row in named}
    of_family = {row["family"]: row["class"] for row in named if row["family"]}
    for row in rows:
        row.cells["class"] = row["class"] or of_event.get(row["event_id"]) or of_family.get(row["family"], "")
    if left_out := {row["event_id"] for row in rows if not row["class"]}:
        log.warning("%s: %d events are in no named family, and are left out.", path, len(left_out))
    return [row for row in rows if row["class"]]


def _label(row: Row) -> LabelRow:
    start, end, onset = row.time("start"), row.time("end"), row.optional_time("onset")
    if end <= start:
        raise row.error("end is not after start")
    if onset is not None and not start <= onset <= end:
        raise row.error("onset is not between start and end")
    latitude, longitude = _position(row)
    place = None
    if latitude is not None and longitude is not None:
        place = Place(latitude, longitude, row.optional_number("depth_km"), row.optional_number("distance_km", 0))
    event, magnitude = row.text("event_id"), row.optional_number("magnitude")
    return LabelRow(
        event, _seed_id(row), start, end, onset, row.name("class"), row.path("file"), place, magnitude, row.line
    )


def _seed_id(row: Row) -> str:
    codes = row.text("seed_id").split(".")
    if len(codes) != 4:
        raise row.error(f"seed_id {excerpt(row['seed_id'])} is not of the form NET.STA.LOC.CHA")
    return clean_seed_id(*codes)


def _position(row: Row) -> tuple[float | None, float | None]:
    return row.optional_number("latitude", -90, 90), row.optional_number("longitude", -180, 360)


def _check_classes(rows: list[Row], labels: list[LabelRow]) -> None:
    """Every row has a class, and an event has one class. Names that look like slips are pointed out."""
    spellings: dict[str, dict[str, int]] = defaultdict(dict)
    first_of_event: dict[str, LabelRow] = {}
    for row, label in zip(rows, labels, strict=True):
        row.text("class")
        spellings["".join(label.label.casefold().split())].setdefault(label.label, row.line)
        first = first_of_event.setdefault(label.event_id, label)
        if first.label != label.label:
            raise row.error(
                f"event {excerpt(label.event_id)} has the class {excerpt(label.label)} here"
                f" but {excerpt(first.label)} on line {first.line}"
            )
    for names in spellings.values():
        if len(names) > 1:
            listed = " and ".join(f"{name!r} (line {line})" for name, line in names.items())
            log.warning(
                "%s: the classes %s differ only in case or spaces, and are kept apart.", rows[0].table.path, listed
            )


def read_velocity(path: str | Path, vp_vs: float = 1.73) -> tuple[Layer, ...]:
    """The layers from the top down."""
    layers: dict[float, Layer] = {}
    for row in read_table(path, ["depth_km", "vp"], ["vs"]):
        depth_km, vp = row.number("depth_km", -10, 6371), row.number("vp")
        if not 0.05 <= vp <= 20:
            raise row.error(f"vp {vp:g} is not a speed in km/s")
        vs = row.optional_number("vs")
        layer = Layer(depth_km, vp, vp / vp_vs if vs is None else vs)
        if not 0 < layer.vs < vp:
            raise row.error(f"vs {layer.vs:g} is not between 0 and vp")
        if layers.setdefault(depth_km, layer) != layer:
            raise row.error(f"a second layer starts at {depth_km:g} km; give each layer once, by its top")
    if not layers:
        raise InputError(f"{path} has no layers below its header.")
    return tuple(layers[depth] for depth in sorted(layers))


def read_picks(path: str | Path) -> list[PickRow]:
    return [
        PickRow(
            row["event_id"],
            _seed_id(row),
            row.text("phase"),
            row.time("time"),
            row.name("class"),
            row.optional_number("probability", 0, 1),
            row.path("file") if row["file"] else None,
        )
        for row in read_table(path, ["seed_id", "phase", "time"], ["event_id", "class", "probability", "file"])
    ]


def read_catalog(path: str | Path) -> list[CatalogRow]:
    """An event without an ID is named by its line."""
    optional = ["event_id", "latitude", "longitude", "depth_km", "magnitude", "class", "probability"]
    return [
        CatalogRow(
            row["event_id"] or f"line-{row.line}",
            row.time("time"),
            *_position(row),
            row.optional_number("depth_km"),
            row.optional_number("magnitude"),
            row.name("class"),
            row.optional_number("probability", 0, 1),
        )
        for row in read_table(path, ["time"], optional)
    ]
