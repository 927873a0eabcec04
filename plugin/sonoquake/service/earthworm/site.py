"""One module in one Earthworm: its command file, and the logos, channels and set-up that follow from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sonoquake_adapters.earthworm import lists
from sonoquake_adapters.earthworm.batches import Logo
from sonoquake_adapters.earthworm.params import Params
from sonoquake_adapters.earthworm.ring import Ring
from sonoquake_adapters.earthworm.settings import PROGRAM, module_settings
from sonoquake_adapters.earthworm.waveserver import WaveServers
from sonoquake_adapters.inventory import read_inventory
from sonoquake_adapters.packets import matcher
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.sensors import sensor_key
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer, Stations
from sonoquake_schemas.tables import read_velocity

MESSAGE_TYPES = {
    "pick": "TYPE_PICK_SCNL",
    "coda": "TYPE_CODA_SCNL",
    "archive": "TYPE_HYP2000ARC",
    "trigger": "TYPE_TRIGLIST_SCNL",
}
CANCEL_TYPE = "TYPE_CANCELEVENT"


@dataclass(frozen=True)
class Site:
    params: Params
    path: Path
    settings: Settings

    @classmethod
    def read(cls, file: Path, params: Params) -> Site:
        path = file.absolute() if file.exists() else params.folder / file
        return cls(params, path, module_settings(params, path))

    @classmethod
    def find(cls, folder: Path | None, name: str = PROGRAM) -> Site:
        params = Params.find(folder)
        path = params.folder / f"{name.removesuffix('.d')}.d"
        if not path.exists():
            raise InputError(f"{path} does not exist; run `sonoquake earthworm install`.")
        return cls.read(path, params)

    @property
    def name(self) -> str:
        return self.path.stem

    def logo(self, message_type: str) -> Logo:
        """Of what we send."""
        params, module = self.params, self.settings.earthworm.module
        return Logo(params.number("Message", message_type), params.number("Module", module), params.installation)

    def wishes(self, senders: Sequence[str], *types: str) -> list[Logo]:
        """A sender is an installation and a module, which a type may follow."""
        number = self.params.number
        if not senders:
            return [Logo(number("Message", name)) for name in types]
        return [
            Logo(number("Message", name), number("Module", module), number("Installation", installation))
            for installation, module, *own in map(str.split, senders)
            for name in ([name for name in own if name != "TYPE_WILDCARD"] or types)
        ]

    def trace_wishes(self) -> list[Logo]:
        old = ["TYPE_TRACEBUF"] * (self.old_trace_type is not None)
        return self.wishes(self.settings.earthworm.get_logo, "TYPE_TRACEBUF2", *old)

    @property
    def old_trace_type(self) -> int | None:
        return self.params.tables["Message"].get("TYPE_TRACEBUF")

    def ring(self, name: str) -> Ring:
        return Ring(self.params.number("Ring", name), name)

    def sent_types(self) -> dict[str, str]:
        """The message type of each kind of result that goes out. Types for local use may be missing in a host."""
        own, kinds = self.settings.earthworm, []
        if self.settings.publish == "none":
            return {}
        if self.settings.publish == "all" and self.settings.mode == "detect":
            kinds = ["pick", "coda"] * own.send_picks + ["archive"] * own.send_events + ["trigger"] * own.send_triggers
        local = {"quakeml": own.quakeml_type, "cancel": CANCEL_TYPE if "archive" in kinds else ""}
        known = {kind: name for kind, name in local.items() if name in self.params.tables["Message"]}
        return {kind: MESSAGE_TYPES[kind] for kind in kinds} | known

    def patterns(self) -> list[str]:
        """The channels that are asked for. A station list seldom names horizontals, which come with the vertical."""
        own = self.settings.earthworm
        listed = [f"{sensor_key(seed_id)}?" for path in own.sta_file for seed_id in lists.read_pick_list(Path(path))]
        return list(dict.fromkeys([*listed, *map(_pattern, own.accept_scnl)])) or ["*"]

    def wanted(self) -> Callable[[str], bool]:
        accepted, blocked = matcher(self.patterns()), matcher(map(_pattern, self.settings.earthworm.block_scnl))
        return lambda seed_id: accepted(seed_id) and not blocked(seed_id)

    def wave_servers(self) -> WaveServers | None:
        addresses = self.settings.earthworm.wave_server
        return WaveServers(addresses) if addresses else None

    def setup(self) -> Setup:
        return Setup(self.settings, self._stations(), self._layers())

    def _stations(self) -> Stations:
        inventory, site_file = self.settings.inventory, self.settings.earthworm.site_file
        channels = list(read_inventory(inventory)) if inventory else []
        known = {station_of(channel.seed_id) for channel in channels}
        sites = lists.read_sites(Path(site_file)) if site_file else []
        return Stations([*channels, *(site for site in sites if station_of(site.seed_id) not in known)])

    def _layers(self) -> tuple[Layer, ...]:
        settings, own = self.settings, self.settings.earthworm
        if sum(map(bool, (settings.velocity, own.crust_file, own.lay))) > 1:
            raise InputError(f"{self.path} gives more than one of Velocity, CrustFile and lay; keep one.")
        if own.crust_file:
            return lists.read_crust(Path(own.crust_file), settings.vp_vs)
        if settings.velocity:
            return read_velocity(settings.velocity, settings.vp_vs)
        rows = ((float(layer.split()[0]), float(layer.split()[1]), f"{self.path}, lay {layer}") for layer in own.lay)
        return lists.layers_of(rows, settings.vp_vs)


def _pattern(scnl: str) -> str:
    station, channel, network, location = scnl.split()
    return f"{network}.{station}.{location}.{channel}"
