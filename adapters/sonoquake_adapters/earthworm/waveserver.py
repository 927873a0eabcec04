"""Past waveforms from wave_serverV, or from a server that speaks as it does."""

from __future__ import annotations

import logging
import math
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BufferedReader
from typing import NamedTuple, TypeVar

import numpy as np

from sonoquake_adapters.earthworm.batches import Batch, Message
from sonoquake_adapters.earthworm.links import Address
from sonoquake_adapters.earthworm.tracebuf import COUNT_AT, HEADER_BYTES, SAMPLE_TYPES, TYPE_AT, Decoder
from sonoquake_adapters.packets import cut, join, matcher
from sonoquake_schemas import limits
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.waveforms import Packet

log = logging.getLogger(__name__)

T = TypeVar("T")

ANSWER_BYTES = 256 * limits.MB
_MENU_KEPT_S = 60.0
_MENU_WORDS = 8


class Tank(NamedTuple):
    """One channel on a server, with the codes by which it is asked for."""

    seed_id: str
    codes: str
    start: float
    end: float


def read_menu(line: bytes) -> list[Tank]:
    """Pin, station, channel, network, location, start, end and type of each tank. Raises ValueError."""
    words = line.decode("latin-1").split()[1:]
    if len(words) % _MENU_WORDS:
        raise ValueError("its menu is not one with location codes")
    rows = (words[at + 1 : at + 7] for at in range(0, len(words), _MENU_WORDS))
    tanks = (Tank(clean_seed_id(r[2], r[0], r[3], r[1]), " ".join(r[:4]), float(r[4]), float(r[5])) for r in rows)
    return [tank for tank in tanks if -math.inf < tank.start <= tank.end < math.inf]


def tank_batch(data: bytes) -> Batch:
    """Trace messages that follow each other without a header between them. Damage ends them."""
    starts = [0]
    while (at := starts[-1]) + HEADER_BYTES <= len(data):
        kind = SAMPLE_TYPES.get(data[at + TYPE_AT : at + TYPE_AT + 2])
        count = struct.unpack_from(f"{kind[0]}i", data, at + COUNT_AT)[0] if kind else -1
        if not kind or not 0 <= count * int(kind[2]) <= len(data) - at - HEADER_BYTES:
            break
        starts.append(at + HEADER_BYTES + count * int(kind[2]))
    edges = np.array(starts, np.int64)
    return Batch(data, edges[:-1], np.diff(edges), np.zeros((len(edges) - 1, 3), np.uint8))


class WaveServer:
    """Each call has a connection of its own, so threads may share it."""

    def __init__(self, address: Address, timeout_s: float = 20.0) -> None:
        self.address, self._timeout_s = address, timeout_s
        self._tanks: list[Tank] = []
        self._listed_at = -math.inf

    def tanks(self) -> list[Tank]:
        if time.monotonic() > self._listed_at + _MENU_KEPT_S:
            with self._conversation() as server:
                self._tanks = read_menu(server.ask("MENU: 0 SCNL"))
            self._listed_at = time.monotonic()
        return self._tanks

    def messages(self, wanted: Callable[[str], bool], start: float, end: float) -> list[Packet]:
        """The whole messages that reach into the span."""
        tanks = [tank for tank in self.tanks() if tank.start < end and wanted(tank.seed_id)]
        found: list[Message] = []
        if not tanks:
            return []
        with self._conversation() as server:
            for tank in tanks:
                answer = server.ask(f"GETSCNLRAW: 0 {tank.codes} {max(start, tank.start):.4f} {end:.4f}").split()
                if answer[6:7] == [b"F"]:
                    found += tank_batch(server.body(int(answer[-1])))
        return Decoder().packets(Batch.of(found))

    @contextmanager
    def _conversation(self) -> Iterator[_Conversation]:
        try:
            with self.address.connect(self._timeout_s) as connection, connection.makefile("rb") as stream:
                yield _Conversation(connection, stream)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            raise ConnectionError(f"The wave server {self.address} cannot be read: {cause[:100].lower()}") from None


class _Conversation:
    def __init__(self, connection: socket.socket, stream: BufferedReader) -> None:
        self._connection, self._stream = connection, stream

    def ask(self, request: str) -> bytes:
        self._connection.sendall(request.encode("latin-1") + b"\n")
        # The server sends an answer in parts and waits for each to be acknowledged, which is else delayed by 40 ms.
        if sys.platform == "linux":
            self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        line = self._stream.readline(limits.MESSAGE_BYTES)
        if not line.endswith(b"\n") or line.split()[:1] != [b"0"]:
            raise ValueError("it does not answer as a wave server")
        return line

    def body(self, size: int) -> bytes:
        if not 0 <= size <= ANSWER_BYTES or len(data := self._stream.read(size)) < size:
            raise ValueError("an answer is cut short or too large")
        return data


class WaveServers:
    """The Fetch port over several servers. They may share channels, and it is enough that one answers."""

    def __init__(self, addresses: Sequence[str]) -> None:
        self.servers = [WaveServer(Address.parse(address)) for address in addresses]

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        return join(cut(self.messages(matcher(patterns), start, end), start, end))

    def messages(self, wanted: Callable[[str], bool], start: float, end: float) -> list[Packet]:
        return self._from_all(lambda server: server.messages(wanted, start, end))

    def tanks(self) -> list[Tank]:
        return self._from_all(WaveServer.tanks)

    def _from_all(self, ask: Callable[[WaveServer], list[T]]) -> list[T]:
        found, failures = [], []
        for server in self.servers:
            try:
                found += ask(server)
            except OSError as error:
                failures.append(error)
        if failures and not found:
            raise failures[0]
        for failure in failures:
            log.warning("%s; the others are used.", failure)
        return found
