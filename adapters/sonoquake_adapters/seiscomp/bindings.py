"""The station bindings that `seiscomp update-config` wrote to the database, and the streams that they choose."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from sonoquake_adapters.seiscomp.database import Tables, as_flag
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.sensors import why_not_seismic
from sonoquake_schemas.stations import Channel, Stations

_GLOBAL = "default"
_SETUPS = """
SELECT c.$networkCode, c.$stationCode, c.$enabled, s.$name, s.$enabled, s.$parameterSetID
FROM Setup s JOIN ConfigStation c ON c._oid = s._parent_oid JOIN ConfigModule m ON m._oid = c._parent_oid
WHERE m.$name = ? AND s.$name IN ?"""
_PARAMETERS = """
SELECT p.$publicID, v.$name, v.$value FROM Parameter v JOIN PublicObject p ON p._oid = v._parent_oid
WHERE p.$publicID IN ?"""


@dataclass(frozen=True, slots=True)
class HostBinding:
    """A station's parameters: those of its global binding, overridden by those of the module's own."""

    enabled: bool
    parameters: dict[str, str]

    @property
    def stream(self) -> str:
        """The global binding's sensor as LOC.CHA with a wildcard, or an empty text."""
        code = self.parameters.get("detecStream", "")
        return f"{self.parameters.get('detecLocid', '').strip('-')}.{code[:2]}?" if code else ""


def read_bindings(tables: Tables, module: str, config_module: str = "trunk") -> dict[str, HostBinding]:
    """By NET.STA. As for scautopick, a global binding alone is enough."""
    setups = sorted(tables.rows(_SETUPS, config_module, [_GLOBAL, module]), key=lambda row: row[3] == module)
    parameters: dict[str, dict[str, str]] = defaultdict(dict)
    for owner, name, value in tables.rows_for(_PARAMETERS, (row[5] for row in setups)):
        parameters[owner][name] = value
    bindings: dict[str, HostBinding] = {}
    for network, code, station_enabled, _, setup_enabled, owner in setups:
        name = f"{network}.{code}"
        inherited = bindings[name].parameters if name in bindings else {}
        bindings[name] = HostBinding(as_flag(station_enabled) and as_flag(setup_enabled), inherited | parameters[owner])
    return dict(sorted(bindings.items()))


def best_streams(stations: Stations) -> dict[str, str]:
    """For stations whose binding names none: the newest seismometer, and of those the one nearest to 100 Hz."""

    def merit(channel: Channel) -> tuple[float, bool, float]:
        is_seismometer = channel.seed_id.rpartition(".")[2][1:2] in ("H", "P", "L")
        return channel.end, is_seismometer, -abs((channel.rate_hz or 0.0) - 100.0)

    usable = (channel for channel in stations if not why_not_seismic(channel.seed_id, channel.rate_hz or 100.0))
    return {station_of(c.seed_id): c.seed_id.split(".", 2)[2][:-1] + "?" for c in sorted(usable, key=merit)}
