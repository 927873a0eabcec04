"""The steps of `sonoquake earthworm install`."""

from __future__ import annotations

import re
from pathlib import Path

from sonoquake.service.earthworm.site import Site
from sonoquake_adapters.earthworm import install
from sonoquake_adapters.earthworm.params import Params
from sonoquake_schemas.atomic import write_atomic
from sonoquake_schemas.errors import InputError


def install_files(folder: Path | None, name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][\w-]{0,23}", name, re.ASCII):
        raise InputError("--name takes up to 24 letters, digits, dashes and underscores.")
    params = Params.find(folder)
    _place(params.folder / f"{name}.d", install.command_file(name))
    settings = Site.find(params.folder, name).settings
    _place(params.folder / f"{name}.desc", install.descriptor(settings.earthworm.module))
    for file, lines in install.host_lines(params, name, settings).items():
        if lines:
            print(f"\nAdd to {file}:", *(f"    {line}" for line in lines), sep="\n")
    print(f"\nThen name your stations and crust in {name}.d, restart Earthworm, and check with `sonoquake doctor`.")


def _place(path: Path, content: str) -> None:
    """An operator's file is never overwritten."""
    if not path.exists():
        write_atomic(path, content)
        print(f"Wrote {path}")
    elif path.read_bytes() != content.encode():
        write_atomic(f"{path}.new", content)
        print(f"Kept {path}; this version's is {path.name}.new")
