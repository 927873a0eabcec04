"""The waveforms of events on disk: `YEAR/MONTH/DAY/HHMMSS-EVENT.mseed`, one file for each, named by its time."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from sonoquake_adapters.mseed import decode, encode
from sonoquake_adapters.packets import cut, join, matcher
from sonoquake_schemas.atomic import make_folder, write_atomic
from sonoquake_schemas.records import Event
from sonoquake_schemas.times import parse_time, to_datetime
from sonoquake_schemas.waveforms import Packet

FOLDER = "archive"
"""Its place in `state_dir`."""
_REACH_S = 300.0
"""No sample in a file is further than this from the time in its name."""


class EventFile(NamedTuple):
    time: float
    event_id: str
    path: Path
    size: int


class EventArchive:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def holds(self, event: Event) -> bool:
        days = {self._day(event.time - _REACH_S), self._day(event.time + _REACH_S)}
        ending = f"-{_plain(event.id)}.mseed"
        return any(name[6:] == ending for day in days if day.is_dir() for name in os.listdir(day))

    def write(self, event: Event, packets: Sequence[Packet]) -> int:
        """Returns the number of bytes."""
        content = b"".join(encode(packets))
        if content:
            name = f"{to_datetime(event.time):%H%M%S}-{_plain(event.id)}.mseed"
            write_atomic(make_folder(self._day(event.time)) / name, content)
        return len(content)

    def files(self) -> list[EventFile]:
        """The oldest first."""
        return sorted(file for day in self._folder.glob("*/*/*") for file in self._files_of(day))

    def remove(self, file: EventFile) -> None:
        file.path.unlink(missing_ok=True)
        with suppress(OSError):
            file.path.parent.rmdir()

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        first, last, wanted = start - _REACH_S, end + _REACH_S, matcher(patterns)
        packets: list[Packet] = []
        for day in range(int(first // 86400), int(last // 86400) + 1):
            for file in self._files_of(self._day(day * 86400)):
                if first <= file.time <= last:
                    with suppress(FileNotFoundError):
                        packets += [packet for packet in decode(file.path.read_bytes()) if wanted(packet.seed_id)]
        return join(cut(packets, start, end))

    def _day(self, time: float) -> Path:
        return self._folder / f"{to_datetime(time):%Y/%m/%d}"

    def _files_of(self, day: Path) -> list[EventFile]:
        """Files that are not named as ours are left alone."""
        files = []
        for path in day.glob("*-*.mseed"):
            stamp, _, name = path.stem.partition("-")
            with suppress(ValueError, FileNotFoundError):
                time = parse_time(f"{''.join(day.parts[-3:])}T{stamp}")
                files.append(EventFile(time, unquote(name), path, path.stat().st_size))
        return files


def _plain(event_id: str) -> str:
    return quote(event_id, safe="")
