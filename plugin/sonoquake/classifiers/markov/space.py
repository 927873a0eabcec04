"""The space that the models live in: principal axes, and each station's offset from the pooled model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sonoquake.classifiers.markov.graph import Indices
from sonoquake.classifiers.markov.observations import LEAST_FRAMES, Record
from sonoquake.signal.features import Table
from sonoquake.signal.features_axes import PrincipalAxes
from sonoquake_schemas.errors import InputError

_STRETCHES = 6
_STATION_PRIOR_EVENTS = 3.0
_END_LEVEL = 1.2  # an event has ended when its log power over the noise is below this,
_END_DROP = 4.0  # or this far below its peak


@dataclass(frozen=True)
class Space:
    """An offset is the same for all classes, so a station's name says nothing about the class."""

    axes: PrincipalAxes
    offsets: dict[str, Table]

    @classmethod
    def fit(cls, records: Sequence[Record], stations: bool) -> Space:
        """The axes are those of the scatter within a stretch of a class, which makes the grand variance diagonal."""
        events = [record.frames[record.onset : record.onset + event_length(record)] for record in records]
        _, classes = np.unique([record.label for record in records], return_inverse=True)
        cells = np.concatenate(
            [c * _STRETCHES + stretches(len(e), _STRETCHES) for c, e in zip(classes, events, strict=True)]
        )
        sensors, numbers = np.unique([record.seed_id for record in records], return_inverse=True)
        sensor_of = np.repeat(numbers, [len(event) for event in events])
        frames = np.vstack(events)
        shifts = np.zeros((len(sensors), frames.shape[1]))
        counts = np.bincount(numbers)[:, None]
        for _ in range(4 if stations else 0):
            residuals = frames - group_means(frames - shifts[sensor_of], cells)[cells]
            shifts = group_means(residuals, sensor_of) * counts / (counts + _STATION_PRIOR_EVENTS)
        frames = frames - shifts[sensor_of]
        scatter = frames - 0.9 * group_means(frames, cells)[cells]
        axes = PrincipalAxes.fit(scatter, shrink=0.02 + frames.shape[1] / len(frames))
        if not axes.matrix.size:
            raise InputError("The examples' features are constant, so there is nothing to learn from them.")
        offsets = dict(zip(sensors.tolist(), shifts, strict=True)) if stations else {}
        return cls(PrincipalAxes(frames.mean(axis=0), axes.matrix), offsets)

    def filled(self, frames: Table, unseen: list[int]) -> Table:
        """The observations with their `unseen` columns predicted from the others, by linear regression."""
        if not unseen:
            return frames
        centred = frames.copy()
        centred[:, unseen] = self.axes.mean[unseen]
        solution = np.linalg.pinv(self.axes.matrix[unseen])
        centred[:, unseen] -= (self.axes(centred)[:, :, None] * solution).sum(axis=1)
        return centred

    def events(self, frames: Table, seed_id: str) -> Table:
        """Observations as the states of events see them."""
        return self.axes(frames - self.offsets.get(seed_id, 0.0))

    def changes(self, frames: Table, quiet: Table) -> Table:
        """Observations as the noise model sees them: their difference from the station's present noise."""
        return self.axes(frames - quiet + self.axes.mean)


def event_length(record: Record) -> int:
    """The frames from the onset until the signal has sunk back towards the noise."""
    level = record.level[record.onset :]
    threshold = min(max(_END_LEVEL, level.max() - _END_DROP), 0.6 * level.max())
    return max(int(np.argmax(np.cumsum(np.clip(level - threshold, -1, 1)))) + 1, LEAST_FRAMES)


def noise_frames(record: Record) -> Table:
    """What is left of a record without its event: the frames before it, and the quiet ones after it."""
    left = np.ones(len(record.frames), bool)
    left[max(record.onset - 1, 0) : record.onset + event_length(record)] = False
    return record.frames[left & (record.level < _END_LEVEL + 0.3)]


def stretches(length: int, count: int) -> Indices:
    """Divides frames into `count` stretches, the early ones shorter, since an event changes fastest at its start."""
    return (count * ((np.arange(length) + 0.5) / length) ** 0.7).astype(np.int64)


def group_means(table: Table, groups: Indices, count: int = 0) -> Table:
    """The mean row of each group; zero for an empty one."""
    sums = np.array([np.bincount(groups, column, count) for column in table.T]).T
    return sums / np.maximum(np.bincount(groups, minlength=count), 1)[:, None]
