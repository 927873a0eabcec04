"""Puts the module's four files into a host, takes them out again, and edits the host's configuration on request."""

from __future__ import annotations

import fcntl
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from sonoquake_adapters.resources import etc_path
from sonoquake_adapters.seiscomp.cfg import Config, with_assignments
from sonoquake_adapters.seiscomp.description import description
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.scml.fields import PROGRAM

_LAUNCHER, _INIT, _DEFAULTS = "bin/{}", "etc/init/{}.py", "etc/defaults/{}.cfg"


def contents(host: Installation) -> dict[Path, bytes]:
    """Each file that we install, with what it should hold."""
    launcher = etc_path("seiscomp", "launcher.sh").read_text().replace("@PYTHON@", shlex.quote(sys.executable))
    files = {
        _LAUNCHER: launcher.encode(),
        _INIT: etc_path("seiscomp", "init.py").read_bytes(),
        _DEFAULTS: etc_path("seiscomp", "defaults.cfg").read_bytes(),
        "etc/descriptions/{}.xml": description(),
    }
    return {host.root / name.format(PROGRAM): content for name, content in files.items()}


def install(host: Installation) -> list[Path]:
    files = contents(host)
    for path, content in files.items():
        if path.is_symlink():
            path.unlink()
        write_atomic(path, content)
    (host.root / _LAUNCHER.format(PROGRAM)).chmod(0o755)
    return list(files)


def uninstall(host: Installation) -> list[Path]:
    """Removes the module and its aliases. The user's settings, bindings, models and results stay."""
    names = aliases(host)
    if running := [name for name in (PROGRAM, *names) if is_running(host, name)]:
        raise InputError(f"{running[0]} is running; run `seiscomp stop {running[0]}` first.")
    paths = list(contents(host))
    paths += [host.root / pattern.format(name) for name in names for pattern in (_LAUNCHER, _INIT, _DEFAULTS)]
    paths += [
        host.root / pattern.format(name)
        for name in (PROGRAM, *names)
        for pattern in ("etc/init/{}.auto", "var/run/{}.run")
    ]
    removed = [path for path in paths if path.is_symlink() or path.exists()]
    for path in removed:
        path.unlink()
    if names:
        lines = _alias_file(host).read_text().splitlines(keepends=True)
        write_atomic(_alias_file(host), "".join(line for line in lines if not _alias(line)))
    return removed


def aliases(host: Installation) -> list[str]:
    lines = _alias_file(host).read_text().splitlines() if _alias_file(host).is_file() else []
    return [name for line in lines if (name := _alias(line))]


def is_running(host: Installation, module: str) -> bool:
    """Whether another process holds the module's pid file. The module itself must not ask: closing drops its lock."""
    try:
        with (host.root / "var" / "run" / f"{module}.pid").open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def is_enabled(host: Installation, module: str) -> bool:
    return (host.root / "etc" / "init" / f"{module}.auto").exists()


def configure(host: Installation, module: str, assignments: Mapping[str, Sequence[str]]) -> Path:
    """Sets parameters in `etc/MODULE.cfg`, or in the user's own file where that would override them."""
    own = Config()
    for path in filter(Path.is_file, host.config_files(module)[-2:]):
        own.read(path)
    path = (host.local if own.keys() & assignments.keys() else host.root / "etc") / f"{module}.cfg"
    before = path.read_text("utf-8", "surrogateescape") if path.exists() else ""
    write_atomic(path, with_assignments(before, assignments).encode("utf-8", "surrogateescape"))
    return path


def _alias_file(host: Installation) -> Path:
    return host.root / "etc" / "descriptions" / "aliases"


def _alias(line: str) -> str:
    name, _, target = (part.strip() for part in line.partition("="))
    return name if target == PROGRAM and not name.startswith("#") else ""
