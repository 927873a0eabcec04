"""The detectors that work across stations."""

from collections.abc import Sequence

from sonoquake.engine.views import Watcher
from sonoquake.parameters import parse_parameters
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Example


def network_watchers(settings: Settings, stations: Stations, templates: Sequence[Example]) -> list[Watcher]:
    """The beams of `beam.stations`, and the sum over the stations whose detector is `matched`."""
    watchers: list[Watcher] = []
    if settings.beam.stations:
        from sonoquake.detectors.vespagram import Vespagram

        if not len(stations):
            raise InputError("The setting beam.stations needs the stations' positions: give an inventory.")
        watchers.append(Vespagram(settings.instance, settings.beam, stations))
    matched = [e for e in templates if (settings.binding(e.window.seed_id).detector or settings.detector) == "matched"]
    if matched:
        from sonoquake.detectors.matched_network import NetworkMatcher
        from sonoquake.detectors.templates import PRESETS

        given = settings.detector_parameters if settings.detector == "matched" else {}
        given = given | settings.binding(matched[0].window.seed_id).detector_parameters
        matcher = NetworkMatcher(settings.instance, parse_parameters("matched", PRESETS, given), matched)
        watchers += [matcher] if matcher.sensors else []
    return watchers
