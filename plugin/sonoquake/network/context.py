"""What the parts of the network stage share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sonoquake.engine.views import Waveforms
from sonoquake.network.knowledge import read_knowledge
from sonoquake.network.magnitude import Scales
from sonoquake.network.phase_rules import PhaseRules
from sonoquake.network.pool import Pool
from sonoquake.network.sites import Sites
from sonoquake.network.traveltime import TravelTimes
from sonoquake.pickers.base import Picker
from sonoquake_schemas.records import StationEvent
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer, Stations

if TYPE_CHECKING:
    from sonoquake.learning.model import Model


class Context:
    """`seen` holds the station events of the picks in the pool, by ID. `ended` says that no more data will come."""

    def __init__(
        self, settings: Settings, stations: Stations, layers: Sequence[Layer], waveforms: Waveforms, picker: Picker
    ) -> None:
        self.settings, self.stations, self.waveforms, self.picker = settings, stations, waveforms, picker
        self.travel = TravelTimes(layers, settings.vp_vs)
        self.sites = Sites(settings, stations, waveforms)
        self.pool = Pool(settings.network.time_error_s)
        self.knowledge = read_knowledge(settings.network.knowledge)
        self.rules = PhaseRules(settings)
        self.scales = Scales(settings)
        self.seen: dict[str, StationEvent] = {}
        self.model: Model | None = None
        self.now = 0.0
        self.ended = False
