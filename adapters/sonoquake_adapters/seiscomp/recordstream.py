"""The host's `recordstream` address, taken apart. `sources` opens it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from sonoquake_schemas.errors import InputError

SERVICES = ("slink", "sdsarchive", "fdsnws", "fdsnwss", "file", "combined")
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_MAX_NESTING = 8


@dataclass(frozen=True, slots=True)
class RecordStream:
    """`combined` has two `parts`: the first holds the last `recent_s` seconds, and the second all that is older."""

    service: str
    source: str = ""
    parts: tuple[RecordStream, ...] = ()
    recent_s: float = 3600.0

    @classmethod
    def parse(cls, url: str) -> RecordStream:
        """Without a service, it is a file."""
        service, mark, source = url.partition("://")
        return _stream(service, source, 0) if mark else cls("file", url)

    @property
    def live(self) -> RecordStream:
        """Where the newest data is."""
        return self.parts[0].live if self.parts else self


def _stream(service: str, source: str, depth: int) -> RecordStream:
    if service not in SERVICES:
        raise InputError(f"The record stream {service[:40]!r} is not supported; use one of {', '.join(SERVICES)}.")
    if service != "combined":
        return RecordStream(service, re.sub(r"#\w+$", "", source))
    if depth >= _MAX_NESTING:
        raise InputError(f"The record stream is combined more than {_MAX_NESTING} levels deep.")
    first, rest = _part(source, "slink", ";", depth)
    if not rest.startswith(";"):
        raise InputError("A combined record stream needs two sources, as in combined://slink/host;sdsarchive//path.")
    second, rest = _part(rest[1:], "fdsnws", "??", depth)
    span = re.search(r"[?&](?:slinkMax|rtMax|1stMax)=(\d{1,12}(?:\.\d*)?)([smhdw]?)", rest)
    return RecordStream(service, "", (first, second), float(span[1]) * _SECONDS[span[2]] if span else 3600.0)


def _part(text: str, default: str, end: str, depth: int) -> tuple[RecordStream, str]:
    """`service/source` or `service/(source)`, and what follows it."""
    service, slash, rest = text.partition("/")
    if not slash or end in service:
        service, rest = default, text
    if not rest.startswith("("):
        source, mark, after = rest.partition(end)
        return _stream(service, source, depth + 1), mark + after
    open_count = 0
    for index, character in enumerate(rest):
        open_count += (character == "(") - (character == ")")
        if not open_count:
            return _stream(service, rest[1:index], depth + 1), rest[index + 1 :]
    raise InputError("A parenthesis in the combined record stream is never closed.")
