"""The one way to compile a kernel: cached on disk, and without the GIL."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise; NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: F) -> F:
    """Compile with exact arithmetic. Streaming state needs it: results must not depend on where a block ends."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """Compile with reordered sums, for work on whole windows."""
    return _compile(function, fastmath=_VECTOR_MATH)


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder can be written
        folder = _private_folder()
        if folder:
            numba.config.CACHE_DIR = folder
        return cast(F, numba.njit(cache=bool(folder), **options)(function))


def _private_folder() -> str:
    """A temporary folder that only this user can write, since cached kernels are code; empty if there is none."""
    try:
        folder = Path(tempfile.gettempdir()) / f"sonoquake-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return ""
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022
    return str(folder) if private else ""
