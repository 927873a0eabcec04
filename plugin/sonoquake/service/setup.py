"""From settings to a running engine: reads the files that the settings name."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoquake.detectors.watchers import network_watchers
from sonoquake.engine.engine import Engine
from sonoquake.engine.views import Watcher
from sonoquake.monitor.meter import NoiseMeter
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.inventory import read_inventory
from sonoquake_adapters.ports import Setup
from sonoquake_adapters.store import Store
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.settings.reader import read_settings, settings_from
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.tables import read_velocity

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

log = logging.getLogger(__name__)

_USE_TEMPLATES = {"matched", "sonogram", "sonogram-binary"}
_FILES = ("model", "inventory", "velocity", "templates", "state_dir")


def read_setup(config: Path | None = None, **overrides: Any) -> Setup:
    """The settings of a file, with the command line's on top of them, and the metadata that they name."""
    plain = {name: str(value) if isinstance(value, Path) else value for name, value in overrides.items()}
    settings = read_settings(config, **plain)
    detectors = {settings.detector, *(binding.detector for binding in settings.stations.values())}
    if settings.templates and not detectors & _USE_TEMPLATES:
        log.warning(
            "The detector %s does not use the templates in %s; choose the detector matched.",
            settings.detector,
            settings.templates,
        )
    return setup_of(settings)


def setup_of(settings: Settings) -> Setup:
    stations = read_inventory(settings.inventory) if settings.inventory else Stations()
    return Setup(settings, stations, read_velocity(settings.velocity, settings.vp_vs) if settings.velocity else ())


def load_model(settings: Settings) -> Model | None:
    if not settings.model:
        return None
    from sonoquake.learning.model import Model

    return Model.load(settings.model).with_settings(settings)


def build_engine(setup: Setup, model: Model | None, watchers: Sequence[Watcher] = (), live: bool = False) -> Engine:
    settings = setup.settings
    templates = load_examples(settings.templates, need_class=False) if settings.templates else []
    own = network_watchers(settings, setup.stations, templates) if settings.mode == "detect" else []
    if settings.monitor.enabled if live else settings.monitor.in_scans:
        own.append(NoiseMeter(settings, setup.stations, running=live))
    return Engine(settings, setup.stations, setup.layers, model, templates, [*own, *watchers])


def keep_settings(store: Store, settings: Settings) -> None:
    """Let the review page and bulletin work as the run did. The hosts' sections may hold passwords, and stay out."""
    values = settings.model_dump(mode="json", exclude_defaults=True, exclude={"seiscomp", "earthworm"})
    if settings.learning.labels:
        values["learning"]["labels"] = os.path.abspath(settings.learning.labels)
    store.put("settings", values | {name: os.path.abspath(values[name]) for name in _FILES if name in values})
    store.put("class_types", settings.class_types)


def kept_settings(store: Store) -> Settings:
    return settings_from(store.get("settings", {}), str(store.path))
