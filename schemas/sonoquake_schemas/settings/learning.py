"""Settings of retraining, and of the watch for new families of events."""

from sonoquake_schemas.settings.base import Section, setting


class LearningSettings(Section):
    """Learning from analysts."""

    retrain_after: int = setting(
        10, "A live run retrains once this many more events have been reviewed; 0 means only on request.", ge=0
    )
    labels: str = setting("", "The labels table that retraining starts from. Empty means the one in the model's card.")
    family_size: int = setting(
        5, "This many unknown events that look alike raise a notice of a new family; 0 means never.", ge=0
    )
    family_hours: float = setting(24.0, "The time within which a family must reach that size.", "h", gt=0, le=8760)
