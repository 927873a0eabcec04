"""Builds HTML and SVG in which every text is escaped, unless it was itself built here."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from sonoquake_schemas.times import format_time

STATIC = Path(__file__).parent / "static"


class Markup(str):
    """Text that is safe to put into a page as it is."""


def joined(parts: Iterable[Any]) -> Markup:
    """Lists are flattened, and None and False left out."""
    texts = []
    for part in parts:
        if isinstance(part, Markup):
            texts.append(part)
        elif isinstance(part, list | tuple):
            texts.append(joined(part))
        elif part is not None and part is not False:
            texts.append(Markup(escape(str(part))))
    return Markup("".join(texts))


def tag(name: str, /, *children: Any, **attributes: Any) -> Markup:
    """An element. In the name of an attribute `_` becomes `-`, and `class_` is `class`."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{joined(children)}</{name}>")


def _attribute(value: Any) -> str:
    return f"{value:.1f}" if isinstance(value, float) else escape(str(value))


def table(heads: Iterable[Any], rows: Iterable[Iterable[Any]], **attributes: Any) -> Markup:
    head = tag("thead", tag("tr", [tag("th", text) for text in heads]))
    body = "\n".join(f"<tr><td>{'</td><td>'.join(joined([cell]) for cell in row)}</td></tr>" for row in rows)
    return tag("table", head, tag("tbody", Markup(body)), **attributes)


def event_link(event_id: str) -> str:
    """The bulletin and the review page both show an event at this address."""
    return f"#event-{quote(event_id, safe='', errors='replace')}"


def number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:z.{digits}f}"


def clock(time: float, digits: int = 0) -> str:
    """Date and time for the eye, with this many digits of the second."""
    return format_time(time)[: 20 + digits if digits else 19].replace("T", " ")


def static_text(name: str) -> str:
    return (STATIC / name).read_text(encoding="utf-8")


def png_address(pixels: NDArray[np.uint8], palette: NDArray[np.uint8]) -> str:
    """A `data:` address of a picture whose pixels index the rows of `palette`. Index 0 is transparent."""
    height, width = pixels.shape
    lines = np.hstack([np.zeros((height, 1), np.uint8), pixels])
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE" + palette.tobytes(),
        b"tRNS\0",
        b"IDAT" + zlib.compress(lines.tobytes()),
        b"IEND",
    )
    body = b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + body).decode()
