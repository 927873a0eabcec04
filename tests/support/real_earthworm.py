"""A real Earthworm from EW_HOME, run with rings, ports and parameters of its own. Its installation is not changed."""

import os
import re
import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from sonoquake_adapters.earthworm import install
from sonoquake_adapters.earthworm.batches import Logo
from sonoquake_adapters.earthworm.ring import Reader, Ring
from sonoquake_schemas.errors import InputError
from tests.support.earthworm import TYPES, free_key, remove_ring, site_line, trace
from tests.support.synthetic import chopped

MODULES = (
    *("STARTSTOP", "STATMGR", "STATUS", "TANKPLAYER", "PICK_EW", "SONOQUAKE", "WAVESERVERV", "EW2FILE", "EXPORT"),
    *("IMPORT", "BINDER_A", "BINDER_B", "ASSEMBLE_A", "ASSEMBLE_B", "CLASSIFY"),
)
RINGS = {"WAVE": 32768, "PICK": 1024, "HYPO": 16384, "PICK_B": 1024, "HYPO_B": 16384}
_PRIVATE_RINGS = ("BINDER_A", "BINDER_B", "FLAG", "NAMED_EVENT")
_LOCAL_TYPES = {
    "QUAKE2K": 101,
    "LINK": 102,
    "EVENT2K": 103,
    "PAGE": 104,
    "KILL": 105,
    "RESTART": 107,
    "REQSTATUS": 108,
    "STATUS": 109,
    "EVENT_SCNL": 111,
    "RECONFIG": 112,
    "STOP": 113,
    "ADBUF": 1,
    "TRACE2_COMP_UA": 4,
    "PICK2K": 10,
    "CODA2K": 11,
    "H71SUM2K": 15,
    "TRACE_COMP_UA": 26,
    "MSEED": 35,
    "CODA_AAV": 115,
    "MAGNITUDE": 28,
}
PICK_EW_TUNING = "3 20 3 40 500 0 .939 3. .4 .015 3.5 .9961 8000000. 1000000. .8 1.5 110000. 8388608"
"""Tuned for Ridgecrest: it is ready again at once after a pick, and takes no strong motion for a dead channel."""


def programs():
    """The folder of the host's programs, or None."""
    home = os.environ.get("EW_HOME")
    folders = [Path(home, os.environ.get("EW_VERSION", ""), "bin"), *Path(home).glob("*/bin")] if home else []
    return next((folder for folder in folders if (folder / "startstop").is_file()), None)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def until(condition, timeout_s=120.0, what=""):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s:g} s in vain for {what or condition}"
        time.sleep(0.1)
    return result


