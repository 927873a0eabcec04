"""The links of export and import: framed messages over TCP, on which both ends keep saying that they are alive.

A frame is STX, the installation, module and type in three columns each, the body and ETX. In the body these two
bytes and ESC are each preceded by ESC. export_ack puts a number in front, which it wants to hear back.
"""

from __future__ import annotations

import logging
import re
import select
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from sonoquake_adapters.earthworm.batches import Batch, Logo, Message
from sonoquake_adapters.earthworm.inlets import Inlet
from sonoquake_adapters.earthworm.troubles import Tally, Trouble
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.limits import MB
from sonoquake_schemas.text import excerpt

log = logging.getLogger(__name__)

FRAME_BYTES = 2 * MB
ALIVE_EVERY_S, SILENT_S, RETRY_S = 5.0, 300.0, 2.0
_PATIENCE_S = 10.0
_STX, _ETX, _ESC = b"\x02", b"\x03", b"\x1b"
_FRAME = re.compile(rb"\x02((?:[^\x02\x03\x1b]++|\x1b.)*+)(\x03)?", re.DOTALL)
_HEAD = re.compile(rb"(?:SQ:([ \d]{3}))?([ \d]{2}\d)([ \d]{2}\d)([ \d]{2}\d)")
_ADDRESS = re.compile(r"\[?([\w.:-]{1,253})\]?(?: +|:)(\d{1,5})(?: +(.+))?", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int
    alive_text: str = "alive"

    @classmethod
    def parse(cls, text: str) -> Address:
        """Of `HOST PORT` or `HOST:PORT`, which the text of a link may follow."""
        match = _ADDRESS.fullmatch(text.strip())
        with suppress(UnicodeError):
            if match and 0 < int(match[2]) < 65536 and match[1].encode("idna"):
                return cls(match[1], int(match[2]), match[3] or "alive")
        raise InputError(f"{excerpt(text)} is not a host and a port, such as 127.0.0.1 16022.")

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def connect(self, timeout_s: float = _PATIENCE_S) -> socket.socket:
        return socket.create_connection((self.host, self.port), timeout_s)


def framed(message: Message) -> bytes:
    body = message.body.replace(_ESC, _ESC + _ESC).replace(_STX, _ESC + _STX).replace(_ETX, _ESC + _ETX)
    return _STX + b"%3d%3d%3d" % message.logo[::-1] + body + _ETX


class Frames:
    """Takes a stream in pieces of any size. `damaged` counts the frames that were skipped."""

    def __init__(self) -> None:
        self.damaged = 0
        self._rest = b""

    def take(self, received: bytes) -> list[tuple[Message, bytes | None]]:
        """The messages that are now whole, each with the number to acknowledge, if any."""
        data, self._rest, found = self._rest + received, b"", []
        for frame in _FRAME.finditer(data):
            is_open = not frame[2] and data[frame.end() : frame.end() + 1] != _STX
            if is_open and len(data) - frame.start() <= FRAME_BYTES:
                self._rest = data[frame.start() :]
            elif frame[2] and (message := _unframed(frame[1])):
                found.append(message)
            else:
                self.damaged += 1
        return found


def _unframed(content: bytes) -> tuple[Message, bytes | None] | None:
    if not (head := _HEAD.match(content)):
        return None
    logo = Logo(*(int(head[group].replace(b" ", b"")) for group in (4, 3, 2)))
    body = _ESC.join(part.replace(_ESC, b"") for part in content[head.end() :].split(_ESC + _ESC))
    return (Message(logo, body), head[1]) if max(logo) < 256 else None


class Link:
    """Keeps a connection up. What comes goes to the `inlets`, and `put` sends.

    `alive` is the logo of our heartbeats, and `ack_type` the type of an acknowledgement.
    """

    def __init__(self, address: Address, alive: Logo, ack_type: int, inlets: Sequence[Inlet] = ()) -> None:
        self.name = f"The link to {address}"
        self._address, self._inlets = address, inlets
        self._alive, self._ack = Message(alive, address.alive_text.encode()), alive._replace(type=ack_type)
        self._socket: socket.socket | None = None
        self._sending, self._closing, self._tried = threading.Lock(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"link-{address}", daemon=True)
        self._thread.start()

    def put(self, message: Message) -> None:
        """Raises OSError while the other end is away."""
        self._tried.wait(1.0)
        with self._sending:
            if (connection := self._socket) is None:
                raise ConnectionError(f"{self._address} is not connected")
            try:
                connection.sendall(framed(message))
            except OSError:
                with suppress(OSError):  # half a frame may have left, so the stream must begin anew
                    connection.shutdown(socket.SHUT_RDWR)
                raise

    def holds(self, message: Message) -> bool:
        """What has reached the other end cannot be seen from here."""
        return False

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        is_down = False
        while not self._closing.is_set():
            try:
                with self._address.connect() as self._socket:
                    self._tried.set()
                    for _ in self._converse(self._socket):
                        if is_down:
                            Trouble.ALL_CLEAR.log(log, "%s is up again.", self.name)
                        is_down = False
            except OSError as error:
                if not is_down:
                    Trouble.SERVER.log(log, "%s is down (%s); it is tried again.", self.name, error.strerror or error)
                is_down = True
            self._socket = None
            self._tried.set()
            self._closing.wait(RETRY_S)

    def _converse(self, connection: socket.socket) -> Iterator[None]:
        """Yields whenever the other end has been heard."""
        frames, tally = Frames(), Tally()
        heard_at = time.monotonic()
        said_at = heard_at - ALIVE_EVERY_S
        while not self._closing.is_set():
            now = time.monotonic()
            if now - said_at >= ALIVE_EVERY_S:
                said_at = now
                self.put(self._alive)
            if any(inlet.is_full for inlet in self._inlets):  # the other end queues meanwhile
                heard_at = now
                self._closing.wait(0.1)
            elif select.select([connection], [], [], 0.2)[0]:
                if not (received := connection.recv(MB)):
                    raise ConnectionError("the other end has closed it")
                heard_at = now
                self._pass_on(frames.take(received))
                yield
                if self._inlets and len(received) < 16384:  # let a batch gather
                    self._closing.wait(0.02)
            elif now - heard_at > SILENT_S:
                raise TimeoutError(f"nothing has come for {SILENT_S:g} s")
            if tally.is_due(frames.damaged):
                Trouble.MALFORMED.log(
                    log, "%s has brought %d damaged frames, which are skipped.", self.name, frames.damaged
                )

    def _pass_on(self, found: list[tuple[Message, bytes | None]]) -> None:
        batch = Batch.of([message for message, _ in found])
        for inlet in self._inlets:
            inlet.offer(batch)
        for _, number in found:
            if number is not None:
                self.put(Message(self._ack, b"ACK:" + number))
