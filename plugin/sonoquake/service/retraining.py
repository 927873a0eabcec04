"""Learning from analysts: reviews become examples, and a child process tries a new model on them."""

from __future__ import annotations

import fcntl
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sonoquake.learning.improvement import Trial, improve
from sonoquake.learning.model import Model
from sonoquake.service.cutting import Cutter
from sonoquake.service.kept import kept_setup, waveforms_of
from sonoquake.service.lessons import Lessons
from sonoquake.service.setup import kept_settings
from sonoquake.service.shelf import Shelf
from sonoquake_adapters.event_archive import FOLDER, EventArchive
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.ports import Fetch, Setup
from sonoquake_adapters.store import Store
from sonoquake_schemas.atomic import cannot_write
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings

log = logging.getLogger(__name__)

_OUTCOME, _TRIED = "retraining", "retrained_on"
_LOOK_AGAIN_S = 600.0
_NICENESS = 10


@dataclass(frozen=True)
class Outcome:
    """What a retraining came to. `path` is the file of the model that is then in force, or empty."""

    swapped: bool
    text: str
    path: str = ""
    time: float = 0.0


class Retrainer:
    """The live side. `model` is the one in force; `poll` never waits, so the live loop can call it often."""

    def __init__(self, setup: Setup, store: Store, fetch: Fetch | None) -> None:
        self._settings, self._store = setup.settings, store
        self._shelf = Shelf(store, setup.settings)
        self._history = self._shelf.history()
        self.model = self._shelf.current()
        sources = filter(None, (fetch, EventArchive(Path(store.path).parent / FOLDER)))
        self._lessons = Lessons(store, *(_cutter(source, setup, self.model) for source in sources))
        self._closed = threading.Event()
        self._worker: threading.Thread | None = None
        self._reviews, self._looked_at = -1, time.monotonic()

    def poll(self) -> Model | None:
        """The model to use from now on, if a retraining or a restore in any process has changed it."""
        reviews, now = self._store.review_count(), time.monotonic()
        due = reviews != self._reviews or (self._lessons.lacking and now - self._looked_at > _LOOK_AGAIN_S)
        if due and reviews and not self.busy:
            self._reviews, self._looked_at = reviews, now
            self._worker = threading.Thread(target=self._work, name="retraining", daemon=True)
            self._worker.start()
        if (history := self._shelf.history()) == self._history:
            return None
        self._history, self.model = history, self._shelf.current()
        log.info("The model is now %s.", self.model.id if self.model else "none")
        return self.model

    @property
    def busy(self) -> bool:
        return self._worker is not None and self._worker.is_alive()

    def close(self) -> None:
        """End a retraining that is under way; the next run takes it up again."""
        self._closed.set()
        if self._worker:
            self._worker.join(2.0)

    def _work(self) -> None:
        try:
            labels, tried = self._lessons.collect(self._closed.is_set), self._store.get(_TRIED, {})
            fresh = sum(tried.get(event_id) != label for event_id, label in labels.items())
            if self.model and 0 < self._settings.learning.retrain_after <= fresh and not self._closed.is_set():
                log.info("%s", _in_child(self._store, self._closed).text)
        except Exception as error:
            if not self._closed.is_set():
                log.error("Retraining failed, so the model stays: %s", error)


def retrain(folder: str | Path, fetch: Fetch | None = None) -> Outcome:
    """Learn from the reviews in a scan folder or state folder, and wait for the result. A live run takes it up.

    Waveforms come from `fetch`, or else from what the run read. Raises InputError if nothing can be trained.
    """
    with Store(folder, create=False) as store:
        setup = kept_setup(store)
        model = Shelf(store, setup.settings).current()
        fetch = fetch or waveforms_of(store)
        lessons = Lessons(store, _cutter(fetch, setup, model))
        if not lessons.collect():
            cause = (
                "the waveforms of its reviewed events cannot be had"
                if lessons.lacking
                else "no event has a reviewed class"
            )
            raise InputError(f"There is nothing to learn from in {folder}: {cause}.")
        return _in_child(store, threading.Event())


def restore(folder: str | Path) -> Path | None:
    """Go back to the model before the last retraining; the file of the one then in force. A live run takes it up."""
    with Store(folder, create=False) as store:
        shelf = Shelf(store, kept_settings(store))
        shelf.restore()
        return shelf.path()


def model_in_force(folder: str | Path) -> Path | None:
    with Store(folder, create=False) as store:
        return Shelf(store, kept_settings(store)).path()


def last_outcome(store: Store) -> Outcome | None:
    kept = store.get(_OUTCOME)
    return kept and Outcome(**kept)


def _cutter(fetch: Fetch, setup: Setup, model: Model | None) -> Cutter:
    before_s, after_s = (model.before_s, model.after_s) if model else (0.0, 0.0)
    return Cutter(fetch, setup.stations, before_s=max(before_s + 1, 30.0), after_s=max(after_s + 1, 90.0))


def _in_child(store: Store, cancel: threading.Event) -> Outcome:
    """Training takes memory and may load torch, so it never runs in the caller's process."""
    command = [sys.executable, "-P", "-m", __name__, os.path.abspath(store.path)]
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE, env=environment) as child:
        complaint = None
        try:
            while complaint is None and not cancel.is_set():
                with suppress(subprocess.TimeoutExpired):
                    complaint = child.communicate(timeout=0.2)[1]
        finally:
            child.kill()
    outcome = last_outcome(store) if child.returncode == 0 else None
    if outcome is None:
        lines = (complaint or b"").decode(errors="replace").strip().splitlines()
        raise InputError(lines[-1] if lines else f"The training process ended with status {child.returncode}.")
    return outcome


@contextmanager
def _alone(folder: Path) -> Iterator[None]:
    path = folder / "retraining.lock"
    try:
        lock = path.open("w")
    except OSError as error:
        raise cannot_write(path, error) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is being retrained already.") from None
        yield


def retrain_here(store: Store, settings: Settings) -> Outcome:
    """What the child does: try a new model on the store's examples, and put it in force if it is no worse."""
    with _alone(Path(store.path).parent):
        shelf, reviewed = Shelf(store, settings), store.examples()
        old, history = shelf.current(), shelf.history()
        table = settings.learning.labels or (old.card.get("labels", "") if old else "")
        if table and not os.path.exists(table):
            raise InputError(f"{table}, which retraining starts from, is gone: set learning.labels to where it is now.")
        trial = improve(old, load_examples(table) if table else [], reviewed)
        if shelf.history() != history:
            trial = Trial(None, "The model stays: it was restored while a new one was being trained.")
        if trial.model:
            trial.model.card["labels"] = table
            shelf.add(trial.model)
        outcome = Outcome(trial.model is not None, trial.text, str(shelf.path() or ""), time.time())
        store.put(_TRIED, {example.event_id: example.label for example in reviewed})
        store.put(_OUTCOME, asdict(outcome))
        return outcome


if __name__ == "__main__":
    os.nice(_NICENESS)
    try:
        with Store(sys.argv[1], create=False) as opened:
            retrain_here(opened, kept_settings(opened))
    except InputError as refusal:
        sys.exit(str(refusal))
