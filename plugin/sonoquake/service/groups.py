"""Splits the stations of an archive into groups that are too far apart to share an event."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sonoquake.network.geodesy import EARTH_KM
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.stations import Stations

APART_KM = 2000.0
"""Beyond the reach of association, and of any network that measures one wave's direction."""


def station_groups(spans: Mapping[str, Sequence[tuple[float, float]]], stations: Stations) -> list[list[str]]:
    """The channels of each group. If any station has no position, all are one group."""
    channels: dict[str, list[str]] = defaultdict(list)
    for seed_id in sorted(spans):
        channels[station_of(seed_id)].append(seed_id)
    members = list(channels.values())
    sites = [site for names in members if (site := stations.site(names[0], spans[names[0]][0][0]))]
    if len(sites) < len(members):
        return [sorted(spans)]
    latitude, longitude = np.radians([[s.latitude for s in sites], [s.longitude for s in sites]])
    points = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    group = np.full(len(sites), -1)
    for seed in range(len(sites)):
        frontier = [seed] if group[seed] < 0 else []
        while frontier:
            near = (points @ points[frontier.pop()] > np.cos(APART_KM / EARTH_KM)) & (group < 0)
            group[near] = seed
            frontier += np.flatnonzero(near).tolist()
    return [[name for n in np.flatnonzero(group == seed) for name in members[n]] for seed in np.unique(group)]
