"""Settings of association, location and magnitude."""

from sonoquake_schemas.settings.base import Section


class NetworkSettings(Section):
    """Association, location, magnitude and network reasoning."""
