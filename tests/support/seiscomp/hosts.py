"""What the scenarios need of a SeisComP, be it a real one or the mock: a scratch root, and an analyst at scolv."""

import socket
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.address import Address
from sonoquake_adapters.seiscomp.cfg import with_assignments
from sonoquake_adapters.seiscomp.database import Database
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.messaging import Bus
from sonoquake_schemas.records import Event
from sonoquake_schemas.scml.objects import JOURNALING, Node, notifier_message
from sonoquake_schemas.scml.results import ANALYST_CLASS, Writer
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.times import format_time

ANALYST = "analyst@desk"
COMMENTS = ["sonoquake:class", "sonoquake:summary", "sonoquake:verdict", ANALYST_CLASS]
SWARM_SETTINGS = {
    "eventIDPattern": "%p%Y%06c",
    "eventAssociation.minimumDefiningPhases": "4",
    "eventAssociation.maximumTimeSpan": "4",
    "eventAssociation.maximumMatchingArrivalTimeDiff": "0.5",
    "eventAssociation.compareAllArrivalTimes": "false",
}
"""What `doctor` advises for scevent."""


@dataclass
class Recording:
    """`quakes` are clear earthquakes with their P picks, in order; `middle` is a time between two of them."""

    packets: list
    stations: object
    velocity: Path
    model: Path
    quakes: list[Event]
    middle: float

    @property
    def start(self):
        return min(packet.start for packet in self.packets)

    @property
    def end(self):
        return max(packet.end for packet in self.packets)

    @property
    def streams(self):
        """Each station's band and instrument code."""
        return {p.seed_id.rsplit(".", 2)[0]: p.seed_id[-3:-1] for p in self.packets}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Host:
    """A subclass adds `command`, `kill`, `play`, `dump` and `close`."""

    patience_s = 90
    quiet_s = 2.0

    def __init__(self, folder, recording):
        self.root, self.local, self.recording = folder / "seiscomp", folder / "local", recording
        self.address = Address("127.0.0.1", free_port(), "production")
        self.database = Database(self.address)
        self.environment = {"SEISCOMP_ROOT": str(self.root), "SEISCOMP_LOCAL_CONFIG": str(self.local)}
        for name in ("bin", "etc/init", "etc/key", "etc/inventory", "etc/defaults", "etc/descriptions", "var/run"):
            (self.root / name).mkdir(parents=True, exist_ok=True)
        self.configure("global", {"connection.server": str(self.address), "agencyID": "TEST", "logging.level": "3"})
        self.configure("scevent", SWARM_SETTINGS)
        if recording:
            self.configure("sonoquake", {"velocity": recording.velocity, "model": recording.model})
            for station, code in recording.streams.items():
                self.bind(station, "global", {"detecStream": code})

    def configure(self, module, values):
        path = self.root / "etc" / f"{module}.cfg"
        lists = {name: value if isinstance(value, list) else [str(value)] for name, value in values.items()}
        path.write_text(with_assignments(path.read_text() if path.exists() else "", lists))

    def bind(self, station, module, values):
        """Writes a binding as scconfig does."""
        name = f"station_{station.replace('.', '_')}"
        key = self.root / "etc" / "key" / name
        modules = key.read_text().split() if key.exists() else []
        key.write_text("\n".join(dict.fromkeys([*modules, module])) + "\n")
        (key.parent / module).mkdir(exist_ok=True)
        (key.parent / module / name).write_text(with_assignments("", {k: str(v).split(",") for k, v in values.items()}))

    def pid(self, module):
        return int((self.root / "var" / "run" / f"{module}.pid").read_text())

    def log(self, module="sonoquake"):
        path = self.local / "log" / f"{module}.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def wait(self, what, condition):
        """The condition's first true value."""
        deadline = time.monotonic() + self.patience_s
        while time.monotonic() < deadline:
            try:
                if found := condition():
                    return found
            except HostError:
                pass
            time.sleep(self.quiet_s / 4)
        raise AssertionError(f"Waited in vain for {what}. The module's log ends:\n{self.log()[-3000:]}")

    def events(self):
        ids = [
            row[0]
            for row in self.database.rows("SELECT p.$publicID FROM Event e JOIN PublicObject p ON p._oid = e._oid")
        ]
        return catalogue.read_events(self.database, ids, COMMENTS)

    def events_at(self, quake, within_s=3.0):
        return [event for event in self.events() if abs(event.preferred.origin.time - quake.time) < within_s]

    def members(self, group):
        with closing(Bus(self.address, "", [group])) as bus:
            return bus.members(group)

    def send(self, group, nodes, operation="add"):
        with closing(Bus(self.address, "")) as bus:
            bus.send(group, notifier_message([(operation, node) for node in nodes]))

    def commit(self, quake, author=ANALYST):
        """Sends an event's picks and origin as another module would, and returns the event that scevent gives it."""
        nodes = Writer(Settings(author=author, agency="TEST")).event(quake)
        self.send("PICK", [node for node in nodes if node.kind == "Pick"])
        self.send("LOCATION", [node for node in nodes if node.kind in ("Origin", "Arrival")])
        name = quake.origin.id
        return self.wait(f"an event for {name}", lambda: catalogue.events_of(self.database, [name]).get(name))

    def set_type(self, event_id, kind, sender=ANALYST):
        """What scolv sends on Commit with options."""
        fields = {"@created": format_time(time.time()), "@sender": sender, "@action": "EvType", "@parameters": kind}
        self.send("EVENT", [Node.of("JournalEntry", JOURNALING, {**fields, "objectID": event_id})])
        self.wait(f"the type {kind}", lambda: self.event(event_id).type == kind)

    def set_class(self, origin_id, label):
        """What scolv sends for the list of classes in that dialog: a comment without an author."""
        fields = {"text": label, "id": ANALYST_CLASS}
        self.send("LOCATION", [Node.of("Comment", origin_id, fields)])
        self.wait(
            "the class comment",
            lambda: catalogue.read_origins(self.database, [origin_id], COMMENTS)[origin_id].comments.get(ANALYST_CLASS),
        )

    def event(self, event_id):
        return catalogue.read_events(self.database, [event_id], COMMENTS)[0]

    def settle(self, factor=1):
        """Waits until nothing has been stored for a while."""
        newest = None
        while newest != (newest := self.database.newest()):
            time.sleep(factor * self.quiet_s)
