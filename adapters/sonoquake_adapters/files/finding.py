"""The files that a user's files, folders and globs name."""

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.limits import cannot_read


def find_files(inputs: Iterable[str | Path], skip: Callable[[Path, InputError], None]) -> dict[Path, bool]:
    """Each file once, and whether it was named outright. Hidden files inside folders are passed over."""
    files: dict[str, tuple[Path, bool]] = {}
    for given in inputs:
        name = os.path.expanduser(given)
        if os.path.isfile(name):
            files[os.path.realpath(name)] = Path(name), True
            continue
        if os.path.exists(name) and not os.path.isdir(name):
            raise InputError(f"{given} is neither a file nor a folder.")
        matches = [name] if os.path.isdir(name) else sorted(glob.glob(name, recursive=True))
        if not matches:
            raise InputError(f"No file matches {given}." if glob.has_magic(name) else f"{given} does not exist.")
        for match in matches:
            for path in _walk(match, skip) if os.path.isdir(match) else [Path(match)]:
                if os.path.isfile(path):
                    files.setdefault(os.path.realpath(path), (path, False))
                else:
                    skip(path, InputError(f"{path} is a broken link or no ordinary file."))
    return dict(files.values())


def _walk(top: str, skip: Callable[[Path, InputError], None]) -> Iterator[Path]:
    """Links are followed, since archives are often spread over disks, but no folder is entered twice."""

    def unreadable(error: OSError) -> None:
        skip(Path(error.filename), cannot_read(error.filename, error))

    seen = set()
    for folder, folders, names in os.walk(top, onerror=unreadable, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))
