"""Settings of the pickers."""

from sonoquake_schemas.settings.base import Section


class PickingSettings(Section):
    """P and S onsets."""
