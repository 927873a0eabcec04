"""Settings of the Earthworm module."""

from sonoquake_schemas.settings.base import Section


class EarthwormSettings(Section):
    """Inside Earthworm."""
