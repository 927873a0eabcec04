"""The checks of `sonoquake doctor` in Earthworm. They change nothing."""

from __future__ import annotations

import os
import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from sonoquake.service.earthworm.site import Site
from sonoquake.service.findings import Finding, check_model, some
from sonoquake_adapters.earthworm import install
from sonoquake_adapters.earthworm.batches import Batch, Logo
from sonoquake_adapters.earthworm.commands import Command
from sonoquake_adapters.earthworm.links import Address
from sonoquake_adapters.earthworm.ring import Reader, Ring
from sonoquake_adapters.earthworm.tracebuf import Decoder
from sonoquake_adapters.earthworm.waveserver import WaveServer
from sonoquake_adapters.packets import matcher
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of

LEAST_RING_S = 10.0
_MOST_BATCHES = 32
_PICKERS, _PICK_TAKERS = ("pick_ew", "pick_FP"), ("binder_ew", "eqassemble", "eqproc", "eqprelim")
_INSTALL = "`sonoquake earthworm install` prints the lines."


def examine(folder: Path | None, name: str) -> Iterator[Finding]:
    try:
        site = Site.find(folder, name)
    except InputError as error:
        yield Finding("error", "configuration", str(error), "Correct it, and run this again.")
        return
    settings = site.settings
    yield Finding("ok", "configuration", f"{site.path} has mode {settings.mode} and publishes {settings.publish}.")
    checks: list[tuple[str, Callable[[Site], Iterator[Finding]], str]] = [
        ("names", _names, "Correct it, and restart Earthworm."),
        ("folders", _folders, ""),
        ("startstop", _startstop, "Correct the file."),
        ("binder", _binder, "Correct the file."),
        ("statmgr", _statmgr, "Correct the file."),
        ("stations", _stations, "Correct the file, or the command that names it."),
        ("rings", _rings, "Start Earthworm, or correct InRing, OutRing and EventRing."),
        ("servers", _servers, ""),
    ]
    for subject, check, remedy in checks:
        try:
            yield from check(site)
        except InputError as error:
            yield Finding("error", subject, str(error), remedy)
    yield from check_model(settings, "Run `sonoquake examples --earthworm` and `sonoquake train`, and set Model.")


def _names(site: Site) -> Iterator[Finding]:
    own, types = site.settings.earthworm, site.sent_types()
    logos = [site.logo(name) for name in ("TYPE_HEARTBEAT", "TYPE_ERROR", *types.values())]
    site.wishes([*own.get_logo, *own.get_picks_from, *own.get_events_from], "TYPE_TRACEBUF2")
    twins = [name for name, number in site.params.tables["Module"].items() if number == logos[0].module]
    if len(twins) > 1:
        remedy = f"Give {own.module} the number {site.params.free('Module')} in earthworm.d."
        yield Finding("error", "names", f"{' and '.join(twins)} have the same number.", remedy)
    else:
        yield Finding("ok", "names", f"{own.module} is {logos[0].module}, at installation {logos[0].installation}.")
    if own.quakeml_type and "quakeml" not in types and site.settings.publish != "none":
        text = f"earthworm.d has no {own.quakeml_type}, so QuakeML goes to files only."
        yield Finding("warning", "names", text, _INSTALL)


def _folders(site: Site) -> Iterator[Finding]:
    own, log = site.settings.earthworm, os.environ.get("EW_LOG", "")
    if own.log_file and not (os.path.isdir(log) and os.access(log, os.W_OK)):
        yield Finding("warning", "folders", "EW_LOG is no folder that can be written.", "Set it, or make the folder.")
    for command, folder in (("StateDir", site.settings.state_dir), ("QuakeMLDir", own.quakeml_dir)):
        nearest = next(path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists())
        if folder and not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            yield Finding("error", "folders", f"{folder} cannot be written.", f"Set {command}, or change its owner.")


def _named(commands: list[Command], name: str) -> list[tuple[str, ...]]:
    return [command.values for command in commands if command.name == name and command.values]


def _processes(site: Site) -> list[list[str]]:
    """The command lines of the usual startstop file."""
    if not (site.params.folder / "startstop_unix.d").exists():
        return []
    return [
        words for values in _named(site.params.commands("startstop_unix.d"), "Process") if (words := values[0].split())
    ]


