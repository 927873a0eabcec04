"""The lists that an Earthworm has already: pick_ew's channels, and the stations and the crust of Hypoinverse."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from pathlib import Path

from sonoquake_adapters.earthworm.commands import numbered_lines
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.sensors import clean_seed_id
from sonoquake_schemas.stations import Channel, Layer
from sonoquake_schemas.text import excerpt

log = logging.getLogger(__name__)


def read_pick_list(path: Path) -> list[str]:
    """The channels whose pick flag is set. Their tuning is pick_ew's own, and is not read."""
    flagged = []
    for line, place in numbered_lines(path, "a station list"):
        words = line.partition("#")[0].split()
        if not words:
            continue
        if len(words) < 6 or not all(word.removeprefix("-").isdecimal() for word in words[:2]):
            raise InputError(f"{place}: a line must begin with pick flag, pin, station, channel, network and location.")
        flag, _, station, channel, network, location = words[:6]
        if flag.strip("-0"):
            flagged.append(clean_seed_id(network, station, location, channel))
    if not flagged:
        raise InputError(f"{path} has no channel whose pick flag is set.")
    return flagged


def read_sites(path: Path) -> list[Channel]:
    """Station format 2 of Hypoinverse. A line that cannot be read is left out with a warning, as in the host."""
    channels, bad = [], []
    for line, place in numbered_lines(path, "a station file"):
        try:
            if not line.startswith(("#", "*")):
                channels.append(_site(line.ljust(82)))
        except ValueError:
            bad.append(place)
    if not channels:
        raise InputError(f"{bad[0] if bad else path}: this is not a station in format 2 of Hypoinverse.")
    if bad:
        log.warning("%s: no position can be read, so the line is left out (%d in all).", bad[0], len(bad))
    return channels


def _site(line: str) -> Channel:
    """A blank hemisphere is north or west."""
    latitude = _degrees(line[15:17], line[18:25]) * (-1 if line[25] in "Ss" else 1)
    longitude = _degrees(line[26:29], line[30:37]) * (1 if line[37] in "Ee" else -1)
    if not line[:5].strip() or line[25] not in " NnSs" or line[37] not in " EeWw" or abs(latitude) > 90:
        raise ValueError(line)
    elevation_m = int(line[38:42].strip() or 0) * (-1 if line[85:86] == "-" else 1)
    seed_id = clean_seed_id(line[6:8], line[:5], line[80:82], line[10:13].strip() or line[9])
    return Channel(seed_id, latitude, (longitude + 180) % 360 - 180, float(elevation_m))


def _degrees(whole: str, minutes: str) -> float:
    part = _fixed(minutes, 4)
    if not 0 <= part <= 60:
        raise ValueError(minutes)
    return abs(int(whole)) + part / 60


def _fixed(text: str, decimals: int) -> float:
    """A Fortran field: without a point, its last digits are the decimals."""
    return float(text) if "." in text else int(text.strip() or 0) / 10**decimals


def read_crust(path: Path, vp_vs: float) -> tuple[Layer, ...]:
    """A title, then the speed and the top of each layer in five columns each."""
    rows = []
    for line, place in list(numbered_lines(path, "a crust model"))[1:]:
        words = line.split()
        is_spaced = len(words) >= 2 and all(word.count(".") == 1 for word in words[:2])
        try:
            vp, depth_km = map(float, words[:2]) if is_spaced else (_fixed(line[:5], 2), _fixed(line[5:10], 2))
        except ValueError:
            raise InputError(f"{place}: {excerpt(line)} is not a layer's speed and depth.") from None
        rows.append((depth_km, vp, place))
    if not rows:
        raise InputError(f"{path} has no layer below its title.")
    return layers_of(rows, vp_vs)


def layers_of(rows: Iterable[tuple[float, float, str]], vp_vs: float) -> tuple[Layer, ...]:
    """A row is a layer's top, its P speed and its place in a file."""
    layers, above_km = [], -math.inf
    for depth_km, vp, place in rows:
        if not 0.05 <= vp <= 20:
            raise InputError(f"{place}: {vp:g} is not a speed in km/s.")
        if not (-10 <= depth_km <= 6371 and depth_km > above_km):
            raise InputError(f"{place}: {depth_km:g} km is not a depth below the layer before.")
        layers.append(Layer(depth_km, vp, vp / vp_vs))
        above_km = depth_km
    return tuple(layers)
