"""The model file: a zip of `model.json` and one `.npy` file for each array. Reading it never runs code."""

import io
import json
import math
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sonoquake_schemas import limits
from sonoquake_schemas.atomic import atomic_write
from sonoquake_schemas.errors import InputError

FORMAT = "sonoquake-model"
VERSION = 1

_MANIFEST = "model.json"
_ARRAY_KINDS = "biufcUS"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    tokenize.TokenError,
    EOFError,
    KeyError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def write_model(path: str | Path, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    """The same content always gives the same bytes."""
    manifest = {"format": FORMAT, "version": VERSION, "arrays": list(arrays), "description": dict(description)}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        _add(archive, _MANIFEST, json.dumps(manifest, indent=1, default=_plain).encode())
        for number, (name, values) in enumerate(arrays.items()):
            array = np.asarray(values)
            if array.dtype.kind not in _ARRAY_KINDS:
                raise TypeError(f"the array {name} holds {array.dtype}, which a model file cannot store")
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            _add(archive, f"arrays/{number}.npy", content.getvalue())


def read_model(path: str | Path) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The description and the arrays."""
    path = Path(path)
    limits.check_file(path, "a model", limits.MODEL_BYTES)
    try:
        file = path.open("rb")
    except OSError as error:
        raise limits.cannot_read(path, error) from None
    with file:
        if file.read(2) != b"PK":
            raise InputError(f"{path} is not a sonoquake model, or is damaged.")
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = _manifest(archive, path)
                names = enumerate(manifest["arrays"])
                return manifest["description"], {str(name): _array(archive, number) for number, name in names}
        except InputError:
            raise
        except (*_DAMAGE, OSError):
            raise InputError(f"{path} is a damaged model: it is cut short or its content was changed.") from None


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    member = zipfile.ZipInfo(name)
    member.external_attr = 0o644 << 16
    archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be part of a model's description")


def _manifest(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if _MANIFEST not in archive.namelist():
        raise InputError(f"{path} is not a sonoquake model, or is damaged: it holds no {_MANIFEST}.")
    if sum(member.file_size for member in archive.infolist()) > limits.MODEL_BYTES:
        raise limits.too_large(path, "an unpacked model", limits.MODEL_BYTES)
    if archive.getinfo(_MANIFEST).file_size > limits.MODEL_DESCRIPTION_BYTES:
        raise limits.too_large(f"The description in {path}", "it", limits.MODEL_DESCRIPTION_BYTES)
    manifest = json.loads(_content(archive, _MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(f"{path} is not a sonoquake model.")
    if manifest["version"] > VERSION:
        raise InputError(f"{path} is a model of format {manifest['version']}, which needs a newer sonoquake.")
    if not isinstance(manifest["description"], dict) or not isinstance(manifest["arrays"], list):
        raise TypeError("the manifest has the wrong shape")
    if len(manifest["arrays"]) > limits.MODEL_ARRAYS:
        raise InputError(f"{path} holds more than the {limits.MODEL_ARRAYS} arrays allowed for a model.")
    level = [manifest]
    for _ in range(limits.JSON_DEPTH):
        children = (child for parent in level for child in (parent.values() if isinstance(parent, dict) else parent))
        level = [child for child in children if isinstance(child, dict | list)]  # type: ignore[misc]
    if level:
        raise InputError(f"{path} is nested deeper than the {limits.JSON_DEPTH} levels allowed for a model.")
    return manifest


def _content(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more is unpacked than the member declares."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("unknown compression")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _array(archive: zipfile.ZipFile, number: int) -> NDArray[Any]:
    """The header's shape is checked against the bytes that are there before any memory is set aside."""
    content = _content(archive, f"arrays/{number}.npy")
    file = io.BytesIO(content)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.kind not in _ARRAY_KINDS or math.prod(shape) * dtype.itemsize != len(content) - file.tell():
        raise ValueError("the array does not match its header")
    return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape, order="F" if fortran else "C").copy()