def _startstop(site: Site) -> Iterator[Finding]:
    own, processes = site.settings.earthworm, _processes(site)
    ours = [words for words in processes if Path(words[-1]).name == site.path.name]
    if not ours:
        if not own.import_server:
            yield Finding("warning", "startstop", f"startstop_unix.d does not start {site.path.name}.", _INSTALL)
    elif not shutil.which(ours[0][0]):
        yield Finding("error", "startstop", f"{ours[0][0]} is not a program on PATH.", f"Use {install.launcher()}.")
    else:
        yield Finding("ok", "startstop", f"It starts {' '.join(ours[0])}.")


def _binder(site: Site) -> Iterator[Finding]:
    """Whether the modules that take picks take ours, and ours only."""
    own = site.settings.earthworm
    for program, *arguments in _processes(site) if "pick" in site.sent_types() else ():
        name = Path(program).name
        if name not in (*_PICKERS, *_PICK_TAKERS) or not arguments or not (site.params.folder / arguments[0]).is_file():
            continue
        commands = site.params.commands(arguments[0])
        if own.out_ring not in [
            values[0] for values in _named(commands, "OutRing" if name in _PICKERS else "RingName")
        ]:
            continue
        if name in _PICKERS:
            text = f"{name} also sends picks to {own.out_ring}, so binder may get each onset twice."
            yield Finding("warning", "binder", text, "Stop it, or set Mode classify or SendPicks 0.")
        elif not any({own.module, "MOD_WILDCARD"} & set(values) for values in _named(commands, "GetPicksFrom")):
            remedy = f"Add `GetPicksFrom INST_WILDCARD {own.module}` to {arguments[0]}."
            yield Finding("error", "binder", f"{name} does not take our picks.", remedy)


def _statmgr(site: Site) -> Iterator[Finding]:
    own, params, processes = site.settings.earthworm, site.params, _processes(site)
    file = next((words[-1] for words in processes if Path(words[0]).name == "statmgr"), None)
    if own.import_server:
        return
    if file is None:
        yield Finding(
            "warning", "statmgr", "It is not started, so nothing restarts the module.", "Add it to startstop."
        )
        return
    commands = params.commands(file)
    names = [values[0] for values in _named(commands, "Descriptor") if (params.folder / values[0]).is_file()]
    ours = next((d for d in map(params.commands, names) if (own.module,) in _named(d, "modId")), None)
    ring = own.out_ring or own.event_ring
    heard = {values[0] for values in _named(commands, "RingName")}
    heard |= {words[1] for words in processes if Path(words[0]).name == "copystatus" and heard & set(words[2:])}
    patience = [int(values[0]) for values in _named(ours or [], "tsec:") if values[0].isdecimal()]
    if ours is None:
        yield Finding("warning", "statmgr", f"{file} has no descriptor of {own.module}.", _INSTALL)
    elif ring not in heard and ("1",) not in _named(commands, "CheckAllRings"):
        text = f"It does not hear {ring}, where our heartbeats go."
        yield Finding("error", "statmgr", text, f"Set `CheckAllRings 1` in {file}, or start a copystatus for {ring}.")
    elif patience and 0 < patience[0] < 2 * own.heartbeat_s:
        text = f"It waits only {patience[0]} s for heartbeats that are {own.heartbeat_s:g} s apart."
        yield Finding("error", "statmgr", text, "Raise tsec in the descriptor, or lower HeartbeatInt.")
    else:
        yield Finding("ok", "statmgr", f"It watches {own.module}.")


def _stations(site: Site) -> Iterator[Finding]:
    setup = site.setup()
    site.patterns()
    if len(setup.stations):
        crust = f"a crust of {len(setup.layers)} layers" if setup.layers else "a generic crust"
        yield Finding("ok", "stations", f"{len(setup.stations)} have a position, over {crust}.")
    elif site.settings.mode == "detect":
        text = "None has a position, so the module picks but locates nothing itself."
        yield Finding("warning", "stations", text, "Set site_file to binder's station file, or set Inventory.")


