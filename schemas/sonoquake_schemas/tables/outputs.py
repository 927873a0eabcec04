"""The one writer of tables, and the tables that users get: UTF-8 with commas, in which text never becomes a formula."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from sonoquake_schemas.atomic import atomic_write
from sonoquake_schemas.records import Event, Pick, Verdict
from sonoquake_schemas.tables.inputs import PLACE_COLUMNS, LabelRow
from sonoquake_schemas.tables.reader import FORMULA
from sonoquake_schemas.times import format_time

EVENT_COLUMNS = (
    *("event_id", "time", "latitude", "longitude", "depth_km", "magnitude", "class", "probability"),
    *("event_type", "scope", "magnitude_type", "picks", "stations", "rms_s", "gap_deg", "horizontal_error_km"),
    *("depth_error_km", "duration_s", "peak_amplitude", "dominant_hz", "back_azimuth_deg", "slowness_s_km"),
    *("region", "model_id", "status"),
)
PICK_COLUMNS = (
    *("event_id", "seed_id", "phase", "time", "class", "probability"),
    *("uncertainty_s", "polarity", "weight", "confidence", "snr", "amplitude", "residual_s", "method", "pick_id"),
)
LABEL_COLUMNS = ("event_id", "seed_id", "start", "end", "onset", "class", "file")


def write_table(path: str | Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Give numbers as numbers, not as text. None and NaN become empty cells."""
    with atomic_write(path, text=True) as file:
        _write(file, columns, rows)


def table_text(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """What `write_table` would write."""
    file = io.StringIO()
    _write(file, columns, rows)
    return file.getvalue()


def _write(file: IO[str], columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        value = value.replace("\r", "\n")
        return "'" + value if FORMULA.match(value) else value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return _cell(str(value)) if isinstance(value, Path) else value


def _round(value: float | None, digits: int) -> float | None:
    return None if value is None else round(float(value), digits) + 0.0


def _significant(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")


def _class(verdict: Verdict | None) -> tuple[str, float | None]:
    return (verdict.label, _round(verdict.probability, 4)) if verdict else ("", None)


def event_row(event: Event) -> tuple[Any, ...]:
    """The cells under `EVENT_COLUMNS`."""
    origin, magnitude = event.origin, event.magnitude
    place: tuple[float | None, ...] = (None,) * 3
    quality: tuple[float | None, ...] = (None,) * 4
    if origin:
        place = _round(origin.latitude, 5), _round(origin.longitude, 5), _round(origin.depth_km, 3)
        quality = tuple(_round(x, 3) for x in (origin.rms_s, origin.gap_deg, origin.major_km, origin.depth_error_km))
    stations = {pick.seed_id.rsplit(".", 2)[0] for pick in event.picks}
    return (
        *(event.id, format_time(event.time), *place, _round(magnitude.value, 2) if magnitude else None),
        *(*_class(event.verdict), event.event_type, event.scope, magnitude.kind if magnitude else ""),
        *(len(event.picks), len(stations), *quality),
        *(_round(event.duration_s, 2), _significant(event.peak_amplitude), _round(event.dominant_hz, 2)),
        *(_round(event.back_azimuth_deg, 1), _round(event.slowness_s_km, 4), event.region),
        *(event.verdict.model_id if event.verdict else "", "reviewed" if event.reviewed else "automatic"),
    )


def write_events(path: str | Path, events: Iterable[Event]) -> None:
    write_table(path, EVENT_COLUMNS, map(event_row, events))


def write_picks(path: str | Path, picks: Iterable[Pick], events: Iterable[Event] = ()) -> None:
    """Every pick, with the event that holds it. Both come in order of time, so that memory stays flat."""
    if isinstance(picks, Sequence) and isinstance(events, Sequence):
        picks, events = sorted(picks, key=lambda pick: pick.time), sorted(events, key=lambda event: event.time)
    write_table(path, PICK_COLUMNS, (_pick_row(*pair) for pair in _with_events(picks, events)))


_EVENT_REACH_S = 3600.0
"""No pick lies further than this from the time of its event."""


def _with_events(picks: Iterable[Pick], events: Iterable[Event]) -> Iterator[tuple[Pick, Event | None]]:
    """Picks that only an event holds, such as an analyst's, are given too."""
    coming = iter(events)
    event = next(coming, None)
    held: dict[str, tuple[Pick, Event]] = {}
    for pick in picks:
        while event is not None and event.time <= pick.time + _EVENT_REACH_S:
            held.update((own.id, (own, event)) for own in event.picks)
            event = next(coming, None)
        own, owner = held.pop(pick.id, (pick, None))
        yield (pick if pick.verdict and not own.verdict and pick.time == own.time else own), owner
    yield from held.values()
    while event is not None:
        yield from ((own, event) for own in event.picks)
        event = next(coming, None)


def _pick_row(pick: Pick, event: Event | None) -> tuple[Any, ...]:
    """The phase is that which the origin uses. A pick without a verdict of its own has its event's."""
    arrivals = event.origin.arrivals if event and event.origin else ()
    arrival = next((arrival for arrival in arrivals if arrival.pick_id == pick.id), None)
    return (
        *(event.id if event else "", pick.seed_id, arrival.phase if arrival else pick.phase, format_time(pick.time)),
        *_class(pick.verdict or (event.verdict if event else None)),
        *(_round(pick.uncertainty_s, 3), pick.polarity, pick.weight, _round(pick.confidence, 3), _round(pick.snr, 2)),
        *(_significant(pick.amplitude), _round(arrival.residual_s, 3) if arrival else None, pick.method, pick.id),
    )


def write_verdicts(path: str | Path, verdicts: Mapping[str, Verdict]) -> None:
    """After the verdict come the model's ID and a column `p_NAME` for each class."""
    classes = sorted({name for verdict in verdicts.values() for name in verdict.probabilities})
    rows = (
        (event, *_class(verdict), verdict.model_id, *(_round(verdict.probabilities.get(name), 4) for name in classes))
        for event, verdict in verdicts.items()
    )
    write_table(path, ("event_id", "class", "probability", "model_id", *(f"p_{name}" for name in classes)), rows)


def write_labels(path: str | Path, rows: Iterable[LabelRow]) -> None:
    """An absolute `file` below the table's folder is written relative to it, so that the folder can be moved.

    A relative `file` that exists from here is treated alike; any other is taken as relative to the table.
    """
    rows = list(rows)
    folder = Path(os.path.abspath(path)).parent
    placed = any(row.place or row.magnitude is not None for row in rows)

    def cells(row: LabelRow) -> tuple[Any, ...]:
        file = Path(os.path.abspath(row.file)) if os.path.exists(row.file) else folder / row.file
        name = (file.relative_to(folder) if file.is_relative_to(folder) else file).as_posix()
        onset = None if row.onset is None else format_time(row.onset)
        main = (row.event_id, row.seed_id, format_time(row.start), format_time(row.end), onset, row.label, name)
        if not placed:
            return main
        return (*main, *(getattr(row.place, column, None) for column in PLACE_COLUMNS[:-1]), row.magnitude)

    write_table(path, LABEL_COLUMNS + (PLACE_COLUMNS if placed else ()), map(cells, rows))
