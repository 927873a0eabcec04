"""`sonoquake examples --earthworm`: the labels of a table or a catalogue, with the waveforms of the wave servers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sonoquake.service.cutting import Cutter
from sonoquake.service.earthworm.site import Site
from sonoquake.service.harvest import reviewed_entries
from sonoquake_adapters.catalogues import Entry, read_catalogue
from sonoquake_adapters.earthworm.hyp2000 import is_archive, read_archive
from sonoquake_adapters.ports import Setup
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event, Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import read_table
from sonoquake_schemas.text import read_text


def from_host(
    folder: Path | None, name: str, labels: Path, picks: Path | None, select: Sequence[str]
) -> tuple[Setup, list[Entry], Cutter]:
    site = Site.find(folder, name)
    if not (servers := site.wave_servers()):
        raise InputError(f"{site.path} names no wave server; add a line `WaveServer HOST PORT`.")
    setup = site.setup()
    entries = reviewed_entries(labels) if labels.is_dir() else _entries(labels, site.settings, picks)
    return setup, entries, Cutter(servers, setup.stations, select)


def _entries(path: Path, settings: Settings, picks: Path | None) -> list[Entry]:
    limits.check_file(path, "a catalogue", limits.XML_BYTES)
    with path.open("rb") as file:
        head = file.read(4096).decode("latin-1").replace("\0", "")
    if is_archive(head):
        return _of_archive(path, settings)
    if "seed_id" in head.lower() and "onset" in head.lower() and "<" not in head[:10]:
        return _of_onsets(path)
    return read_catalogue(path, settings, picks)


def _of_archive(path: Path, settings: Settings) -> list[Entry]:
    """The class is that of the letter in column 81. Of several versions of an event the last counts."""
    classes = {"Q": "quarry blast"} | {letter: label for label, letter in settings.earthworm.class_letters.items()}
    try:
        events = {one.event.id: one for one in read_archive(read_text(path, "an archive", limits.TABLE_BYTES))}
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not a sound Hypoinverse archive: {error}.") from None
    return [
        Entry(one.event, classes.get(one.letter, ""))
        if one.letter in classes or not one.letter
        else Entry(one.event, cause=f"ClassLetters has no class for the letter {one.letter}")
        for one in events.values()
    ]


def _of_onsets(path: Path) -> list[Entry]:
    """A table with a row for each channel that saw an event."""
    onsets: dict[tuple[str, str], list[Pick]] = defaultdict(list)
    for row in read_table(path, ["seed_id", "onset"], ["event_id", "class"]):
        if row["seed_id"].count(".") != 3:
            raise row.error("seed_id must be NET.STA.LOC.CHA")
        pick = Pick("", row["seed_id"].replace(".--.", ".."), "P", row.time("onset"))
        onsets[row["event_id"] or f"line-{row.line}", row.name("class")].append(pick)
    return [Entry(Event(name, min(p.time for p in own), tuple(own)), label) for (name, label), own in onsets.items()]