def _content(ring: Ring, wishes: list[Logo]) -> Iterator[Batch]:
    reader = Reader(ring)
    for _ in range(_MOST_BATCHES):
        if (batch := reader.read()) is None or not batch.is_old:
            return
        yield batch.matching(wishes)


def _rings(site: Site) -> Iterator[Finding]:
    own = site.settings.earthworm
    read = [] if own.export_server else [own.in_ring]
    written = [] if own.import_server else [own.out_ring, own.event_ring]
    rings = {name: site.ring(name) for name in [*read, *written] if name}
    for ring in rings.values():
        yield Finding(
            "ok", "rings", f"{ring.name} has {round(ring.room / 1024)} kB, in the {8 * ring.layout.word}-bit layout."
        )
    if written and own.out_ring:
        beats = [m.body.split() for b in _content(rings[own.out_ring], [site.logo("TYPE_HEARTBEAT")]) for m in b]
        times = [int(words[0]) for words in beats if words and words[0].isdigit()]
        if times and times[-1] > time.time() - 2 * own.heartbeat_s - 2:
            yield Finding("ok", "module", "Its heartbeat is on the ring.")
        else:
            remedy = f"Run `status`, and read {site.name}_*.log in EW_LOG."
            yield Finding("warning", "module", f"{own.out_ring} holds no recent heartbeat of it.", remedy)
    if read and own.in_ring:
        yield from _streams(site, rings[own.in_ring])


def _streams(site: Site, ring: Ring) -> Iterator[Finding]:
    decoder, spans = Decoder(site.wanted(), site.old_trace_type), dict[str, tuple[float, float]]()
    for batch in _content(ring, site.trace_wishes()):
        for packet in decoder.packets(batch):
            spans[packet.seed_id] = spans.get(packet.seed_id, (packet.start,))[0], packet.end
    if decoder.malformed:
        text = f"{decoder.malformed} trace messages are malformed. The last {decoder.cause}."
        yield Finding("warning", "streams", text, "Find their source with sniffwave.")
    if not spans:
        remedy = "Compare sniffwave with InRing, GetLogo, StaFile and AcceptSCNL."
        yield Finding("warning", "streams", f"{ring.name} holds none of the channels that are asked for.", remedy)
        return
    held_s = statistics.median(end - start for start, end in spans.values())
    yield Finding("ok", "streams", f"{ring.name} holds {held_s:.0f} s of {len(spans)} channels.")
    if held_s < LEAST_RING_S and ring.head.oldest and ring.room < 2**26:
        text = "That is too short to bridge a restart."
        yield Finding("warning", "streams", text, f"Enlarge {ring.name} in startstop_unix.d.")
    present = {station_of(name) for name in spans}
    exact = [pattern for pattern in site.patterns() if not set("*?") & set(station_of(pattern))]
    if silent := sorted({station_of(pattern) for pattern in exact} - present):
        yield Finding("warning", "streams", f"It holds nothing of {some(silent)}.", "Compare the codes with sniffwave.")
    stations = site.setup().stations
    unplaced = sorted({station_of(name) for name, span in spans.items() if not stations.site(name, span[0])})
    if unplaced and len(stations):
        yield Finding("warning", "streams", f"{some(unplaced)} cannot be used in locations.", "Add them to site_file.")


def _servers(site: Site) -> Iterator[Finding]:
    """An export or import serves one client only, so it is not called."""
    addresses, accepted = site.settings.earthworm.wave_server, matcher(site.patterns())
    if not addresses:
        text = "None is set, so a stop that outlasts the ring leaves a gap."
        yield Finding("warning", "wave server", text, "Add a line `WaveServer HOST PORT`.")
    for address in map(Address.parse, addresses):
        try:
            count = sum(accepted(tank.seed_id) for tank in WaveServer(address, 5.0).tanks())
        except OSError as error:
            yield Finding("error", "wave server", f"{error}.", "Start it, or correct WaveServer.")
            continue
        remedy = "" if count else "Add a Tank for each to wave_serverV.d."
        yield Finding("ok" if count else "warning", "wave server", f"{address} has {count} of our channels.", remedy)
