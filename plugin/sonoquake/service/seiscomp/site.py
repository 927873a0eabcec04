"""One module or alias in one installation: its configuration, and the set-up that follows from it."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sonoquake_adapters.ports import Setup
from sonoquake_adapters.seiscomp.address import Address
from sonoquake_adapters.seiscomp.bindings import HostBinding, read_bindings
from sonoquake_adapters.seiscomp.cfg import Config
from sonoquake_adapters.seiscomp.database import Database, Tables
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_adapters.seiscomp.inventory import read_stations
from sonoquake_adapters.seiscomp.recordstream import RecordStream
from sonoquake_adapters.seiscomp.settings import module_settings, with_bindings
from sonoquake_adapters.seiscomp.snapshot import Snapshot
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.scml.fields import PROGRAM
from sonoquake_schemas.scml.results import Writer
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.tables import read_velocity

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Site:
    """`settings` lack those of the stations, which `setup` adds."""

    host: Installation
    name: str
    config: Config
    settings: Settings

    @classmethod
    def of(cls, host: Installation, name: str = PROGRAM, config: Config | None = None) -> Site:
        config = host.config(name) if config is None else config
        return cls(host, name, config, module_settings(host, name, config))

    @classmethod
    def find(cls, root: Path | None, name: str = PROGRAM) -> Site:
        host = Installation.find(root)
        if name != PROGRAM and not (host.root / "etc" / "init" / f"{name}.py").exists():
            raise InputError(
                f"{host.root} has no module {name}; make it with `seiscomp alias create {name} {PROGRAM}`."
            )
        return cls.of(host, name)

    @property
    def address(self) -> Address:
        return Address.parse(self.config.text("connection.server") or "localhost")

    @property
    def record_stream(self) -> RecordStream:
        if "recordstream" not in self.config and "recordstream.service" in self.config:
            return RecordStream.parse(
                "://".join(self.config.text(f"recordstream.{key}") for key in ("service", "source"))
            )
        return RecordStream.parse(self.config.text("recordstream") or "slink://localhost:18000")

    @contextmanager
    def database(self) -> Iterator[Database]:
        """For a command that only reads."""
        database = Database(self.address)
        try:
            yield database
        finally:
            database.close()

    def stations(self, database: Tables | None) -> Stations:
        """From our own `inventory`, else the host's file, else its database, else, offline, its etc/inventory."""
        if self.settings.inventory:
            from sonoquake_adapters.inventory import read_inventory

            return read_inventory(self.settings.inventory)
        tables = self._file("database.inventory") or database
        return read_stations(tables or Snapshot(sorted((self.host.root / "etc" / "inventory").glob("*.xml"))))

    def bindings(self, database: Tables | None) -> dict[str, HostBinding]:
        tables = self._file("database.config") or database
        return read_bindings(tables, self.name, self.config.text("configModule") or "trunk") if tables else {}

    def setup(self, database: Tables | None) -> Setup:
        stations = self.stations(database)
        settings, problems = with_bindings(self.settings, self.bindings(database), stations)
        for problem in problems:
            log.error("%s The station is left out.", problem)
        return Setup(settings, stations, read_velocity(settings.velocity, settings.vp_vs) if settings.velocity else ())

    def writer(self, setup: Setup) -> Writer:
        try:
            scautoloc = self.host.config("scautoloc")
        except InputError as error:
            log.warning("%s So scautoloc's usual amplitudes are sent.", error)
            scautoloc = Config()
        types = scautoloc.text("autoloc.amplTypeSNR") or "snr", scautoloc.text("autoloc.amplTypeAbs") or "mb"
        return Writer(setup.settings, self.name, setup.stations, *types)

    def _file(self, parameter: str) -> Snapshot | None:
        """A database's address is served by the proxy like the rest."""
        text = self.config.text(parameter).removeprefix("file://")
        return Snapshot([Path(self.host.resolve(text))]) if text and "://" not in text else None
