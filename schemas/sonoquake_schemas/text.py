"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import logging
from pathlib import Path

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.limits import read_limited

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: Path, what: str, limit: int) -> str:
    """The file's text with plain line ends. `what` is such as `a table`."""
    data = read_limited(path, what, limit)
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not {what}; save it as text.")
    try:
        text = _decode(data, path)
    except UnicodeDecodeError:
        text = "\0"
    text = text.rstrip("\x1a")  # the end mark of DOS
    if "\0" in text:
        raise InputError(f"{path} is not text, so it is not {what}.")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            log.warning("%s is not UTF-8 and is read as Windows-1252; if names look wrong, save it as UTF-8.", path)
        return text


def excerpt(value: object) -> str:
    """A user's value in quotes, short enough for a message of one line."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
