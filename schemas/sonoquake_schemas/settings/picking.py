"""Settings of the pickers."""

from sonoquake_schemas.settings.base import Section, setting


class PickingSettings(Section):
    """P and S onsets."""

    min_confidence: float = setting(
        0.3,
        "The least confidence of a pick by the learned picker. Lower finds weaker onsets and more noise.",
        gt=0,
        le=1,
    )
