"""Settings of the array detector."""

from sonoquake_schemas.settings.base import Section


class BeamSettings(Section):
    """The vespagram detector for arrays."""
