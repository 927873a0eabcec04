"""SEISAN's Nordic files. A volcanic subclass (`VOLC MAIN t`) is the class where there is one, else the event type."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

from sonoquake_adapters.catalogues.entries import Entry
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event, Magnitude, Origin, Pick
from sonoquake_schemas.sensors import clean_seed_id

_HEADER = re.compile(rb"^[ \d]\d{4} [ \d]\d[ \d]\d.[ \d]{4} [ \d.]{4}.{59}1\r?$", re.MULTILINE)
_SUBCLASS = re.compile(r"\s*VOLC\s+MAIN\s+(\S+)")


def is_nordic(head: bytes) -> bool:
    return bool(_HEADER.search(head))


def read_nordic(path: Path) -> list[Entry]:
    from obspy.io.nordic.core import read_nordic as read

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [_entry(event) for event in read(str(path))]
    except Exception as error:  # ObsPy's reader raises whatever its parsing runs into
        raise InputError(
            f"{path} is a damaged Nordic file: {' '.join(str(error).split())[:100].rstrip('.')}."
        ) from None


def _entry(event: Any) -> Entry:
    first = event.origins[0]
    time, origin = first.time.timestamp, None
    if first.latitude is not None and first.longitude is not None:
        origin = Origin("", time, first.latitude, first.longitude, None if first.depth is None else first.depth / 1000)
    picks = []
    for pick in event.picks:
        codes = (
            getattr(pick.waveform_id, f"{part}_code") or "" for part in ("network", "station", "location", "channel")
        )
        picks.append(Pick("", clean_seed_id(*codes), pick.phase_hint or "", pick.time.timestamp))
    sizes = [Magnitude(size.magnitude_type or "M", size.mag) for size in event.magnitudes if size.mag is not None]
    name = getattr(event, "extra", {}).get("nordic_event_id", {}).get("value") or first.time.strftime("%Y%m%d%H%M%S")
    subclass = next((found[1] for note in event.comments if (found := _SUBCLASS.match(note.text or ""))), "")
    record = Event(str(name), time, tuple(picks), origin, sizes[0] if sizes else None)
    return Entry(record, subclass or str(event.event_type or ""))
