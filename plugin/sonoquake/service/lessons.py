"""Turns what analysts have decided into examples in the store. The program's own verdicts never become labels."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from sonoquake.service.cutting import Cutter
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE, UNKNOWN
from sonoquake_schemas.waveforms import Example

log = logging.getLogger(__name__)

_RETRY_S = 3600.0


def reviewed_labels(store: Store) -> dict[str, str]:
    """The class that people have given each event, by the reviews that stand.

    Moving a pick says nothing of the class. A rejected event is noise unless it was located: picks that were
    wrongly put together are mostly those of real events.
    """
    labels: dict[str, str] = {}
    for review in store.reviews(standing=True):
        if review.label and review.action != "reject":
            labels[review.event_id] = review.label
        elif review.action != "relocate" and (summary := store.summary(review.event_id)):
            unlocated = summary.scope in ("station", "coincidence")
            labels[review.event_id] = summary.label if review.action == "confirm" else NOISE * unlocated
    return {event_id: label for event_id, label in labels.items() if label not in ("", UNKNOWN)}


class Lessons:
    """Keeps the store's examples in step with its reviews. The first of the `cutters` that has an event cuts it."""

    def __init__(self, store: Store, *cutters: Cutter) -> None:
        self._store, self._cutters = store, cutters
        self._retry_at: dict[str, float] = {}
        self.lacking: list[str] = []
        """Reviewed events whose waveforms could not be had."""

    def collect(self, stopped: Callable[[], bool] = lambda: False) -> dict[str, str]:
        """Add, change and remove examples; the class of each event that now has some."""
        wanted, have = reviewed_labels(self._store), self._store.example_labels()
        for event_id in have.keys() - wanted.keys():
            self._store.remove_examples(event_id)
        cuts = self._store.get("example_cuts", {})
        moved = {r.event_id: r.time for r in self._store.reviews(standing=True) if r.action == "relocate"}
        self.lacking = []
        for event_id, label in wanted.items():
            if stopped():
                break
            if (event_id not in have or cuts.get(event_id) != moved.get(event_id)) and self._cut(event_id, label):
                cuts.pop(event_id, None)
                cuts |= {event_id: moved[event_id]} if event_id in moved else {}
                self._store.put("example_cuts", cuts)
            elif event_id not in have:
                self.lacking.append(event_id)
            elif have[event_id] != label:
                self._store.add_examples([replace(one, label=label) for one in self._store.examples(event_id)])
        return self._store.example_labels()

    def _cut(self, event_id: str, label: str) -> bool:
        if time.monotonic() < self._retry_at.get(event_id, 0.0):
            return False
        event, cause = self._store.event(event_id), "there are no waveforms of it"
        examples: list[Example] = []
        for cutter in self._cutters:
            try:
                examples = examples or (cutter.examples(event, label) if event else [])
            except (InputError, OSError) as error:
                cause = str(error).rstrip(".")
        if not examples:
            if event_id not in self._retry_at:
                log.warning("The review of %s cannot be learned yet: %s.", event_id, cause)
            self._retry_at[event_id] = time.monotonic() + _RETRY_S
            return False
        with self._store.transaction():
            self._store.remove_examples(event_id)
            self._store.add_examples(examples)
        return True
