"""The flags that operators use on every module. Most only override a parameter of the configuration."""

from __future__ import annotations

import argparse
import difflib
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from sonoquake import __version__
from sonoquake_adapters.seiscomp.cfg import Config, Entry
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_adapters.seiscomp.settings import module_entries
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.times import parse_time

# flags, the parameter that they set, what they take, help
_PARAMETERS = (
    (("-H", "--host"), "connection.server", "ADDRESS", "scmaster, as host[:port][/queue]"),
    (("-u", "--user"), "connection.username", "NAME", "the client name at scmaster"),
    (("-I", "--record-url"), "recordstream", "URL", "slink, sdsarchive, fdsnws, file or combined"),
    (("--inventory-db",), "database.inventory", "FILE", "read the inventory from this SCML file"),
    (("--config-db",), "database.config", "FILE", "read the bindings from this SCML file"),
    (("--config-module",), "configModule", "NAME", "whose bindings to read"),
    (("--agencyID",), "agencyID", "NAME", "the agency on our results"),
    (("--author",), "author", "NAME", "the author on our results"),
    (("--verbosity",), "logging.level", "LEVEL", "0 quiet, 1 errors, 2 warnings, 3 information, 4 debugging"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}.")


def parse_flags(name: str, arguments: Sequence[str]) -> argparse.Namespace:
    """`overrides` holds what was given as `--parameter=value`."""
    parser = _Parser(
        name,
        allow_abbrev=False,
        description="Runs sonoquake as a SeisComP module. Any setting can be given as --name=value.",
        epilog=f"The commands work here too: {name} doctor, compare, examples, seiscomp, train, scan and the others.",
    )
    add = parser.add_argument
    add("-V", "--version", action="version", version=f"sonoquake {__version__}")
    add("-D", "--daemon", action="store_true", help="run in the background")
    add("-l", "--lockfile", type=Path, metavar="FILE", help="the pid file to hold")
    add("--config-file", type=Path, metavar="FILE", help="read only this configuration file")
    for names, parameter, takes, text in _PARAMETERS:
        add(*names, dest=parameter, metavar=takes, help=text)
    add("-d", "--database", metavar="URL", help="accepted and not needed: the database is read through scmaster")
    add("--debug", action="store_true", help="log everything to the console")
    add("--console", nargs="?", const="1", default="0", metavar="1|0", help="log to the console")
    add("-v", action="count", default=0, help="log more; may be repeated")
    add("-q", "--quiet", action="store_true", help="log nothing")
    add("-s", "--syslog", action="store_true", help="log to syslog")
    add("--log-file", type=Path, metavar="FILE", help="log to this file")
    add("--test", action="store_true", help="send nothing: the same as --publish=none")
    add("--offline", action="store_true", help="do not connect to scmaster; print the results")
    add(
        "--ep",
        nargs="?",
        const="",
        metavar="FILE",
        help="offline, with SCML to standard output; classifies FILE's origins if given",
    )
    add("-f", "--formatted", action="store_true", help="accepted: SCML is always indented")
    add("--playback", action="store_true", help="start afresh, and neither use nor change the stored state")
    add("--start-time", type=parse_time, metavar="TIME", help="play back the record stream from this time")
    add("--end-time", type=parse_time, metavar="TIME", help="and up to this time")
    flags, rest = parser.parse_known_args(arguments)
    flags.overrides = {}
    words = iter(rest)
    for word in words:
        parameter, has_value, value = word.removeprefix("--").partition("=")
        if not word.startswith("--") or not parameter:
            raise InputError(f"{word!r} is not a flag; `{name} --help` lists them.")
        flags.overrides[parameter] = value if has_value else next(words, "")
    if flags.end_time is not None and (flags.start_time is None or flags.start_time >= flags.end_time):
        raise InputError("--end-time needs an earlier --start-time.")
    flags.offline |= flags.ep is not None
    flags.playback |= flags.offline or flags.start_time is not None
    flags.console = flags.debug or flags.console.lower() in ("1", "true") or (flags.offline and not flags.log_file)
    return flags


def config_of(host: Installation, name: str, flags: argparse.Namespace) -> Config:
    """The files, then the command line."""
    config = host.config(name, flags.config_file and Path(host.resolve(str(flags.config_file))))
    ours = [entry.name for entry in module_entries()]
    sections = {known.partition(".")[0] for known in config} | {"connection", "logging", "database"}
    for parameter, value in flags.overrides.items():
        if parameter not in ours and parameter.partition(".")[0] not in sections - {o.partition(".")[0] for o in ours}:
            close = difflib.get_close_matches(parameter, ours, 1)
            raise InputError(
                f"There is no flag or setting --{parameter}{f'; did you mean --{close[0]}?' if close else '.'}"
            )
        config[parameter] = Entry(tuple(value.split(",")), f"--{parameter}")
    given = {parameter: getattr(flags, parameter) for _, parameter, _, _ in _PARAMETERS}
    if flags.debug or flags.quiet or flags.v:
        given["logging.level"] = str(
            4 if flags.debug else 0 if flags.quiet else int(config.number("logging.level", 2)) + flags.v
        )
    if flags.test:
        given["publish"] = "none"
    if flags.offline:
        given["mode"] = "classify" if flags.ep else "detect"
    config.update({parameter: Entry((value,), "The command line") for parameter, value in given.items() if value})
    return config
