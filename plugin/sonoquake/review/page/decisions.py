"""What an analyst can change: the class of events, the picks of one, and the model."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from sonoquake.review.folder import Folder
from sonoquake.review.records import distance_km, phases_of
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import pick_id, station_of
from sonoquake_schemas.records import Event, Pick, Review
from sonoquake_schemas.text import excerpt

log = logging.getLogger(__name__)

Action = Literal["confirm", "relabel", "reject", "undo"]

_LONGEST_NAME = 100
_PICK_REACH_S = 1800.0
_MANUAL_ERROR_S = 0.05


def existing(folder: Folder, event_id: str) -> Event:
    if event := folder.store.event(event_id):
        return event
    raise InputError(f"There is no event {excerpt(event_id)}.")


def decide(folder: Folder, event_ids: Sequence[str], action: Action, label: str, author: str) -> None:
    """For all of the events, or else for none."""
    store, label, author = folder.store, _name(label, "class"), _name(author, "reviewer")
    classes = folder.classes()
    with store.transaction():
        for event_id in event_ids:
            if action == "undo" and not store.reviews(event_id, standing=True):
                raise InputError("There is nothing to undo.")
            review = Review(event_id, action, author, time.time(), label if action in ("confirm", "relabel") else "")
            store.add_review(review, folder.setup.settings)
        if action == "relabel":
            folder.keep_order([*classes, label])


def _name(text: str, what: str) -> str:
    name = " ".join(text.split())
    if len(name) > _LONGEST_NAME or any(letter < " " for letter in name):
        raise InputError(f"The name of a {what} must be at most {_LONGEST_NAME} printable characters.")
    return name


def set_pick(folder: Folder, event_id: str, seed_id: str, phase: str, onset: float | None, author: str) -> str:
    """Move or add a station's pick of this phase, or remove it if `onset` is None, and locate. Returns a message."""
    from sonoquake.network.relocate import relocate

    setup, old = folder.setup, existing(folder, event_id)
    event = _with_pick(old, setup.settings.instance, seed_id, phase, onset)
    words = f"{'Removed' if onset is None else 'Set'} {phase} at {station_of(seed_id)}."
    try:
        event = relocate(event, setup.settings, setup.stations, setup.layers)
    except InputError as error:
        if old.origin and old.scope == "local":
            raise
        magnitude = event.magnitude and replace(event.magnitude, stations=())
        event = replace(event, origin=None, magnitude=magnitude, time=min(pick.time for pick in event.picks))
        words += f" {error}" * bool(len(setup.stations))
    if (new := event.origin) and (was := old.origin):
        moved_km = distance_km(was, new)
        words += f" Relocated by {moved_km:.2f} km; RMS {was.rms_s or 0:.2f} s, now {new.rms_s or 0:.2f} s."
    elif event.origin:
        words += " The event is now located."
    review = Review(event.id, "relocate", _name(author, "reviewer"), time.time(), event=event)
    folder.store.add_review(review, setup.settings)
    return words


def _with_pick(event: Event, instance: str, seed_id: str, phase: str, onset: float | None) -> Event:
    """A person's pick is a new one with its own ID, since hosts never change a pick that they have."""
    if seed_id.count(".") != 3 or len(seed_id) > 64:
        raise InputError(f"{excerpt(seed_id)} is not a channel such as CI.CLC..HHZ.")
    phases = phases_of(event)
    same = [p for p in event.picks if station_of(p.seed_id) == station_of(seed_id) and phases[p.id][:1] == phase]
    picks = [pick for pick in event.picks if pick not in same]
    if onset is not None:
        if abs(onset - event.time) > _PICK_REACH_S:
            raise InputError("That time is too far from the event to be a pick of it.")
        name = f"{pick_id(instance, seed_id, phase, onset)}-manual"
        pick = Pick(name, seed_id, phase, onset, _MANUAL_ERROR_S, weight=0, method="manual", manual=True)
        picks.append(replace(pick, polarity=same[0].polarity, verdict=same[0].verdict) if same else pick)
    elif not same:
        raise InputError(f"{station_of(seed_id)} has no {phase} pick to remove.")
    if not picks:
        raise InputError("An event needs a pick; reject it instead.")
    return replace(event, picks=tuple(sorted(picks, key=lambda pick: pick.time)))


class Retraining:
    """One retraining at a time, in the background. `text` is what the last one came to."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._text, self._failed, self._count = "", False, 0

    def state(self) -> dict[str, Any]:
        return {"busy": self._lock.locked(), "text": self._text, "failed": self._failed, "count": self._count}

    def start(self) -> None:
        if not self._lock.acquire(blocking=False):
            raise InputError("A retraining is under way already.")
        threading.Thread(target=self._work, name="retraining", daemon=True).start()

    def _work(self) -> None:
        try:
            from sonoquake.service.retraining import retrain

            self._text, self._failed = retrain(self._folder.store.path, self._folder.source()).text, False
        except Exception as error:
            log.error("Retraining failed: %s", error, exc_info=not isinstance(error, InputError))
            self._text, self._failed = str(error), True
        finally:
            self._count += 1
            self._lock.release()
