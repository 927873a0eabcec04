"""A track: a stretch of one run that a detector follows, with the work that its detections have made due.

Detectors follow a sensor's vertical. A horizontal stands in only while every better channel has long been silent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sonoquake.engine.channels import Channel
from sonoquake.engine.runs import Run
from sonoquake.engine.sensors import Sensor
from sonoquake_schemas.records import Detection, Pick

STAND_IN_AFTER_S = 120.0
_STAND_IN_MARGIN_S = 4.0


class Task(NamedTuple):
    """A look of the picker at a detection or, with a `pick`, the station event of that pick."""

    due: float
    number: int
    detection: Detection
    look: int = 0
    pick: Pick | None = None


@dataclass(slots=True, eq=False)
class Track:
    """Samples `fed` to `ready` await the detector. Once `ended`, `ready` grows no more."""

    sensor: Sensor
    channel: Channel
    run: Run
    fed: int
    ready: int
    ended: bool = False
    detected: bool = False
    """The detector has seen all that there will be."""
    row: int = -1
    delay_s: float = 0.0
    tasks: list[Task] = field(default_factory=list)


def extend_tracks(sensor: Sensor, tracks: list[Track], max_lateness_s: float) -> None:
    """Hand the sensor's new samples to its tracks, starting and ending tracks as needed."""
    for rank, channel in enumerate(sensor.channels):
        for run in channel.runs:
            if run.followed >= run.sound:
                continue
            if channel is sensor.vertical:
                _extend(sensor, channel, run, tracks, run.followed, run.sound, 0.0)
                run.followed = run.sound
            else:
                _stand_in(sensor, rank, run, tracks, max_lateness_s + _STAND_IN_MARGIN_S)
    for track in tracks:
        run = track.run
        track.ended = track.ready < run.followed or (run.closed and track.ready == run.sound)


def _extend(
    sensor: Sensor, channel: Channel, run: Run, tracks: list[Track], first: int, last: int, delay_s: float
) -> None:
    for track in tracks:
        if track.run is run and track.ready == first:
            track.ready = last
            return
    tracks.append(Track(sensor, channel, run, first, last, delay_s=delay_s))


def _stand_in(sensor: Sensor, rank: int, run: Run, tracks: list[Track], delay_s: float) -> None:
    all_in = run.closed and sensor.complete_until > run.sound_time
    last = run.sound if all_in else min(run.sound, run.grid.index(sensor.newest - delay_s))
    for low, high in [*sorted(_covered(sensor.channels[:rank], run)), (math.inf, math.inf)]:
        free_to = int(min(low, last))
        if free_to > run.followed:
            _extend(sensor, sensor.channels[rank], run, tracks, max(run.followed, run.base), free_to, delay_s)
            run.followed = free_to
        if low > run.followed:
            break
        run.followed = max(run.followed, int(high))


def _covered(better: list[Channel], run: Run) -> Iterator[tuple[float, float]]:
    for channel in better:
        for other in channel.runs:
            if other.sound > other.first:
                yield run.grid.index(other.start_time - 1), run.grid.index(other.sound_time + STAND_IN_AFTER_S)
