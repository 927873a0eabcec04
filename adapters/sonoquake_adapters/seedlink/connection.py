"""One connection: the handshake, and the frames that follow it."""

import math
import re
import socket
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from urllib.parse import urlsplit

from sonoquake_adapters.mseed import Decoder, record_length
from sonoquake_adapters.packets import split_pattern
from sonoquake_adapters.urls import redact
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.times import to_datetime
from sonoquake_schemas.waveforms import Packet

SEQUENCE_NUMBERS = 1 << 24
Actions = Callable[[str], Sequence[str]]

_PORT = 18000
_HEADER_BYTES = 8
_USUAL_RECORD_BYTES = 512
_READ_BYTES = 256 * 1024
_LONGEST_LINE = 4096
_FRAME = re.compile(rb"SL(?:([0-9A-Fa-f]{6})|INFO..)")
_FRAME_AND_RECORD = re.compile(rb"SL[0-9A-F]{6}(?:[0-9 \0]{6}[DRQM]|MS\x03)")
_CODE = re.compile(r"[\w?*-]*", re.ASCII)


def parse_address(address: str) -> tuple[str, int]:
    """The host and port of `host`, `host:port` or `slink://host:port`."""
    text = address.strip()
    with suppress(ValueError):
        parts = urlsplit(text if "://" in text else f"slink://{text}")
        host = parts.hostname or ("localhost" if parts.port else "")
        if parts.scheme in ("slink", "seedlink") and host.encode("idna") and not parts.path.strip("/"):
            return host, parts.port or _PORT
    raise InputError(f"{redact(address)!r} is not a SeedLink address such as localhost:18000.")


def selectors_by_station(patterns: Iterable[str]) -> dict[str, list[str]]:
    """For each `NET.STA`, selectors that cover its patterns. They may cover more, so packets are matched again."""
    selectors: dict[str, list[str]] = {}
    for pattern in patterns:
        network, station, location, channel = codes = split_pattern(pattern)
        if not all(map(_CODE.fullmatch, codes)) or pattern.count(".") > 3:
            raise InputError(f"{pattern!r} is not a pattern of channels such as GE.*.*.BH?.")
        if channel.count("*") == 1:
            channel = channel.replace("*", "?" * (4 - len(channel)))
        channel = channel if len(channel) == 3 and "*" not in channel else "???"
        location = location if len(location) == 2 and "*" not in location else ""
        own = selectors.setdefault(f"{network}.{station}", [])
        if (selector := f"{location}{channel}.D") not in own:
            own.append(selector)
    return selectors


def time_text(time: float) -> str:
    return f"{to_datetime(math.floor(time)):%Y,%m,%d,%H,%M,%S}"


class Frames:
    """Cuts a stream of bytes into records and decodes them. After bytes that are no frame it finds the next one."""

    def __init__(self) -> None:
        self.ended = False
        self.decoder = Decoder()
        self._rest = b""

    def take(self, received: bytes) -> list[tuple[int, Packet]]:
        """The sequence number and packet of each frame that is now whole."""
        data, at, found = self._rest + received, 0, []
        while at < len(data):
            frame = _FRAME.search(data, at)
            if frame is None:
                self.ended = data[at:].rstrip() in (b"END", b"ERROR")
                at = max(at, len(data) - _HEADER_BYTES)
                break
            at, first = frame.span()
            last = first + self._length(data, first)
            if last > len(data):
                break
            if frame[1] and (packet := self.decoder.packet(data[first:last])):
                found.append((int(frame[1], 16), packet))
            at = last
        self._rest = data[at:]
        return found

    def _length(self, data: bytes, first: int) -> int:
        """A record that states a wrong length must not swallow the frames behind it."""
        if _FRAME.match(data, first + _USUAL_RECORD_BYTES):
            return _USUAL_RECORD_BYTES
        length = record_length(data, first)
        length = length if 0 < length <= limits.RECORD_BYTES else _USUAL_RECORD_BYTES
        inner = _FRAME_AND_RECORD.search(data, first, first + length)
        return inner.start() - first if inner else length


class Connection:
    """Every fault is an OSError."""

    def __init__(self, address: tuple[str, int], timeout_s: float) -> None:
        self._socket = socket.create_connection(address, timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._text = b""
        self.frames = Frames()
        self.refuses_times = False

    def hello(self) -> None:
        self.send("HELLO")
        if not self._line().lower().startswith(b"seedlink"):
            raise ConnectionError("it is not a SeedLink server")
        self._line()

    def subscribe(self, selectors: Mapping[str, Sequence[str]], actions: Actions, own: Iterable[str] = ()) -> list[str]:
        """Ask for each `NET.STA` with the first of its actions that the server takes; the names that it took.

        SeisComP's server takes no wildcards, so they are then matched with its list of stations. Stations in `own`
        are named even where a wildcard covers them, and after it, so that their actions have the last word.
        """
        wild = [name for name in selectors if "*" in name or "?" in name]
        taken = [name for name in wild if self._ask_for(name, selectors[name], actions(name))]
        listed = self._stations() if len(taken) < len(wild) else []
        for station in dict.fromkeys([*selectors, *own, *listed]):
            covering = [name for name in wild if fnmatchcase(station, name)]
            wanted = [selector for name in (station, *covering) for selector in selectors.get(name, ())]
            if wanted and station not in wild and self._ask_for(station, dict.fromkeys(wanted), actions(station)):
                taken += [station, *covering]
        return taken

    def _ask_for(self, station: str, selectors: Iterable[str], actions: Sequence[str]) -> bool:
        network, _, code = station.partition(".")
        if not self._accepts(f"STATION {code} {network}".strip()):
            return False
        for selector in selectors:
            self._accepts(f"SELECT {selector}")
        for action in actions:
            if self._accepts(action):
                return True
            self.refuses_times |= action.startswith("TIME")
        return False

    def _stations(self) -> list[str]:
        """The answer is a line `NET STA description` for each, and then END, which may lack its line end."""
        self.send("CAT")
        text = bytearray(b"\n")
        while not text[-16:].rstrip().endswith((b"\nEND", b"\nERROR")):
            if len(text) > limits.MESSAGE_BYTES:
                raise ConnectionError("its list of stations has no end")
            text += self._read(_READ_BYTES)
        return [".".join(codes) for codes in re.findall(r"\n([\w-]+) +([\w-]+)", text.decode("ascii", "replace"))]

    def send(self, command: str) -> None:
        self._socket.sendall(command.encode("ascii", "replace") + b"\r\n")

    def receive(self) -> list[tuple[int, Packet]]:
        """What one read completes. Raises TimeoutError after silence."""
        return self.frames.take(self._read(_READ_BYTES))

    def _read(self, size: int) -> bytes:
        if data := self._socket.recv(size):
            return data
        raise ConnectionError("the server closed the connection")

    def _accepts(self, command: str) -> bool:
        self.send(command)
        return (self._line().strip() or self._line()).startswith(b"OK")

    def _line(self) -> bytes:
        while b"\n" not in self._text:
            if len(self._text) > _LONGEST_LINE:
                raise ConnectionError("it is not a SeedLink server")
            self._text += self._read(_LONGEST_LINE)
        line, _, self._text = self._text.partition(b"\n")
        return line

    def interrupt(self) -> None:
        """Wake a thread that waits for data."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()
