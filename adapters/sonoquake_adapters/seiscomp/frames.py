"""The frames of scmaster's two websocket protocols: `scmp` for messages and `scsql` for database rows."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

MAX_MESSAGE_BYTES = 1 << 20
"""The most that scmaster takes in one message."""
MAX_HEADER_BYTES = 1 << 16


class HostError(ConnectionError):
    """The host is away, refused a request, or sent what cannot be read. Trying again later may work."""


@dataclass(frozen=True, slots=True)
class Frame:
    """A command, header lines, a blank line and a body."""

    command: str
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""

    def encode(self) -> bytes:
        if any("\n" in value for value in self.headers.values()):
            raise ValueError("A header cannot hold a line break.")
        # scmaster drops a client that sends a header without a value.
        lines = "".join(f"{name}:{value}\n" for name, value in self.headers.items() if value)
        return f"{self.command}\n{lines}\n".encode() + self.body

    @classmethod
    def decode(cls, data: bytes) -> Frame:
        end = data.find(b"\n\n", 0, MAX_HEADER_BYTES)
        if end < 0:
            raise HostError("scmaster sent a frame whose headers do not end")
        command, *lines = data[:end].decode(errors="replace").split("\n")
        pairs = (line.partition(":") for line in lines)
        return cls(command.strip(), {name.strip(): value.strip() for name, _, value in pairs}, data[end + 2 :])


def decode_row(data: bytes) -> list[str | None] | None:
    """The fields in a reply to a query or a fetch, or None where the reply says that there are none.

    A reply is the command's byte, a status byte, a count, and each field after its length; -1 stands for NULL.
    Numbers are big-endian on the wire, although the host's comments say otherwise.
    """
    try:
        if data[1]:
            return None
        (count,) = struct.unpack_from(">i", data, 2)
        fields: list[str | None] = []
        offset = 6
        for _ in range(count):
            (length,) = struct.unpack_from(">i", data, offset)
            start, offset = offset + 4, offset + 4 + max(length, 0)
            if offset > len(data):
                raise IndexError
            fields.append(None if length < 0 else data[start:offset].decode(errors="replace").rstrip("\0"))
    except (IndexError, struct.error):
        raise HostError("scmaster sent a database row that is cut short") from None
    return fields
