"""A scan folder or state folder, with what its run used: settings, stations, model and waveforms."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from sonoquake.review.drawings.axes import Colours
from sonoquake.review.records import first_picks
from sonoquake.service.kept import kept_setup, waveforms_of
from sonoquake_adapters.ports import Fetch
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

log = logging.getLogger(__name__)

_ORDER = "class_order"
_FRESH_S = 60.0


def busiest_channels(store: Store, start: float | None = None, end: float | None = None) -> list[str]:
    """The channels with the most first picks in the latest events."""
    events = store.events(start, end, order="-time", limit=100)
    picked = Counter(pick.seed_id for event in events for pick in first_picks(event) if pick.phase.startswith("P"))
    return [seed_id for seed_id, _ in picked.most_common()]


class Folder:
    """A model or waveforms that have gone are warned of and done without. `source` replaces the run's waveforms."""

    def __init__(self, path: str | Path, source: Fetch | None = None, offline: bool = False) -> None:
        self.store = Store(path, create=False)
        self.path = Path(self.store.path).parent
        self.setup = kept_setup(self.store)
        self._source, self._offline = source, offline
        self._model: tuple[Any, Model | None] | None = None
        self._tallied: tuple[int, list[str], int] = -1, [], 0
        self._channels: tuple[float, list[str]] = 0.0, []
        self._indexing, self._loading = threading.Lock(), threading.Lock()

    def source(self) -> Fetch:
        with self._indexing:
            self._source = self._source or waveforms_of(self.store, self._offline)
            return self._source

    def model(self) -> Model | None:
        """The one in force now, also after a retraining in another process."""
        shelved = self.store.get("models")
        with self._loading:
            if self._model is None or self._model[0] != shelved:
                self._model = shelved, self._load_model() if shelved or self.setup.settings.model else None
            return self._model[1]

    def _load_model(self) -> Model | None:
        from sonoquake.service.shelf import Shelf

        try:
            return Shelf(self.store, self.setup.settings).current()
        except InputError as error:
            log.warning("%s Events are shown without the model's reasons.", error)
            return None

    def classes(self) -> list[str]:
        """The model's, then those that people have added. A class keeps its place, and so its key and its colour."""
        model = self.model()
        present = [*(model.classes if model else ()), *self._tally()[1]]
        kept = [label for label in self.store.get(_ORDER, []) if label in present]
        return [label for label in dict.fromkeys([*kept, *present]) if label != UNKNOWN]

    def waiting(self) -> int:
        """How many events nobody has reviewed."""
        return self._tally()[2]

    def _tally(self) -> tuple[int, list[str], int]:
        """Counting reads every event, so it is done only when one has changed."""
        if (revision := self.store.revision()) != self._tallied[0]:
            self._tallied = revision, self.store.labels(), self.store.count(filters={"statuses": ("automatic",)})
        return self._tallied

    def keep_order(self, classes: list[str]) -> None:
        self.store.put(_ORDER, list(dict.fromkeys(classes)))

    def channels(self) -> list[str]:
        """The verticals: those that pick most, then the others of the last day's noise measurements."""
        if time.monotonic() > self._channels[0] or not self._channels[1]:
            last = self.store.last_notice_time("noise")
            measured = [] if last is None else self.store.notice_subjects("noise", last - 86400, None)
            names = list(dict.fromkeys([*busiest_channels(self.store), *measured]))
            self._channels = time.monotonic() + _FRESH_S, names
        return self._channels[1]

    def colours(self) -> Colours:
        return Colours(self.classes())

    def close(self) -> None:
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.close()
