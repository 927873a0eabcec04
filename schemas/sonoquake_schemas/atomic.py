"""Writing a file so that a kill or a full disk leaves either the old one or the whole new one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sonoquake_schemas.errors import InputError


def cannot_write(path: object, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {(error.strerror or str(error)).lower()}.")


def make_folder(folder: str | Path) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{folder} is a file, not a folder.") from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    return Path(folder)


@contextmanager
def atomic_write(path: str | Path, text: bool = False) -> Iterator[IO[Any]]:
    """An open file that takes the place of `path` once the block ends well. Text is UTF-8; folders are made."""
    options: dict[str, Any] = {"mode": "w", "encoding": "utf-8", "errors": "replace", "newline": ""}
    options = options if text else {"mode": "wb"}
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            with open(path, **options) as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = make_folder(target.parent) / f".{target.name[:50]}.{secrets.token_hex(4)}.part"
        try:
            with open(draft, **options) as file:
                if target.exists():
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


def write_atomic(path: str | Path, content: str | bytes) -> None:
    with atomic_write(path, text=isinstance(content, str)) as file:
        file.write(content)
