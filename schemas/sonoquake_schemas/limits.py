"""The limits on what is read. Each lies well above real use; past it, the refusal is quick and names the limit."""

import stat
from pathlib import Path

from sonoquake_schemas.errors import InputError

MB = 1 << 20

RECORD_BYTES = 10 * MB
"""One miniSEED record."""
MESSAGE_BYTES = 16 * MB
"""A feed's list of its stations."""
WAVEFORM_BYTES = 2048 * MB
"""A waveform file that must be read whole: one that is compressed, or not miniSEED. Also one download."""
MAX_RATE_HZ = 1e6
CHANNELS = 200_000

XML_BYTES = 1024 * MB
XML_DEPTH = 64

YAML_BYTES = 4 * MB
YAML_DEPTH = 16
YAML_VALUES = 250_000
"""Counted with every alias written out."""

TABLE_BYTES = 256 * MB
TABLE_TITLE_LINES = 100
"""Lines above the header."""

MODEL_BYTES = 1024 * MB
"""Unpacked."""
MODEL_DESCRIPTION_BYTES = 32 * MB
MODEL_ARRAYS = 20_000
JSON_DEPTH = 64


def too_large(name: object, what: str, limit: int) -> InputError:
    return InputError(f"{name} is larger than the {limit // MB} MB allowed for {what}.")


def cannot_read(path: object, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path} does not exist.")
    return InputError(f"{path} cannot be read: {(error.strerror or str(error)).lower()}.")


def check_file(path: Path, what: str, limit: int) -> None:
    """Refuse what is missing, a folder or too large. `what` is such as `a table`."""
    try:
        status = path.stat()
    except OSError as error:
        raise cannot_read(path, error) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name.") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder, not {what}.")
    if status.st_size > limit:
        raise too_large(path, what, limit)


def read_limited(path: Path, what: str, limit: int) -> bytes:
    """The whole of a file, or of a pipe, within the limit."""
    check_file(path, what, limit)
    data = bytearray()
    try:
        with path.open("rb") as file:
            while part := file.read(MB):
                data += part
                if len(data) > limit:
                    raise too_large(path, what, limit)
    except OSError as error:
        raise cannot_read(path, error) from None
    return bytes(data)
