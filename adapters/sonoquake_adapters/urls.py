"""Addresses as they may be shown: without their passwords."""

import re

_PASSWORD = re.compile(r"(://[^/:\s]*|^[^/:\s]+(?=:(?!//))):\S*@")
_SECRET_PARAMETER = re.compile(r"([?&;][\w-]*(?:password|passwd|pwd|token|secret|key)=)[^&;\s]*", re.IGNORECASE)


def redact(text: object) -> str:
    """An address, or a message that holds some, with each password and token replaced by stars."""
    return _SECRET_PARAMETER.sub(r"\1***", _PASSWORD.sub(r"\1:***@", str(text)))
