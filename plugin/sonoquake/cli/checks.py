"""Checks of the options of the learning commands."""

import os
from pathlib import Path

from sonoquake_schemas.errors import InputError


def named_values(option: str, texts: list[str] | None) -> dict[str, float | str]:
    """The values of an option that is given as NAME=VALUE, any number of times."""
    values: dict[str, float | str] = {}
    for text in texts or []:
        name, equals, value = text.rpartition("=")
        if not (equals and name.strip()):
            raise InputError(f"{option} needs NAME=VALUE, not {text!r}.")
        values[name.strip()] = value.strip()
    return values


def check_output(output: Path | None, *inputs: Path | None) -> None:
    """Checked before the work, so that a long training is not lost to a wrong path."""
    if output and output.is_dir():
        raise InputError(f"{output} is a folder; name a file to write.")
    if output and not output.exists():
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"{output} cannot be written: permission denied.")
    for given in inputs:
        if output and given and output.is_file() and given.is_file() and os.path.samefile(output, given):
            raise InputError(f"{output} is an input too; write the result to another file.")
