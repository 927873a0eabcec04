"""A client of scmaster's messaging.

What other modules send is only a wake-up: their objects are read from the database, where scmaster has put them
before it passes a message on. So nothing is lost while we are away, and no binary archive is ever parsed.
"""

from __future__ import annotations

import os
import resource
import socket
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress

from sonoquake_adapters.seiscomp.address import Address, Socket
from sonoquake_adapters.seiscomp.frames import MAX_MESSAGE_BYTES, Frame, HostError
from sonoquake_schemas.times import format_time

STATE_INTERVAL_S = 12.0
"""scmaster drops a client that has been silent for about 37 s."""
SILENCE_S = 45.0
"""scmaster reports its own state every 12 s, so a connection that is silent for this long is dead."""
STATUS_GROUP = "STATUS_GROUP"


class Bus:
    """One connection, kept alive by its own thread. Once `failure` is set it is of no more use: make a new one."""

    def __init__(
        self, address: Address, name: str, groups: Sequence[str] = (), on_message: Callable[[str], None] | None = None
    ) -> None:
        self.failure: HostError | None = None
        self._on_message = on_message
        self._members: dict[str, set[str]] = {}
        self._sent = self._received = 0
        self._started = time.monotonic()
        self._cpu: tuple[float, float] | None = None
        self._socket = Socket(address, "scmp")
        try:
            self._socket.send(
                Frame("CONNECT", {"Client-Name": name, "Membership-Info": "1", "Self-Discard": "1"}).encode()
            )
            welcome = self._take(self._socket.receive())
            self.name = welcome.headers.get("Client-Name", name)
            self.groups = welcome.headers.get("Groups", "").split(",")
            self.schema = _version(welcome.headers.get("Schema-Version", ""))
            wanted = [group for group in dict.fromkeys([*groups, STATUS_GROUP]) if group in self.groups]
            if wanted:
                self._socket.send(Frame("SUBSCRIBE", {"Groups": ",".join(wanted)}).encode())
            while not self._members.keys() >= set(wanted):
                self._take(self._socket.receive())
        except HostError:
            self._socket.close()
            raise
        self._thread = threading.Thread(target=self._listen, name="seiscomp-bus", daemon=True)
        self._thread.start()

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._started

    def members(self, group: str) -> set[str]:
        """The other clients that listen to one of our groups."""
        return self._members.get(group, set()) - {self.name}

    def send(self, group: str, xml: bytes) -> None:
        """Hands a message to scmaster. Only the database can tell whether it was stored."""
        if self.failure:
            raise self.failure
        if group not in self.groups:
            raise HostError(f"scmaster has no group {group}")
        # Never gzip, which crashes scmaster.
        encoding, body = ("deflate", zlib.compress(xml)) if len(xml) > MAX_MESSAGE_BYTES // 2 else ("identity", xml)
        headers = {"D": group, "T": "application/x-sc-xml", "E": encoding, "L": str(len(body))}
        self._socket.send(Frame("SEND", headers, body).encode())
        self._sent += 1

    def close(self) -> None:
        if not self.failure:
            with suppress(HostError):
                self._socket.send(Frame("DISCONNECT", {"Receipt": self.name}).encode())
            self._thread.join(1.0)
        self._socket.close()

    def _listen(self) -> None:
        heard, next_state = time.monotonic(), 0.0
        try:
            while True:
                if time.monotonic() >= next_state:
                    self._socket.send(Frame("STATE", {"D": STATUS_GROUP}, self._state()).encode())
                    next_state = time.monotonic() + STATE_INTERVAL_S
                if (data := self._socket.poll(1.0)) is not None:
                    heard = time.monotonic()
                    self._take(data)
                elif time.monotonic() - heard > SILENCE_S:
                    raise HostError(f"scmaster at {self._socket.address} has been silent for {SILENCE_S:g} s")
        except HostError as error:
            self.failure = error
            self._socket.close()

    def _take(self, data: bytes) -> Frame:
        frame = Frame.decode(data)
        group, client = frame.headers.get("D", ""), frame.headers.get("C", "")
        if frame.command == "ERROR":
            raise HostError(f"scmaster at {self._socket.address} said {frame.body[:200].decode(errors='replace')!r}")
        if frame.command == "ENTER":
            listed = frame.body.decode(errors="replace").split(",")
            self._members[group] = self._members.get(group, set()) | {client, *filter(None, listed)}
        elif frame.command in ("LEAVE", "DISCONNECTED"):
            for left in [group] if frame.command == "LEAVE" else list(self._members):
                self._members[left] = self._members.get(left, set()) - {client}
        elif frame.command == "RECV":
            self._received += 1
            if self._on_message:
                self._on_message(group)
        return frame

    def _state(self) -> bytes:
        """What scm and scmm show of a client."""
        state = {
            "time": format_time(time.time()),
            "hostname": socket.gethostname(),
            "clientname": self.name,
            "programname": "sonoquake",
            "pid": os.getpid(),
            "cpuusage": f"{self._cpu_share():.4f}",
            "totalmemory": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 1024,
            "clientmemoryusage": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            "sentmessages": self._sent,
            "receivedmessages": self._received,
            "messagequeuesize": 0,
        }
        return "&".join(f"{name}={value}" for name, value in state.items()).encode()

    def _cpu_share(self) -> float:
        """Since the last report."""
        now = (time.process_time(), time.monotonic())
        before, self._cpu = self._cpu or now, now
        return (now[0] - before[0]) / max(now[1] - before[1], 1.0)


def _version(text: str) -> tuple[int, int]:
    parts = text.split(".")
    if len(parts) < 2 or not all(part.isdecimal() and len(part) < 9 for part in parts[:2]):
        raise HostError(f"scmaster did not state its schema version ({text[:20]!r})")
    return int(parts[0]), int(parts[1])