class Earthworm:
    """Add modules, then enter `running()`."""

    def __init__(self, folder, **ring_kilobytes):
        self.folder, self.params, self.logs = folder, folder / "params", folder / "log"
        self._sizes = RINGS | ring_kilobytes
        self._keys = {name: free_key() for name in (*RINGS, *_PRIVATE_RINGS)}
        self._processes, self._descriptors, self._rings = ["statmgr statmgr.d"], ["statmgr.desc"], {}
        for name in ("params", "log", "data", "tanks"):
            (folder / name).mkdir(parents=True)
        own = {f"EW_{name.upper()}": f"{folder / name}/" for name in ("params", "log")}
        own |= {"EW_DATA_DIR": f"{folder / 'data'}/", "EW_INSTALLATION": "INST_UNKNOWN", "SYS_NAME": "test"}
        self.environment = os.environ | own | {"PATH": f"{programs()}:{os.environ['PATH']}"}
        self.write("earthworm_global.d", "Installation INST_WILDCARD 0", "Installation INST_UNKNOWN 255")
        self.write("earthworm_commonvars.d", "SetEnvVariable EW_INST_ID INST_UNKNOWN")
        self.write(
            "earthworm.d",
            *(f"Ring {name}_RING {key}" for name, key in self._keys.items()),
            "Module MOD_WILDCARD 0",
            *(f"Module MOD_{name} {number}" for number, name in enumerate(MODULES, 1)),
            *(f"Message TYPE_{name} {number}" for name, number in (TYPES | _LOCAL_TYPES).items()),
        )

    def write(self, name, *lines):
        """A semicolon ends a line too."""
        (self.params / name).write_text("".join(f"{line.replace('; ', chr(10))}\n" for line in lines))

    def add(self, program, name, *lines):
        self.write(f"{name}.d", *lines)
        self._processes.append(f"{program} {name}.d")

    def describe_network(self, stations, layers, seed_ids):
        """Writes the lists that an operator has already."""
        channels = [stations.site(name, 0.0) for name in seed_ids]
        lines = [
            site_line(type(c)(name, c.latitude, c.longitude, c.elevation_m))
            for name, c in zip(seed_ids, channels, strict=True)
        ]
        (self.params / "stations.hinv").write_text("".join(lines))
        self.write("model.d", "site_file stations.hinv", *(f"lay {layer.depth_km} {layer.vp}" for layer in layers))
        self.write("crust.crh", "CRUST", *(f"{layer.vp:5.2f}{layer.depth_km:5.2f}" for layer in layers))
        verticals = [name.split(".") for name in seed_ids if name.endswith("Z")]
        self.write("pick_ew.sta", *(f"1 0 {s} {c} {n} {loc or '--'} {PICK_EW_TUNING}" for n, s, loc, c in verticals))
        north, east = [c.latitude for c in channels], [c.longitude for c in channels]
        self._grid = f"grdlat {min(north) - 0.3} {max(north) + 0.3}; grdlon {min(east) - 0.3} {max(east) + 0.3}"

    def add_sonoquake(self, *lines, name="sonoquake", patience_s=60):
        """From the files that `install` writes, with `lines` at the end."""
        self.run(*install.launcher().split(), "earthworm", "install", "--name", name)
        with (self.params / f"{name}.d").open("a") as file:
            file.write("".join(f"{line}\n" for line in ("@model.d", "HeartbeatInt 1", *lines)))
        descriptor = self.params / f"{name}.desc"
        descriptor.write_text(descriptor.read_text().replace("tsec: 60", f"tsec: {patience_s}"))
        self._processes.append(f"{install.launcher()} {name}.d")
        self._descriptors.append(descriptor.name)

    def add_tankplayer(self):
        self.add(
            "tankplayer",
            "tankplayer",
            "RingName WAVE_RING; MyModuleId MOD_TANKPLAYER; PlayMsgType TYPE_TRACEBUF2; LogFile 1; HeartBeatInt 5",
            "Pause 0; StartUpDelay 0; ScreenMsg 0; InterMessageDelayMillisecs 1; CheckPeriod 1; OpenTries 5",
            f"OpenWait 200; SaveDataFiles 0; GetFromDir {self.folder / 'tanks'}",
        )

    def play(self, packets, packet_s=2.0, wait=True):
        """Through tankplayer, at about a thousand messages a second."""
        draft, tank = self.folder / "draft", self.folder / "tanks" / f"{time.time_ns()}.tnk"
        draft.write_bytes(b"".join(trace(packet).body for packet in chopped(packets, packet_s)))
        draft.rename(tank)
        if wait:
            until(self.has_played, 900)

    def has_played(self):
        return not list((self.folder / "tanks").glob("*.tnk"))

    def add_pick_ew(self, ring="PICK_B"):
        self.add(
            "pick_ew",
            "pick_ew",
            f"MyModId MOD_PICK_EW; StaFile pick_ew.sta; InRing WAVE_RING; OutRing {ring}_RING; HeartbeatInt 5",
            "RestartLength 100; MaxGap 15; Debug 0",
        )

    def add_locator(self, chain, picks, events):
        """binder_ew, eqassemble, eqbuf, eqcoda and hyp2000_mgr, with the usual values for a local network."""
        ring, module = f"RingName {picks}_RING; HeartbeatInt 5; LogFile 1", f"MyModuleId MOD_ASSEMBLE_{chain}"
        self.write(f"quake_id_{chain}.d", "next_id 1000")
        self.add(
            "binder_ew",
            f"binder_{chain}",
            f"MyModuleId MOD_BINDER_{chain}; {ring}; BufferRing BINDER_{chain}_RING; BufferRingKB 256; @model.d",
            f"GetPicksFrom INST_WILDCARD MOD_WILDCARD; EventIdFile quake_id_{chain}.d; hypcode 0; {self._grid}",
            "dspace 4.0; grdz 0.0 20.0; rstack 100.0; tstack 0.65; stack 50; thresh 16; focus 30; rAvg_Factor 7.0",
            "grid_wt 0 4; grid_wt 1 3; grid_wt 2 2; grid_wt 3 1; taper 0.0 1.0; taper 50.0 1.0; taper 200.0 2.5",
            "taper_OT 2.0 1.0; t_dif -3.0 120.; r_max 400.0; zrange 1.0 30.0; assess_pk 8 12; maxtrial 500; maxwt 3",
        )
        self.add(
            "eqassemble",
            f"eqassemble_{chain}",
            f"{module}; {ring}; GetPicksFrom INST_WILDCARD MOD_WILDCARD; GetAssocFrom INST_WILDCARD MOD_BINDER_{chain}",
            f'PipeTo "eqbuf eqbuf_{chain}.d"; @model.d; ReportS 0; HypCheckInterval 1; DataSrc W',
            "FinalRule 4 3 SinceStable WaitForCodas",
        )
        self.write(f"eqbuf_{chain}.d", f'{module}; RingSize 200; LogFile 1; PipeTo "eqcoda eqcoda_{chain}.d"')
        self.write(
            f"eqcoda_{chain}.d",
            f"{module}; LogFile 1; LogArcMsg 0; LabelAsBinder 0; LabelVersion 1; StaFile pick_ew.sta",
            f'PipeTo "hyp2000_mgr hyp2000_{chain}.d locate.hyp"',
        )
        self.write(f"hyp2000_{chain}.d", f"{module}; RingName {events}_RING; LogFile 2; SourceCode W")
        self.write(
            "locate.hyp",
            "200 T 2000 0; LET 5 2 3 2 2; H71 1 1 3; STA 'stations.hinv'; CRH 1 'crust.crh'; RMS 4 .10 2 3; ERR .10",
            "POS 1.73; REP F F; JUN T; MIN 4; ZTR 5 F; DIS 4 15 3.5 7; WET 1. .5 .2 .1; ERF F; TOP F; COP 5; CAR 3",
        )

    def add_wave_server(self, seed_ids):
        """Returns its address."""
        port, data = free_port(), self.folder / "data"
        codes = (name.split(".") for name in seed_ids)
        self.add(
            "wave_serverV",
            "wave_serverV",
            "MyModuleId MOD_WAVESERVERV; RingName WAVE_RING; LogFile 1; HeartBeatInt 5; ServerIPAdr 127.0.0.1",
            f"ServerPort {port}; GapThresh 1.5; SocketTimeout 11000; ClientTimeout 60000; IndexUpdate 10",
            f"TankStructUpdate 1; TankStructFile {data}/tanks.str; InputQueueLen 20000; MaxMsgSize 1064",
            *(
                f"Tank {s} {c} {n} {loc or '--'} 1064 INST_WILDCARD MOD_WILDCARD 2 100 {data}/{s}{c}.tnk"
                for n, s, loc, c in codes
            ),
        )
        return f"127.0.0.1 {port}"

    @contextmanager
    def running(self):
        self.write(
            "statmgr.d",
            "MyModuleId MOD_STATMGR; RingName PICK_RING; CheckAllRings 0; GetStatusFrom INST_WILDCARD MOD_WILDCARD",
            "LogFile 1; heartbeatPageit 600; pagegroup none; DontReportUnknownModule 1; MailProgram /bin/true",
            *(f"Descriptor {name}" for name in self._descriptors),
        )
        errors = (f'err: {number} nerr: 1 tsec: 0 page: 0 mail: 0; text: "{number}"' for number in range(8))
        self.write(
            "statmgr.desc", "modName statmgr; modId MOD_STATMGR; instId INST_UNKNOWN; tsec: 0 page: 0 mail: 0", *errors
        )
        self.write(
            "startstop_unix.d",
            f"nRing {len(self._sizes)}",
            *(f"Ring {name}_RING {size}" for name, size in self._sizes.items()),
            "MyModuleId MOD_STARTSTOP; HeartbeatInt 50; MyClassName OTHER; MyPriority 0; LogFile 1; KillDelay 30",
            "HardKillDelay 5",
            *(f'Process "{process}"; Class/Priority OTHER 0' for process in self._processes),
        )
        with (self.logs / "console").open("ab") as console:
            streams = {"stdin": subprocess.PIPE, "stdout": console, "stderr": console}
            startstop = subprocess.Popen(
                ["startstop"], env=self.environment, cwd=self.params, process_group=0, **streams
            )
        self.startstop = psutil.Process(startstop.pid)
        try:
            until(lambda: self._has_rings() or startstop.poll() is not None, 30, "the rings")
            assert startstop.poll() is None, self.log("console")
            until(lambda: len(self.startstop.children()) >= len(self._processes), 30, "the modules")
            time.sleep(2)  # the host's modules pass over what a ring holds when they start
            yield self
        finally:
            with suppress(ProcessLookupError):
                os.killpg(startstop.pid, signal.SIGKILL)
            startstop.communicate()
            for key in self._keys.values():
                remove_ring(key)

    def _has_rings(self):
        with suppress(InputError):
            self._rings = {name: Ring(self._keys[name], f"{name}_RING") for name in RINGS}
        return bool(self._rings)

    def ring(self, name):
        return self._rings[name]

    def bodies(self, ring, kind, module=None):
        logo = Logo(TYPES[kind], MODULES.index(module) + 1 if module else 0)
        return [m.body for batch in iter(Reader(self._rings[ring]).read, None) for m in batch.matching([logo])]

    def process(self, name):
        """The living child of startstop that has this command file, or None."""
        for child in self.startstop.children():
            with suppress(psutil.Error):
                if child.cmdline()[-1:] == [f"{name}.d"]:
                    return child
        return None

    def run(self, *command, check=True):
        options = {"env": self.environment, "cwd": self.params, "capture_output": True, "text": True, "timeout": 300}
        done = subprocess.run([str(word) for word in command], **options)
        assert not (check and done.returncode), done.stdout + done.stderr
        return done.stdout

    def sniff(self, ring):
        """What sniffring prints: the module, the type, the length and the text of each message."""
        shown = self.run("timeout", "2", "stdbuf", "-oL", "sniffring", "-n", f"{ring}_RING", "verbose", check=False)
        assert "sniffring error" not in shown
        parts = re.split(r"\d+ Received \S+ MOD_(\S+) TYPE_(\S+) <seq: *\d+> <Length: *(\d+)>\n", shown)[1:]
        return [(*parts[at : at + 2], int(parts[at + 2]), parts[at + 3][:-1]) for at in range(0, len(parts), 4)]

    def log(self, name):
        return "".join(path.read_text(errors="replace") for path in sorted(self.logs.glob(f"{name}*")))
