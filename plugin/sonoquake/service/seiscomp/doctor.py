"""The checks of `sonoquake doctor` in SeisComP. They change nothing."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from sonoquake.service.findings import Finding, check_model, some
from sonoquake.service.seiscomp import advice
from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.packets import matcher
from sonoquake_adapters.seiscomp import install
from sonoquake_adapters.seiscomp.database import Database
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.link import GROUPS
from sonoquake_adapters.seiscomp.messaging import Bus
from sonoquake_adapters.seiscomp.settings import misspelt, stream_patterns, with_bindings
from sonoquake_adapters.seiscomp.sources import fetch_from
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.scml.objects import SCHEMA
from sonoquake_schemas.scml.types import type_of_class

RECENT_S = 600.0
_MOST_STREAMS = 200


def examine(root: Path | None, name: str) -> Iterator[Finding]:
    try:
        site = Site.find(root, name)
        _ = site.address
    except InputError as error:
        yield Finding("error", "configuration", str(error), "Correct it, in scconfig or in the file.")
        return
    yield from examine_site(site)


def examine_site(site: Site) -> Iterator[Finding]:
    yield from _installation(site)
    patterns: list[str] = []
    try:
        yield from _messaging(site)
        with site.database() as database:
            yield from _database(database)
            yield from _bindings(site, database, patterns)
    except HostError as error:
        remedy = "Run `seiscomp start scmaster`; check connection.server, and the acl and dbstore.read of that queue."
        yield Finding("error", "messaging", f"{error}.", remedy)
    except (InputError, OSError) as error:
        yield Finding("error", "inventory", str(error), "Correct the file, or the setting that names it.")
    yield from _streams(site, patterns)
    yield from _model(site)
    yield from _other_modules(site)


def _installation(site: Site) -> Iterator[Finding]:
    files = install.contents(site.host)
    if stale := [path for path, content in files.items() if not path.is_file() or path.read_bytes() != content]:
        text = f"{stale[0]} {'is from another version or Python' if stale[0].exists() else 'is missing'}."
        yield Finding(
            "warning" if stale[0].exists() else "error", "installation", text, "Run `sonoquake seiscomp install`."
        )
    elif not install.is_running(site.host, site.name):
        remedy = f"Run `seiscomp enable {site.name}` and `seiscomp start {site.name}`."
        yield Finding("warning", "installation", f"{site.name} is not running.", remedy)
    else:
        text = f"{site.name} runs; mode is {site.settings.mode} and publish is {site.settings.publish}."
        yield Finding("ok", "installation", text)
    for sentence in misspelt(site.config, site.name):
        yield Finding("warning", "configuration", sentence, "Correct the name.")


def _messaging(site: Site) -> Iterator[Finding]:
    groups = {group: site.settings.seiscomp.groups.get(group, group) for group in GROUPS}
    with closing(Bus(site.address, "", [groups["LOCATION"]])) as bus:
        if absent := [name for name in groups.values() if name not in bus.groups]:
            remedy = "Add it to the queue's groups in scmaster.cfg, or correct seiscomp.groups."
            yield Finding("error", "messaging", f"scmaster has no group {absent[0]}.", remedy)
        else:
            yield Finding("ok", "messaging", f"scmaster answers at {site.address}.")
        version = "{}.{}".format(*bus.schema)
        if bus.schema < SCHEMA:
            yield Finding("error", "schema", f"{version} is older than 0.13.", "Upgrade to SeisComP 6 or 7.")
        else:
            yield Finding("ok", "schema", f"{version}.")
        if not any("scevent" in member for member in bus.members(groups["LOCATION"])):
            text = "It is not connected, so no event is made and no type is set."
            yield Finding("warning", "scevent", text, "Run `seiscomp enable scevent` and `seiscomp start scevent`.")


def _database(database: Database) -> Iterator[Finding]:
    database.newest()
    if database.is_sqlite() and database.rows("PRAGMA journal_mode") != [["wal"]]:
        text = "It is SQLite without a write-ahead log, where any reader can make scmaster lose what it is storing."
        yield Finding("warning", "database", text, "Stop SeisComP and run `sqlite3 FILE 'PRAGMA journal_mode=WAL'`.")


def _bindings(site: Site, database: Database, patterns: list[str]) -> Iterator[Finding]:
    """Fills `patterns` with the channels that the module would ask for."""
    stations, bindings = site.stations(database), site.bindings(database)
    settings, problems = with_bindings(site.settings, bindings, stations)
    patterns += stream_patterns(settings)
    update = "then run `seiscomp update-config`."
    for problem in problems:
        yield Finding("error", "bindings", problem, f"Correct it in scconfig, {update}")
    if not len(stations):
        yield Finding("error", "inventory", "It has no station.", f"Import one in scconfig, {update}")
        return
    if not bindings:
        text = "No station has one, so the whole inventory is processed."
        yield Finding("warning", "bindings", text, f"Give stations a global or a {site.name} binding, {update}")
    elif not patterns:
        yield Finding("error", "bindings", "Every station is disabled.", f"Enable some, {update}")
    else:
        yield Finding("ok", "bindings", f"{len(patterns)} of {len(stations)} stations are processed.")
    wanted = matcher(patterns)
    known = {station_of(channel.seed_id) for channel in stations if wanted(channel.seed_id)}
    if unknown := [pattern for pattern in patterns if station_of(pattern) not in known]:
        remedy = f"Correct detecStream and detecLocid, or `stream`, in the binding, {update}"
        yield Finding("warning", "bindings", f"The inventory lacks {some(unknown)}.", remedy)


def _streams(site: Site, patterns: list[str]) -> Iterator[Finding]:
    asked = patterns[:_MOST_STREAMS]
    try:
        stream = site.record_stream
        source = fetch_from(stream.live, site.host)
        if stream.live.service == "file" or not asked:
            return
        now = time.time()
        arriving = {station_of(packet.seed_id) for packet in source.fetch(asked, now - RECENT_S, now - 5)}
    except (InputError, OSError) as error:
        yield Finding(
            "error", "streams", f"{str(error).rstrip('.')}.", "Check `recordstream`, and that its server runs."
        )
        return
    if silent := [pattern for pattern in asked if station_of(pattern) not in arriving]:
        text = f"The last {RECENT_S / 60:g} minutes have no data of {some(silent)}."
        yield Finding(
            "warning", "streams", text, "Compare with `slinktool -Q`; correct the binding, or disable the station."
        )
    else:
        yield Finding("ok", "streams", f"All {len(asked)} stations asked for have recent data.")


def _model(site: Site) -> Iterator[Finding]:
    from sonoquake.learning.model import Model

    findings = list(check_model(site.settings, "Run `sonoquake seiscomp setup`."))
    yield from findings
    if findings[0].level == "ok":
        classes = Model.load(site.settings.model).classes
        if untyped := [name for name in classes if name != "noise" and not type_of_class(name, site.settings)]:
            remedy = "Add them to class_types, or set seiscomp.class_table to volcano or regional."
            yield Finding("warning", "classes", f"No event type goes with {some(untyped)}.", remedy)


def _other_modules(site: Site) -> Iterator[Finding]:
    try:
        advised = list(advice.for_scevent(site))
        authors = site.host.config("scautoloc").texts("autoloc.authors")
    except InputError as error:
        yield Finding("error", "scevent", str(error), "Correct the file.")
        return
    for one in advised:
        yield Finding(
            "warning", "scevent", one.reason, f"Set {'; '.join(one.lines())} in scevent.cfg, and restart scevent."
        )
    if not advised:
        yield Finding("ok", "scevent", "Its settings and its event-ID pattern suit.")
    sends_picks = site.settings.mode == "detect" and site.settings.publish == "all"
    if sends_picks and authors and site.settings.author not in authors:
        remedy = f"Add {site.settings.author} to autoloc.authors if it should."
        yield Finding("warning", "scautoloc", "It does not take our picks.", remedy)
