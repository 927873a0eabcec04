"""Records that hold samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]


@dataclass(slots=True)
class Packet:
    """Evenly spaced samples of one channel, of any length and any numeric type. `start` is the first one's time."""

    seed_id: str
    start: float
    rate_hz: float
    samples: NDArray[Any]

    @property
    def end(self) -> float:
        """The time of the sample that would follow the last."""
        return self.start + len(self.samples) / self.rate_hz


@dataclass(frozen=True, slots=True)
class Window:
    """Raw samples of one sensor without a gap: one row for each of `channels`, the vertical first.

    There is one row, or three with the horizontals as N, E or 1, 2. Units and offsets are the recorder's, so
    methods must not depend on scale. `bridged` lists the spans of time whose samples the engine filled in.
    """

    channels: tuple[str, ...]
    start: float
    rate_hz: float
    samples: Samples
    bridged: tuple[tuple[float, float], ...] = ()

    @property
    def seed_id(self) -> str:
        return self.channels[0]

    @property
    def end(self) -> float:
        return self.start + self.samples.shape[1] / self.rate_hz

    def index(self, time: float) -> int:
        """The sample nearest to `time`; it may lie outside the window."""
        return round((time - self.start) * self.rate_hz)

    def time(self, index: float) -> float:
        return self.start + index / self.rate_hz

    def cut(self, start: float, end: float) -> Window:
        """The part from `start` to `end`, as far as the window reaches."""
        first = min(max(self.index(start), 0), self.samples.shape[1])
        last = max(self.index(end), first)
        return replace(self, start=self.time(first), samples=self.samples[:, first:last])


@dataclass(frozen=True, slots=True)
class Place:
    """Where an event was, and how far that is from the station in question."""

    latitude: float
    longitude: float
    depth_km: float | None = None
    distance_km: float | None = None


@dataclass(frozen=True, slots=True)
class Example:
    """One sensor's record of one event. `label` is empty when the class is not known."""

    event_id: str
    label: str
    window: Window
    onset: float | None = None
    place: Place | None = None
    magnitude: float | None = None
