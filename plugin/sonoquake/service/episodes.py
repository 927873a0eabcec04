"""Follows the noise measurements for tremor, and folds an episode's burst of events into it."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from sonoquake.monitor.meter import MINUTE_S, NOISE
from sonoquake.monitor.tremor import Tremor, is_part_of
from sonoquake_adapters.store import EventFilter, Store
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.records import Change, Event, Notice
from sonoquake_schemas.settings import Settings

_HOLD_S = 600.0


class Episodes:
    """The end of an episode is known only minutes later, so events are held back until then and not dropped."""

    def __init__(self, settings: Settings, store: Store, state: Any = None) -> None:
        state = state or {}
        self._store = store
        located = EventFilter(scopes=("local",))
        self.tremor = Tremor(settings, lambda start, end: store.count(start, end, located), state.get("tremor"))
        self._floors: dict[float, dict[str, float]] = defaultdict(dict)
        self._held = {event.id: event for text in state.get("held", ()) if (event := from_json(Event, text))}

    def state(self) -> dict[str, Any]:
        return {"tremor": self.tremor.state(), "held": [to_json(event) for event in self._held.values()]}

    def note(self, noise: Notice, minutes: int = 10) -> None:
        """Take the last `minutes` of a noise measurement."""
        for number, floor in list(enumerate(noise.data["floor"]))[-minutes:]:
            if floor and not noise.data["sick"]:
                self._floors[noise.time + number * MINUTE_S][noise.subject] = floor

    def admit(self, change: Change) -> Change | None:
        """An event's change, unless the event is part of the tremor that is going on."""
        event, episode = change.item, self.tremor.episode
        if not isinstance(event, Event) or not (episode or self._held):
            return change
        was_held = self._held.pop(event.id, None) is not None
        if change.action in ("merge", "retract"):
            return None if was_held else change
        if episode and is_part_of(event, episode) and (was_held or change.action == "add"):
            self._held[event.id] = event
            return None
        return replace(change, action="add") if was_held else change

    def step(self) -> list[Change]:
        """The changes that the minutes noted since the last step bring."""
        changes = []
        for minute in sorted(self._floors):
            at = minute + MINUTE_S
            if episode := self.tremor.take(minute, self._floors[minute]):
                changes += [Change("add", episode, at), *self.folded(episode, at)]
                if episode.end is not None:
                    changes += [Change("add", e, at) for e in self._held.values() if not is_part_of(e, episode)]
                    self._held = {}
            self._held = {name: event for name, event in self._held.items() if event.time > minute - _HOLD_S}
        self._floors.clear()
        return changes

    def folded(self, episode: Notice, at: float) -> list[Change]:
        """Retractions of the stored events that are part of an episode."""
        events = self._store.iter_events(episode.time - MINUTE_S, at, EventFilter(scopes=("station", "coincidence")))
        return [Change("retract", event, at) for event in events if is_part_of(event, episode)]


def episodes_of(store: Store, settings: Settings) -> list[Change]:
    """The episodes of a whole scan. They last longer than a chunk remembers, so they are sought afterwards."""
    episodes, changes, end = Episodes(settings, store), [], -math.inf
    for _, slot in itertools.groupby(store.iter_notices(NOISE), lambda notice: notice.time):
        for notice in slot:
            episodes.note(notice)
            end = max(end, notice.end or end)
        changes += episodes.step()
    if unfinished := episodes.tremor.episode:
        changes += [Change("revise", unfinished, end), *episodes.folded(unfinished, end)]
    return changes
