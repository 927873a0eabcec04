"""Fetching from an SDS tree by file name, without an index of the whole tree, while a recorder may be writing to it."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from sonoquake_adapters.files.index import FileIndex, index_file
from sonoquake_adapters.packets import cut, join, matcher, split_pattern
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.times import to_datetime
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

_SPILL_S = 3600.0
"""How far a day's file may reach into the days beside it."""


def is_sds(folder: str | Path) -> bool:
    """Whether the folder holds YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY."""
    return any(Path(folder).glob("[12][0-9][0-9][0-9]/*/*/*.D/*.D.[12][0-9][0-9][0-9].[0-3][0-9][0-9]"))


@lru_cache(maxsize=256)
def _index(path: Path, size: int, changed_ns: int) -> FileIndex:
    return index_file(path)


class SdsFetch:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root)

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        if not self.root.is_dir():
            raise FileNotFoundError(f"the archive {self.root} is not there")
        wanted, packets = matcher(patterns), []
        for path in sorted(set(self._paths(patterns, start, end))):
            try:
                status = path.stat()
                index = _index(path, status.st_size, status.st_mtime_ns)
                packets += index.read(index.select(wanted, start, end), wanted)
            except (InputError, FileNotFoundError) as error:
                log.warning("Skipped: %s", error)
        return join(cut(packets, start, end))

    def _paths(self, patterns: Sequence[str], start: float, end: float) -> Iterator[Path]:
        for number in range(math.floor((start - _SPILL_S) / 86400), math.floor((end + _SPILL_S) / 86400) + 1):
            day = to_datetime(number * 86400)
            for pattern in patterns:
                codes = [re.sub(r"[^\w?*-]", "?", re.sub(r"\*+", "*", code)) for code in split_pattern(pattern)]
                network, station, _, channel = codes
                name = f"{'.'.join(codes)}.D.{day:%Y.%j}"
                yield from self.root.glob(f"{day.year}/{network}/{station}/{channel}.D/{name}")
