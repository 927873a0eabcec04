"""The detectors that work across stations."""

from collections.abc import Sequence

from sonoquake.engine.views import Watcher
from sonoquake_schemas.settings.main import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Example


def network_watchers(settings: Settings, stations: Stations, templates: Sequence[Example]) -> list[Watcher]:
    """The watchers that the settings ask for."""
    return []
