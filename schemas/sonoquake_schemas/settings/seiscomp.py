"""Settings of the SeisComP module."""

from sonoquake_schemas.settings.base import Section


class SeiscompSettings(Section):
    """Inside SeisComP."""
