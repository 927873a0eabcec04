"""What the parts of the network stage share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sonoquake.engine.views import Waveforms
from sonoquake.network.knowledge import read_knowledge
from sonoquake.network.magnitude import DERIVATIVES, Scales
from sonoquake.network.phase_rules import PhaseRules
from sonoquake.network.pool import Pool, Rates
from sonoquake.network.sites import Sites
from sonoquake.network.traveltime import TravelTimes
from sonoquake.pickers.base import Picker
from sonoquake_schemas.records import Pick, StationEvent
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
        self.rates = Rates(waveforms)
        self.knowledge = read_knowledge(settings.network.knowledge)
        self.rules = PhaseRules(settings)
        self.scales = Scales(settings)
        self.seen: dict[str, StationEvent] = {}
        self.model: Model | None = None
        self.now = 0.0
        self.ended = False

    def enter(self, pick: Pick, site: int, rarity: float, sure: bool = False) -> int:
        """Puts a pick into the pool, and returns its serial number."""
        channel, size = self.stations.channel(pick.seed_id, pick.time), math.nan
        if channel and channel.sensitivity and pick.amplitude and pick.period_s and channel.unit in DERIVATIVES:
            to_speed = (pick.period_s / math.tau) ** (DERIVATIVES[channel.unit] - 1)
            size = math.log10(abs(pick.amplitude / channel.sensitivity) * to_speed)
        return self.pool.add(pick, site, rarity, size, self.now, sure)
