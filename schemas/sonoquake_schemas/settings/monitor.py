"""Settings of the noise monitor, alerts and the archiver."""

from sonoquake_schemas.settings.base import Section


class MonitorSettings(Section):
    """The noise monitor, alerts and the archiver."""
