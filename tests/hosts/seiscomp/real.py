"""A scratch SeisComP on loopback: the programs of `SEISCOMP_ROOT`, with a configuration and a database of its own."""

import os
import shutil
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, suppress

import psutil

from sonoquake_adapters import mseed
from sonoquake_adapters.packets import cut
from tests.support.seiscomp.hosts import Host, free_port

STEP_S = 4.0
SPEED = 40


class RealHost(Host):
    patience_s = 120
    outage_s = 60

    def __init__(self, folder, recording, source, inventory=None):
        super().__init__(folder, recording)
        self._copy(source)
        self.seedlink_port = free_port()
        with closing(sqlite3.connect(folder / "seiscomp.db")) as database:
            database.executescript((source / "share" / "db" / "sqlite3.sql").read_text())
            database.execute("PRAGMA journal_mode=WAL")
        self.use_database("sqlite3", f"{folder / 'seiscomp.db'}?sync=false")
        self.configure("global", {"recordstream": f"slink://127.0.0.1:{self.seedlink_port}"})
        self.configure("seedlink", {"port": self.seedlink_port, "access": "127.0.0.0/8", "msrtsimul": "true"})
        self.configure("seedlink", {"segments": 10, "plugins.mseedfifo.noexit": "true", "connections_per_ip": 100})
        if recording:
            self._for_playback(inventory)

    def use_database(self, driver, address):
        self._database_url = f"{driver}://{address}"
        store = "queues.production.processors.messages.dbstore"
        self.configure("global", {"core.plugins": f"db{driver}"})
        self.configure("scmaster", {"interface.bind": f"127.0.0.1:{self.address.port}", "queues": "production"})
        self.configure("scmaster", {f"{store}.driver": driver, f"{store}.read": address, f"{store}.write": address})

    def _copy(self, source):
        """The `seiscomp` script finds its root by its own place, so it is copied where the rest is linked."""
        ours = shutil.ignore_patterns("*.auto", "aliases", "sonoquake*", "__pycache__")
        for name in ("init", "defaults", "descriptions"):
            shutil.copytree(source / "etc" / name, self.root / "etc" / name, ignore=ours, dirs_exist_ok=True)
        for name in ("lib", "sbin", "share"):
            (self.root / name).symlink_to(source / name)
        for program in (source / "bin").iterdir():
            if program.name.startswith("seiscomp"):
                shutil.copy(program, self.root / "bin")
            elif not program.resolve().name.startswith("sonoquake"):
                (self.root / "bin" / program.name).symlink_to(program)

    def _for_playback(self, inventory):
        shutil.copy(inventory, self.root / "etc" / "inventory")
        for station in self.recording.streams:
            self.bind(station, "seedlink", {})
            self.bind(station, "scautopick", {})
            key = self.root / "etc" / "key" / "scautopick" / f"station_{station.replace('.', '_')}"
            key.write_text('detecFilter = "RMHP(5)>>ITAPER(5)>>BW(4,3,15)>>STALTA(0.3,10)"\ntrigOn = 4\ntimeCorr = 0\n')
        self.configure("scautopick", {"playback": "true", "initTime": 15, "thresholds.deadTime": 5, "amplitudes": ""})
        self.configure("scautopick", {"thresholds.amplMaxTimeWindow": 3, "thresholds.minAmplOffset": 0})
        first = self.recording.quakes[0].origin
        grid = self.root / "etc" / "grid.conf"
        points = [
            (first.latitude + north / 10, first.longitude + east / 10) for north in (-1, 0, 1) for east in (-1, 0, 1)
        ]
        grid.write_text("".join(f"{latitude:.2f} {longitude:.2f} 10.0 0.3 5.0 5\n" for latitude, longitude in points))
        self.configure("scautoloc", {"autoloc.grid": grid, "buffer.pickKeep": 10**10, "buffer.cleanupInterval": 10**8})
        self.configure(
            "scautoloc", {"autoloc.maxResidual": 2, "autoloc.maxRMS": 1, "autoloc.publicationIntervalTimeSlope": 0}
        )

    def command(self, *arguments, check=True):
        """Runs `seiscomp`, and returns what it printed."""
        in_container = ["--asroot"] * (os.getuid() == 0 and arguments[0] != "exec")
        done = subprocess.run(
            [self.root / "bin" / "seiscomp", *in_container, *map(str, arguments)],
            env=os.environ | self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=self.patience_s,
        )
        assert not (check and done.returncode), f"seiscomp {arguments} failed:\n{done.stdout}{done.stderr}"
        assert "Failed to load module" not in done.stderr, f"SeisComP's own Python is broken:\n{done.stderr[-2000:]}"
        return done.stdout

    def use_host_picker(self):
        """A teleseismic mb window outlasts a short replay, so scautoloc is given the SNR twice."""
        self.configure("scautoloc", {"autoloc.amplTypeAbs": "snr"})
        self.command("start", "scautopick", "scautoloc")
        self.await_feed("scautopick")

    def kill(self, module):
        process = psutil.Process(self.pid(module))
        process.send_signal(signal.SIGKILL)
        self.wait(f"the end of {module}", lambda: "is not running" in self.command("status", module, check=False))

    def await_feed(self, module="sonoquake"):
        def is_connected():
            with suppress(psutil.Error, OSError, ValueError):
                return any(
                    c.raddr and c.raddr.port == self.seedlink_port
                    for c in psutil.Process(self.pid(module)).net_connections()
                )

        self.wait(f"{module} to connect to seedlink", is_connected)
        time.sleep(3)

    def play(self, start, end):
        with open(self.root / "var" / "run" / "seedlink" / "mseedfifo", "wb", buffering=0) as fifo:
            while start < end:
                fifo.write(b"".join(mseed.encode(cut(self.recording.packets, start, min(start + STEP_S, end)), 512)))
                start += STEP_S
                time.sleep(STEP_S / SPEED)

    def dump(self, event_id):
        return self.command("exec", "scxmldump", "-d", self._database_url, "-E", event_id, "-PAMf")

    def close(self):
        self.database.close()
        self.command("stop", check=False)
