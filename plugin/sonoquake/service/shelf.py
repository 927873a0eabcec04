"""The retrained models of a scan folder or state folder, and which of them is in force."""

from __future__ import annotations

import logging
from pathlib import Path

from sonoquake.learning.model import Model
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings

log = logging.getLogger(__name__)

_KEY = "models"
_KEPT = 10


class Shelf:
    """Retrained models stand on top of the one in the settings. When the settings name another, that one wins."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self.folder = Path(store.path).parent / "models"
        self._configured = Model.load(settings.model) if settings.model else None
        self._base = self._configured.id if self._configured else ""

    def history(self) -> list[str]:
        """The IDs of the retrained models, the one in force last."""
        kept = self._store.get(_KEY, {})
        return list(kept["history"]) if kept.get("base") == self._base else []

    def path(self) -> Path | None:
        """The file of the model in force."""
        history = self.history()
        return self._file(history[-1]) if history else Path(self._settings.model) if self._configured else None

    def current(self) -> Model | None:
        """The model in force, with the settings' priors and unknown rate. A damaged one gives way to the one before."""
        for model_id in reversed(self.history()):
            try:
                return Model.load(self._file(model_id)).with_settings(self._settings)
            except InputError as error:
                log.error("%s The model before it is used.", error)
        return self._configured and self._configured.with_settings(self._settings)

    def add(self, model: Model) -> None:
        model.save(self._file(model.id))
        history = [*(other for other in self.history() if other != model.id), model.id]
        self._keep(history[-_KEPT:])
        for model_id in history[:-_KEPT]:
            self._file(model_id).unlink(missing_ok=True)

    def restore(self) -> None:
        """Go back one model. The file of the one that is dropped stays."""
        if not (history := self.history()):
            raise InputError(f"{self.folder.parent} has no retrained model in force, so there is nothing to restore.")
        self._keep(history[:-1])

    def _keep(self, history: list[str]) -> None:
        self._store.put(_KEY, {"version": 1, "base": self._base, "history": history})

    def _file(self, model_id: str) -> Path:
        return self.folder / f"{model_id}.sqm"
