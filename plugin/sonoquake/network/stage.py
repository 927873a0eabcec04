"""The network stage: picks and station events in, events out. It is driven by data time alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sonoquake.engine.views import Waveforms
from sonoquake.network.context import Context
from sonoquake.network.located import Located
from sonoquake.network.unlocated import Unlocated
from sonoquake.pickers.base import Picker
from sonoquake_schemas.records import Change, Event, Pick, StationEvent
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer, Stations

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

_MEMORY_S = 300.0
_TIDY_EVERY_S = 300.0


class Network:
    """`memory_s` is how much earlier data can still change a result, where no data is late."""

    def __init__(
        self, settings: Settings, stations: Stations, layers: Sequence[Layer], waveforms: Waveforms, picker: Picker
    ) -> None:
        self._context = Context(settings, stations, layers, waveforms, picker)
        self._located = Located(self._context)
        self._unlocated = Unlocated(self._context, self._located.holds)
        self._tidied = -math.inf
        self.memory_s = _MEMORY_S + max(settings.network.max_distance_km - 250, 0) / 3

    def next_due(self) -> float:
        """The next data time at which `step` must run without input."""
        return min(self._located.next_due(), self._unlocated.next_due())

    def step(
        self, now: float, picks: Sequence[Pick], station_events: Sequence[StationEvent], model: Model | None
    ) -> list[Change]:
        context = self._context
        context.now, context.model = float(now), model
        if now // _TIDY_EVERY_S != self._tidied:
            self._tidy(now)
        if picks:
            context.sites.refresh(picks[0].time)
        serials = [serial for pick in picks if (serial := self._enter(pick))]
        for one in station_events:
            if one.id in context.pool.serials:
                context.seen[one.id] = one
        changes = self._located.step(serials, station_events)
        for change in changes[:]:
            if isinstance(change.item, Event) and change.action in ("add", "revise"):
                changes += self._unlocated.superseded(change.item)
        return changes + self._unlocated.step(station_events)

    def finish(self, now: float, model: Model | None) -> list[Change]:
        """The data has ended: settle everything."""
        self._context.ended = True
        changes = self.step(now, [], [], model)
        self._context.ended = False
        return changes

    def _enter(self, pick: Pick) -> int | None:
        """The pick's serial number, if association can use it."""
        context = self._context
        if pick.id in context.pool.serials or context.waveforms.sick(pick.seed_id, pick.time):
            return None
        rarity = context.rates.rarity(pick)
        if rarity is None:
            return None
        self._unlocated.onsets.note(pick, rarity, context.now)
        site = context.sites.number(pick.seed_id, pick.time)
        return None if site is None else context.enter(pick, site, rarity)

    def _tidy(self, now: float) -> None:
        context, self._tidied = self._context, now // _TIDY_EVERY_S
        start = self._tidied * _TIDY_EVERY_S
        kept = context.pool.first_since(start - context.settings.network.late_s)
        self._located.forget(kept)
        context.pool.forget(kept)
        context.seen = {key: one for key, one in context.seen.items() if key in context.pool.serials}
        self._unlocated.forget(start - context.settings.network.late_s)
