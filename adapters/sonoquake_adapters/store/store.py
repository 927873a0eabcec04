"""The store: results, and on top of them what people have decided and the examples that they gave."""

from __future__ import annotations

import sqlite3
import time
import zlib
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sonoquake_adapters.store.results import Results
from sonoquake_schemas.classtypes import class_type
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event, Review, Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Example

_OWN_SOURCE = "review"
_SHOWN = ("automatic", "reviewed")


class Store(Results):
    def add_review(self, review: Review, settings: Settings | None = None) -> Event | None:
        """Keep a review and apply it; the event as it then stands. The same review twice counts once.

        One from the review page is also queued for the sinks; one from a host is not sent back to it, and may be of
        an event that the store lacks. The type of a class is from `settings`, or else from the key `class_types`.
        """
        if review.action == "relabel" and not review.label:
            raise InputError("A new class needs a name.")
        if review.action == "relocate" and review.event is None:
            raise InputError("A relocation needs the relocated event.")
        with self.transaction() as db:
            before = self.summary(review.event_id)
            if before is None and review.source == _OWN_SOURCE:
                raise InputError(f"{self.path} holds no event {review.event_id!r}.")
            review = replace(review, event_id=before.id if before else review.event_id)
            body = to_json(review)
            if self._one("SELECT 1 FROM reviews WHERE event_id = ? AND body = ?", [review.event_id, body]):
                return self.event(review.event_id)
            result = None if review.action == "undo" else self._reviewed(review, settings)
            if review.action == "undo":
                last = "SELECT max(seq) FROM reviews WHERE event_id = ? AND NOT undone"
                db.execute(f"UPDATE reviews SET undone = 1 WHERE seq = ({last})", [review.event_id])
            elif result:
                self._append_origin(db, result)
            db.execute(
                "INSERT INTO reviews (event_id, time, action, undone, body, result) VALUES (?, ?, ?, ?, ?, ?)",
                [
                    review.event_id,
                    review.time,
                    review.action,
                    review.action == "undo",
                    body,
                    result and to_json(result),
                ],
            )
            was = self.event(review.event_id)
            event, shown = self._settle(db, review.event_id)
            was_shown = before is not None and before.status in _SHOWN
            if event and review.source == _OWN_SOURCE and (event, shown) != (was, was_shown):
                self._queue(db, [Change("revise" if shown else "retract", event, event.time)])
            return event

    def undo(self, event_id: str, author: str = "") -> Event | None:
        """Take back the last review that stands. The undo is itself kept as a review."""
        return self.add_review(Review(event_id, "undo", author, time.time()))

    def _reviewed(self, review: Review, settings: Settings | None) -> Event | None:
        """The probabilities of the classes stay the model's, beside the person's class at probability 1."""
        current = self.event(review.event_id)
        event = review.event if review.event and (review.action == "relocate" or not current) else current
        if event is None:
            return None
        if current:
            event = replace(event, verdict=current.verdict, event_type=current.event_type, host_id=current.host_id)
        label = review.label or (event.verdict.label if event.verdict and review.action == "confirm" else "")
        if label and review.action != "reject":
            types = settings.class_types if settings else self.get("class_types", {})
            same = event.verdict is not None and event.verdict.label == label
            verdict = replace(event.verdict or Verdict(label, 1.0, {label: 1.0}), label=label, probability=1.0)
            event = replace(event, verdict=verdict, event_type=(same and event.event_type) or class_type(label, types))
        return replace(event, id=review.event_id, reviewed=True)

    def _settle(self, db: sqlite3.Connection, event_id: str) -> tuple[Event | None, bool]:
        """Show the last review that stands, or else the automatic event; that event, and whether it counts."""
        sql = "SELECT seq, action, result FROM reviews WHERE event_id = ? AND NOT undone AND result IS NOT NULL"
        if last := db.execute(f"{sql} ORDER BY seq DESC", [event_id]).fetchone():
            seq, state, body = last[0], "rejected" if last[1] == "reject" else "live", last[2]
        elif automatic := db.execute("SELECT state, body FROM automatic_events WHERE id = ?", [event_id]).fetchone():
            seq, (state, body) = None, automatic
        else:
            db.execute("DELETE FROM events WHERE id = ?", [event_id])
            return None, False
        event = from_json(Event, body)
        self._show(db, event, state, seq)
        return event, state == "live"

    def add_examples(self, examples: Iterable[Example]) -> None:
        """Each replaces any of the same event and sensor."""
        with self.transaction() as db:
            for example in examples:
                window = example.window
                body = to_json(replace(example, window=replace(window, samples=np.empty(0, np.float32))))
                samples = zlib.compress(window.samples.astype("<f4").tobytes(), 1)
                values = [example.event_id, window.seed_id, example.label, body, samples]
                db.execute("INSERT OR REPLACE INTO examples VALUES (?, ?, ?, ?, ?)", values)

    def remove_examples(self, event_id: str) -> None:
        with self.transaction() as db:
            db.execute("DELETE FROM examples WHERE event_id = ?", [event_id])

    def example_labels(self) -> dict[str, str]:
        """The class of each event that has examples."""
        return dict(self._rows("SELECT event_id, label FROM examples ORDER BY event_id"))

    def examples(self, event_id: str | None = None) -> list[Example]:
        where, values = ("1", []) if event_id is None else ("event_id = ?", [event_id])
        examples = []
        for body, packed in self._rows(
            f"SELECT body, samples FROM examples WHERE {where} ORDER BY event_id, seed_id", values
        ):
            example = from_json(Example, body)
            samples = np.frombuffer(zlib.decompress(packed), "<f4").astype(np.float32)
            window = replace(example.window, samples=samples.reshape(len(example.window.channels), -1))
            examples.append(replace(example, window=window))
        return examples
