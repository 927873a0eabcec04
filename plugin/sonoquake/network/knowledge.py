"""COASSEIN's knowledge base: what Joswig (1993) wrote down for one array, as data for any network."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sonoquake.network.phase_rules import plain
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE
from sonoquake_schemas.text import read_text

Group = Literal["local", "teleseismic", "airborne", "burst"]
"""Local and teleseismic classes are seismic. An airborne one is noise on many stations, and a burst is noise on one."""

_BY_WORD: dict[str, Group] = {
    NOISE: "burst",
    "traffic": "burst",
    "glitch": "burst",
    "spike": "burst",
    "calibration": "burst",
    "sonic": "airborne",
    "thunder": "airborne",
    "teleseism": "teleseismic",
    "teleseismic": "teleseismic",
}


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Costs(_Part):
    """Table 1 of the paper."""

    definite: int = 0
    probable: int = 20
    possible: int = 40
    exchange_probable: int = 20
    exchange_possible: int = 10


class Region(_Part):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-360, le=360)
    radius_km: float = Field(gt=0)


class Knowledge(_Part):
    """Stations are named as NET.STA or by their code alone. What is left out is derived for each event."""

    version: Literal[1] = 1
    costs: Costs = Field(default_factory=Costs)
    definite_above: float = Field(default=0.9, ge=0, le=1)
    probable_above: float = Field(default=0.6, ge=0, le=1)
    agreeing_stations: int = Field(default=3, ge=2)
    deviation_s: float = Field(default=2.0, gt=0)
    best_station: str = ""
    worst_station: str = ""
    station_costs: dict[str, int] = {}
    groups: dict[str, Group] = {}
    exchanges: dict[str, dict[str, float]] = {}
    """For each class, those that it is mistaken for, and how far the onset then moves in seconds."""
    regions: dict[str, Region] = {}

    def group(self, label: str) -> Group:
        return self.groups.get(label) or next((_BY_WORD[w] for w in plain(label).split() if w in _BY_WORD), "local")

    def station_cost(self, station: str, default: int = 0) -> int:
        return self.station_costs.get(station, self.station_costs.get(station.partition(".")[2], default))


def named(name: str, stations: Sequence[str]) -> str:
    """The one of `stations` that the knowledge base calls `name`, or an empty text."""
    return next((station for station in stations if name and name in (station, station.partition(".")[2])), "")


def read_knowledge(path: str) -> Knowledge:
    """Without a path, the defaults."""
    if not path:
        return Knowledge()
    try:
        return Knowledge.model_validate(yaml.safe_load(read_text(Path(path), "a knowledge base", 2**20)) or {})
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: the knowledge base is not valid YAML.") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the knowledge base"
        raise InputError(f"{path}: {where} is wrong ({first['msg'].lower()}).") from None
