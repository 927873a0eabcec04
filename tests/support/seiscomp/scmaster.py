"""A mock scmaster on loopback. Its greeting, headers and tables are those captured from a real one."""

import json
import sqlite3
import struct
import threading
import zlib
from contextlib import suppress
from pathlib import Path

from lxml import etree
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from sonoquake_adapters.seiscomp.frames import MAX_MESSAGE_BYTES, Frame
from sonoquake_adapters.seiscomp.snapshot import row_of
from sonoquake_schemas.scml.objects import INDEXES, flatten


def traffic(version):
    return json.loads((Path(__file__).parent / "traffic" / f"seiscomp{version}.json").read_text())


class Scmaster:
    """`modules` are the names of stock modules, each with a function that gets what has been stored.

    `refuses` tells which objects the database drops without a word, as a full or locked one does.
    """

    def __init__(self, port, version=7):
        self.port, self.traffic = port, traffic(version)
        self.modules, self.clients, self.sent = {}, {}, []
        self.refuses = lambda kind, row: False
        self.lock = threading.RLock()
        self.db = sqlite3.connect(":memory:", check_same_thread=False, isolation_level=None)
        for table, names in self.traffic["columns"].items():
            columns = ", ".join(f'"{name}" {_affinity(name)}' for name in names.split())
            self.db.execute(f"CREATE TABLE {table} ({columns})")
        self.db.execute("CREATE UNIQUE INDEX ids ON PublicObject (publicID)")
        for name in ("EventParameters", "Journaling", "Inventory", "Config"):
            self.db.execute("INSERT INTO PublicObject VALUES (?, ?)", (self._new_object(), name))
        self._server = None
        self._sockets = set()

    def start(self):
        if self._server is None:
            self._server = serve(
                self._serve,
                "127.0.0.1",
                self.port,
                subprotocols=["scmp", "scsql"],
                max_size=MAX_MESSAGE_BYTES,
                close_timeout=0.1,
            )
            threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def stop(self):
        server, self._server = self._server, None
        if server:
            for socket in list(self._sockets):
                socket.close_socket()
            server.shutdown()

    def query(self, sql, *values):
        with self.lock:
            return self.db.execute(sql, values).fetchall()

    def oid(self, public_id):
        return next((row[0] for row in self.query("SELECT _oid FROM PublicObject WHERE publicID = ?", public_id)), None)

    def store(self, kind, parent, row, operation="add"):
        """Like the real one, it drops an orphan or a duplicate, and an update replaces every field."""
        row = {
            name: {"true": 1, "false": 0}.get(value, value) if name not in ("text", "value") else value
            for name, value in row.items()
        }
        public_id = row.pop("publicID", None)
        parent_oid = parent if isinstance(parent, int) else self.oid(parent)
        with self.lock:
            oid = self.oid(public_id)
            if kind in INDEXES:
                found = self.query(
                    f"SELECT _oid FROM {kind} WHERE _parent_oid = ? AND {INDEXES[kind]} = ?",
                    parent_oid,
                    row[INDEXES[kind]],
                )
                oid = found[0][0] if found else None
            if parent_oid is None or (oid is None) != (operation == "add") or self.refuses(kind, row):
                return None
            if oid is None:
                oid = self._new_object()
                if public_id:
                    self.query("INSERT INTO PublicObject VALUES (?, ?)", oid, public_id)
            row |= {"_oid": oid, "_parent_oid": parent_oid}
            names = ", ".join(f'"{name}"' for name in row)
            self.query(f"REPLACE INTO {kind} ({names}) VALUES ({', '.join('?' * len(row))})", *row.values())
            return oid

    def announce(self, group, sender=None):
        """What stock modules send is a binary archive, which is no more than a wake-up to us."""
        body = zlib.compress(b"\0" * 40)
        self._tell(group, Frame("RECV", {**self.traffic["news"], "D": group, "L": str(len(body))}, body), sender)

    def join(self, name, groups, listen):
        self.modules[name] = (groups, listen)
        for group in groups:
            self._tell(group, Frame("ENTER", {"D": group, "C": name}))

    def leave(self, name):
        self.modules.pop(name, None)
        self._tell(None, Frame("DISCONNECTED", {"C": name}))

    def _new_object(self):
        return self.db.execute("INSERT INTO Object (_oid) VALUES (NULL)").lastrowid

    def _tell(self, group, frame, sender=None):
        for name, (socket, groups) in list(self.clients.items()):
            if name != sender and (group is None or group in groups):
                with suppress(ConnectionClosed):
                    socket.send(frame.encode())

    def _serve(self, socket):
        self._sockets.add(socket)
        with suppress(ConnectionClosed):
            (self._messages if socket.subprotocol == "scmp" else self._rows)(socket)
        self._sockets.discard(socket)

    def _messages(self, socket):
        name = Frame.decode(socket.recv()).headers.get("Client-Name") or f"client{id(socket)}"
        if name in self.clients:
            socket.send(b"ERROR\nN:0\n\n408 Client name not unique")
            return
        groups = set()
        socket.send(Frame("CONNECTED", self.traffic["welcome"] | {"Client-Name": name}).encode().decode())
        self.clients[name] = (socket, groups)
        try:
            while (frame := Frame.decode(socket.recv())).command != "DISCONNECT":
                if frame.command == "SUBSCRIBE":
                    for group in frame.headers["Groups"].split(","):
                        groups.add(group)
                        members = [n for n, (_, g) in self.clients.items() if group in g] + [
                            n for n, (g, _) in self.modules.items() if group in g
                        ]
                        socket.send(Frame("ENTER", {"D": group, "C": name}, ",".join(members).encode()).encode())
                elif frame.command == "SEND":
                    self._take(frame, name)
        finally:
            del self.clients[name]

    def _take(self, frame, sender):
        assert (frame.headers["T"], frame.headers["L"]) == ("application/x-sc-xml", str(len(frame.body)))
        root = etree.fromstring({"identity": bytes, "deflate": zlib.decompress}[frame.headers["E"]](frame.body))
        assert float(root.get("version")[2:]) <= float(self.traffic["welcome"]["Schema-Version"][2:4])
        group, told = frame.headers["D"], []
        with self.lock:
            for notifier in root.iterfind("{*}notifier_message/{*}notifier"):
                kind, row = etree.QName(notifier[0]).localname, row_of(flatten(notifier[0], lambda child: False))
                self.store(kind, notifier.get("parentID"), row, notifier.get("operation"))
                told.append((kind, row))
                self.sent.append((sender, group, notifier.get("operation"), kind, row))
            self.announce(group, sender)
            for groups, listen in list(self.modules.values()):
                if group in groups:
                    listen(told)

    def _rows(self, socket):
        rows = iter(())
        for request in socket:
            command, fields = request[:1], None
            if command == b"\x05":
                with self.lock, suppress(sqlite3.Error):
                    cursor = self.db.execute(request[1:].decode())
                    rows, fields = iter(cursor.fetchall()), [column[0] for column in cursor.description]
            elif command == b"\x09":
                fields = next(rows, None)
            socket.send(
                command + (b"\x00OK" if command == b"\x06" else b"\x01Error" if fields is None else _packed(fields))
            )


def _affinity(name):
    if name == "_oid":
        return "INTEGER PRIMARY KEY"
    is_number = name.endswith(("_oid", "_ms", "Count")) or (name.endswith("_value") and "ime" not in name)
    return ("REAL" if name.endswith("_value") else "INTEGER") if is_number else "TEXT"


def _packed(fields):
    texts = [None if field is None else str(field).encode() for field in fields]
    return (
        b"\x00"
        + struct.pack(">i", len(texts))
        + b"".join(struct.pack(">i", -1 if t is None else len(t)) + (t or b"") for t in texts)
    )
