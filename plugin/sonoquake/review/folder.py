"""A scan folder or state folder, with what its run used: settings, stations, model and waveforms."""

from __future__ import annotations

import logging
import threading
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from sonoquake.review.drawings.axes import Colours
from sonoquake.service.kept import kept_setup, waveforms_of
from sonoquake_adapters.ports import Fetch
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

log = logging.getLogger(__name__)


class Folder:
    """A model or waveforms that have gone are warned of and done without. `source` replaces the run's waveforms."""

    def __init__(self, path: str | Path, source: Fetch | None = None, offline: bool = False) -> None:
        self.store = Store(path, create=False)
        self.path = Path(self.store.path).parent
        self.setup = kept_setup(self.store)
        self._source, self._offline = source, offline
        self._model: tuple[Any, Model | None] | None = None
        self._lock = threading.Lock()

    def source(self) -> Fetch | None:
        with self._lock:
            self._source = self._source or waveforms_of(self.store, self._offline)
            return self._source

    def model(self) -> Model | None:
        """The one in force now, also after a retraining in another process."""
        shelved = self.store.get("models")
        with self._lock:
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
        """The model's, then those that people have added."""
        model = self.model()
        return list(dict.fromkeys([*(model.classes if model else ()), *self.store.labels()]))

    def colours(self) -> Colours:
        return Colours(self.classes())

    def close(self) -> None:
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        self.close()
