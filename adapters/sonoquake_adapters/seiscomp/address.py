"""The address of a queue of scmaster, and a websocket to it."""

from __future__ import annotations

import base64
from contextlib import ExitStack
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import connect
from websockets.typing import Subprotocol

from sonoquake_adapters.seiscomp.frames import MAX_MESSAGE_BYTES, HostError
from sonoquake_schemas.errors import InputError

TIMEOUT_S = 30.0
_PORTS = {"scmp": 18180, "scmps": 18181}


@dataclass(frozen=True, slots=True)
class Address:
    """`connection.server`: `[scmp[s]://][user:password@]host[:port][/queue]`. Its text never shows the password."""

    host: str
    port: int
    queue: str
    secure: bool = False
    credentials: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> Address:
        try:
            parts = urlsplit(text if "://" in text else f"scmp://{text}")
            port = parts.port or _PORTS[parts.scheme]
            secure = {"scmp": False, "scmps": True}[parts.scheme]
        except (ValueError, KeyError):
            shown = text.rpartition("@")[2]
            raise InputError(f"The messaging address {shown!r} is not like localhost:18180/production.") from None
        credentials = f"{unquote(parts.username)}:{unquote(parts.password or '')}" if parts.username else ""
        return cls(parts.hostname or "localhost", port, parts.path.strip("/") or "production", secure, credentials)

    def __str__(self) -> str:
        return f"{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}/{self.queue}"


class Socket:
    """One websocket. Whatever goes wrong on it is a `HostError`."""

    def __init__(self, address: Address, protocol: str) -> None:
        self.address, self._open = address, ExitStack()
        login = base64.b64encode(address.credentials.encode()).decode()
        try:
            connection = connect(
                f"{'wss' if address.secure else 'ws'}://{address}",
                subprotocols=[Subprotocol(protocol)],
                additional_headers={"Authorization": f"Basic {login}"} if login else None,
                compression=None,
                proxy=None,
                ping_interval=None,
                open_timeout=10,
                close_timeout=0.2,
                max_size=16 * MAX_MESSAGE_BYTES,
                max_queue=1024,
            )
            self._socket = self._open.enter_context(connection)
        except InvalidStatus as error:
            reason = {404: "has no such queue", 503: "has no database"}.get(error.response.status_code, "refused us")
            raise HostError(f"scmaster at {address} {reason} (HTTP {error.response.status_code})") from None
        except (OSError, WebSocketException) as error:
            raise HostError(f"scmaster at {address} cannot be reached ({error})") from None

    def header(self, name: str) -> str:
        """A header of the server's handshake."""
        return self._socket.response.headers.get(name, "") if self._socket.response else ""

    def send(self, data: bytes) -> None:
        try:
            self._socket.send(data)
        except (OSError, WebSocketException):
            raise HostError(f"scmaster at {self.address} closed the connection") from None

    def poll(self, timeout_s: float) -> bytes | None:
        try:
            return self._socket.recv(timeout_s, decode=False)
        except TimeoutError:
            return None
        except (OSError, WebSocketException):
            raise HostError(f"scmaster at {self.address} closed the connection") from None

    def receive(self) -> bytes:
        data = self.poll(TIMEOUT_S)
        if data is None:
            raise HostError(f"scmaster at {self.address} did not answer within {TIMEOUT_S:g} s")
        return data

    def close(self) -> None:
        self._open.close()
