"""Settings of training and retraining."""

from sonoquake_schemas.settings.base import Section


class LearningSettings(Section):
    """Learning from analysts."""
