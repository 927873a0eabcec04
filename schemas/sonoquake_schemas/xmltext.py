"""What XML readers and writers share: safe parsing within the limits, and text that stays text."""

import re
from collections.abc import Iterator
from typing import IO, Any

from lxml import etree

from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError

_SPECIAL = re.compile('[&<>"\x00-\x1f\ud800-\udfff\ufffe\uffff]')
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"}


def escape(text: str) -> str:
    """For an element or an attribute. Characters that XML cannot hold become the replacement character."""
    return _SPECIAL.sub(_entity, text)


def _entity(match: re.Match[str]) -> str:
    return _ENTITIES.get(match[0], "\ufffd")


def closed_elements(file: IO[bytes], name: object) -> Iterator[Any]:
    """Each element once it is whole. Entities are never expanded, and nothing is fetched."""
    depth = 0
    try:
        for event, element in etree.iterparse(
            file, ("start", "end"), resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
        ):
            depth += 1 if event == "start" else -1
            if depth > limits.XML_DEPTH:
                raise InputError(f"{name} is nested deeper than the {limits.XML_DEPTH} levels allowed for XML.")
            if event == "end":
                yield element
    except etree.XMLSyntaxError as error:
        raise InputError(f"{name} is damaged or truncated XML: {' '.join(str(error.msg).split())}.") from None
