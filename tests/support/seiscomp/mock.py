"""A mock SeisComP: scmaster, scevent, scautoloc, SeedLink and the `seiscomp` command, round the real module."""

import logging
import os
import signal
import subprocess
import threading

from lxml import etree

from sonoquake.service.seiscomp.flags import parse_flags
from sonoquake.service.seiscomp.module import Module
from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.packets import cut
from sonoquake_adapters.seiscomp import install
from sonoquake_adapters.seiscomp.cfg import Config
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_schemas.scml.objects import Node, document
from tests.support.seedlink_server import SeedLinkServer, records_of
from tests.support.seiscomp.hosts import Host
from tests.support.seiscomp.scenarios import by_hand
from tests.support.seiscomp.scmaster import Scmaster
from tests.support.seiscomp.stock import Scautoloc, Scevent


class MockHost(Host):
    """The module runs in a thread, which saves its start; a `killable` one runs from the installed launcher."""

    outage_s = 0
    quiet_s = 0.3

    def __init__(self, folder, recording=None, version=7, killable=False):
        super().__init__(folder, recording)
        self.installation = Installation(self.root, self.local)
        self.scmaster = Scmaster(self.address.port, version)
        self.seedlink = SeedLinkServer(backlog=False)
        self.configure("global", {"recordstream": f"slink://{self.seedlink.address}"})
        self._killable, self._enabled, self._has_picker = killable, [], False
        self._module = self._thread = self._handler = None
        self._connections = 0
        if recording:
            self._store_inventory()

    def command(self, verb, *names, check=True):
        if verb == "enable":
            self._enabled += names
        elif verb == "update-config":
            self.scmaster.start()
            self._store_bindings()
        elif verb == "status":
            runs = install.is_running(self.installation, names[0]) or (self._thread and self._thread.is_alive())
            return f"{names[0]} is {'running' if runs else 'not running'}"
        else:
            for name in names or ("scmaster", *self._enabled):
                (self._stop if verb == "stop" else self._start)(name)
        return ""

    def _start(self, name):
        if name == "scmaster":
            self.scmaster.start()
        elif name == "scevent":
            Scevent(self.scmaster, self.installation.config("scevent"))
        elif name == "scautoloc":
            Scautoloc(self.scmaster, self.recording.quakes)
        elif name == "sonoquake" and self._killable:
            arguments = [self.root / "bin" / name, "-D", "-l", self.root / "var" / "run" / f"{name}.pid"]
            with open(self.root / "var" / "start.log", "w") as log:
                subprocess.run(arguments, env=os.environ | self.environment, stdout=log, stderr=log, check=True)
        elif name == "sonoquake":
            (self.local / "log").mkdir(parents=True, exist_ok=True)
            self._handler = logging.FileHandler(self.local / "log" / "sonoquake.log")
            self._handler.setFormatter(logging.Formatter("[%(levelname)s] %(message)s"))
            logging.getLogger().addHandler(self._handler)
            logging.getLogger("sonoquake.service.seiscomp").setLevel(logging.INFO)
            self._module = Module(lambda: Site.of(self.installation), parse_flags(name, []))
            self._thread = threading.Thread(target=self._module.run, daemon=True)
            self._thread.start()

    def _stop(self, name):
        if name == "scmaster":
            self.scmaster.stop()
        elif name == "scevent":
            self.scmaster.leave(name)
        elif name == "sonoquake" and self._thread:
            self._module.stop.set()
            self._thread.join(30)
            assert not self._thread.is_alive()
            logging.getLogger().removeHandler(self._handler)
            logging.getLogger("sonoquake.service.seiscomp").setLevel(logging.NOTSET)
            self._handler.close()
        elif name == "sonoquake" and install.is_running(self.installation, name):
            self.kill(name, signal.SIGTERM)

    def log(self, module="sonoquake"):
        return super().log(module).replace("[ERROR]", "[error]")

    def kill(self, module, number=signal.SIGKILL):
        os.kill(self.pid(module), number)
        self.wait(f"the end of {module}", lambda: not install.is_running(self.installation, module))

    def use_host_picker(self):
        self._has_picker = True

    def await_feed(self):
        def ended_handshakes():
            return sum(command.strip() == "END" for command in self.seedlink.commands)

        self.wait("the module to connect to seedlink", lambda: ended_handshakes() > self._connections)
        self._connections = ended_handshakes()

    def play(self, start, end):
        self.seedlink.add(records_of(cut(self.recording.packets, start, end), packet_s=4))
        for quake in self.recording.quakes if self._has_picker else ():
            self.commit(by_hand(quake, "auto", manual=False), "scautoloc@host")

    def dump(self, event_id):
        event = self.event(event_id)
        nodes = [Node.of("Event", "EventParameters", {"@publicID": event.id, "type": event.type})]
        nodes += [
            Node.of("Comment", event.id, {"text": note.text, "id": name}) for name, note in event.comments.items()
        ]
        return document(nodes).decode()

    def close(self):
        self._stop("sonoquake")
        self.database.close()
        self.scmaster.stop()
        self.seedlink.close()

    def _store_inventory(self):
        for channel in self.recording.stations:
            oid = "Inventory"
            place = {"latitude": channel.latitude, "longitude": channel.longitude, "elevation": 0}
            stream = {
                "start": "2000-01-01 00:00:00",
                "gain": 1e9,
                "gainUnit": "M/S",
                "sampleRateNumerator": 100,
                "sampleRateDenominator": 1,
            }
            levels = zip(
                ("Network", "Station", "SensorLocation", "Stream"),
                channel.seed_id.split("."),
                ({}, place, place, stream),
                strict=True,
            )
            for kind, code, row in levels:
                oid = self.scmaster.store(kind, oid, {"code": code, **row})

    def _store_bindings(self):
        """As the real one, it drops a parameter that the module's description does not declare."""
        store, description = self.scmaster.store, self.root / "etc" / "descriptions" / "sonoquake.xml"
        declared = ["detecStream", "detecLocid"]
        declared += etree.parse(description).xpath("binding//parameter/@name") if description.exists() else []
        with self.scmaster.lock:
            self.scmaster.query("DELETE FROM ConfigModule")
            trunk = store("ConfigModule", "Config", {"name": "trunk", "enabled": 1})
            for key in sorted((self.root / "etc" / "key").glob("station_*")):
                _, network, code = key.name.split("_")
                station = store("ConfigStation", trunk, {"networkCode": network, "stationCode": code, "enabled": 1})
                for module in key.read_text().split():
                    name, config = f"ParameterSet/{station}/{module}", Config()
                    store(
                        "Setup",
                        station,
                        {"name": module.replace("global", "default"), "parameterSetID": name, "enabled": 1},
                    )
                    store("ParameterSet", "Config", {"publicID": name})
                    config.read(key.parent / module / key.name)
                    for parameter in config.keys() & set(declared):
                        store("Parameter", name, {"name": parameter, "value": config.text(parameter)})
        self.scmaster.announce("CONFIG")
