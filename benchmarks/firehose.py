"""A SeedLink server on loopback that says OK to everything and sends one client whatever it is given."""

import itertools
import socket
from functools import cached_property

from sonoquake_adapters.mseed import encode
from sonoquake_schemas.waveforms import Packet


class Firehose:
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(300)
        self._sequence = itertools.count()
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

    @cached_property
    def _client(self) -> socket.socket:
        client, _ = self._listener.accept()
        for line in client.makefile("rb"):
            if line.startswith(b"END"):
                break
            client.sendall(b"SeedLink v3.1\r\nbenchmark\r\n" if line.startswith(b"HELLO") else b"OK\r\n")
        return client

    def pack(self, packets: list[Packet]) -> bytes:
        return b"".join(b"SL%06X" % (next(self._sequence) % 2**24) + record for record in encode(packets, 512))

    def send(self, frames: bytes) -> None:
        self._client.sendall(frames)

    def __enter__(self) -> "Firehose":
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.close()
