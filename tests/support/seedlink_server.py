"""A small SeedLink 3 server on loopback, with a sequence of numbers for each station as SeisComP's has.

with SeedLinkServer(records_of(packets)) as server:
    feed = SeedLinkFeed(server.address)
    server.add(more_records)
"""

import select
import socket
import socketserver
import threading
from contextlib import suppress
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import NamedTuple

from sonoquake_adapters.mseed import Decoder, encode
from sonoquake_adapters.packets import part


def records_of(packets, packet_s=None):
    """Records of 512 bytes in order of time: full ones, or one for each `packet_s`."""
    if packet_s:
        steps = ((packet, max(round(packet_s * packet.rate_hz), 1)) for packet in packets)
        packets = [part(p, first, first + step) for p, step in steps for first in range(0, len(p.samples), step)]
    decoder = Decoder()
    return sorted(encode(packets, 512), key=lambda record: _end(decoder.header(record)))


def _end(header):
    return header.start + header.samples / header.rate_hz


class _Entry(NamedTuple):
    station: str
    stream: str
    start: float
    end: float
    sequence: int
    frame: bytes


class SeedLinkServer(socketserver.ThreadingTCPServer):
    """A plain DATA gets all that the server holds, unless `backlog` is False: then only what is added later.

    `commands` is what clients have sent. While `frozen`, nothing is sent or answered, as on a half-open line.
    Without `wildcards` it refuses them in station names, as SeisComP's does.
    """

    daemon_threads = allow_reuse_address = True

    def __init__(self, records=(), port=0, backlog=True, first_sequence=0, wildcards=True):
        super().__init__(("127.0.0.1", port), _Client)
        self.port = self.server_address[1]
        self.address = f"127.0.0.1:{self.port}"
        self.backlog, self.wildcards, self.frozen = backlog, wildcards, False
        self.entries, self.commands, self.clients, self.following = [], [], set(), {}
        self._first_sequence = first_sequence
        self.add(records)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def add(self, records):
        decoder = Decoder()
        for record in records:
            header = decoder.header(record)
            network, code, location, channel = header.seed_id.split(".")
            station = f"{network}.{code}"
            sequence = self.following.get(station, self._first_sequence)
            self.following[station] = (sequence + 1) % (1 << 24)
            frame = b"SL%06X" % sequence + record
            self.entries.append(_Entry(station, f"{location:2}{channel}", header.start, _end(header), sequence, frame))

    def drop_clients(self):
        for client in list(self.clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.shutdown()
        self.server_close()
        self.drop_clients()

    def __exit__(self, *_):
        self.close()


def _time(text):
    return datetime(*map(int, text.split(",")), tzinfo=UTC).timestamp()


class _Client(socketserver.StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        self.server.clients.add(self.request)
        self.requests, self.chosen = {}, {}
        try:
            with suppress(OSError):
                if self._handshake():
                    self._stream()
        finally:
            self.server.clients.discard(self.request)

    def _command(self):
        line = b""
        while not line.endswith(b"\r"):
            if not (byte := self.request.recv(1)):
                raise ConnectionError
            line += byte
        self.server.commands.append(line.decode().strip())
        return line.decode().upper().split()

    def _handshake(self):
        request = None
        while True:
            verb, *words = self._command()
            answer = b"OK\r\n"
            if verb in ("END", "BYE"):
                return verb == "END"
            if verb == "HELLO":
                answer = b"SeedLink v3.1 (test)\r\nloopback\r\n"
            elif verb == "STATION":
                name, known = f"{(words[1:] or ['*'])[0]}.{words[0]}", self.server.following
                request = self.requests.setdefault(name, {"selectors": []})
                wild = (self.server.wildcards and fnmatchcase(station, name) for station in list(known))
                if known and name not in known and not any(wild):
                    del self.requests[name]
                    request, answer = None, b"ERROR\r\n"
            elif verb == "CAT":
                lines = [f"{name.replace('.', ' '):8} a station\r\n" for name in list(self.server.following)]
                answer = "".join([*lines, "END"]).encode()
            elif verb == "SELECT" and request:
                request["selectors"].append(words[0].partition(".")[0].rjust(5, "?"))
            elif verb in ("DATA", "FETCH") and request:
                request["first"] = 0 if self.server.backlog or words else len(self.server.entries)
                request["sequence"] = int(words[0], 16) if words else None
            elif verb == "TIME" and request:
                request["window"] = _time(words[0]), _time(words[1]) if words[1:] else float("inf")
            else:
                answer = b"ERROR\r\n"
            if not self.server.frozen:
                self.request.sendall(answer)

    def _request_for(self, entry):
        """A station's own request wins over a wildcard."""
        key = entry.station, entry.stream
        if key not in self.chosen:
            wild = (request for name, request in self.requests.items() if fnmatchcase(entry.station, name))
            request = self.requests.get(entry.station) or next(wild, None)
            selected = request and any(fnmatchcase(entry.stream, own) for own in request["selectors"] or ["*"])
            self.chosen[key] = request if selected else None
        return self.chosen[key]

    def _wanted(self, place, entry):
        request = self._request_for(entry)
        if request is None or place < request.get("first", 0):
            return False
        start, end = request.get("window", (-float("inf"), float("inf")))
        return entry.end > start and entry.start < end

    def _stream(self):
        entries, place = self.server.entries, 0
        held = {(entry.station, entry.sequence): number for number, entry in enumerate(list(entries))}
        for name, request in self.requests.items():
            if (sequence := request.get("sequence")) is not None:
                request["first"] = held.get((name, (sequence - 1) % (1 << 24)), -1) + 1
        closed = all(request.get("window", (0, float("inf")))[1] < float("inf") for request in self.requests.values())
        while True:
            if not self.server.frozen:
                batch = list(enumerate(entries[place : place + 1000], place))
                self.request.sendall(b"".join(entry.frame for at, entry in batch if self._wanted(at, entry)))
                place += len(batch)
                if closed and not batch:
                    self.request.sendall(b"END")
                    return
            wait_s = 0.01 if self.server.frozen or place == len(entries) else 0
            if select.select([self.request], [], [], wait_s)[0]:
                if self.request.recv(1, socket.MSG_PEEK) == b"\n":
                    self.request.recv(1)
                elif self._command()[0] == "INFO" and not self.server.frozen:
                    self.request.sendall(b"SLINFO  " + bytes(512))
