"""A sensor: the components of one instrument, and windows cut from them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sonoquake.engine.channels import Channel
from sonoquake.engine.runs import Run
from sonoquake_schemas.records import Pick
from sonoquake_schemas.sensors import order_components
from sonoquake_schemas.settings import Binding
from sonoquake_schemas.waveforms import Samples, Window

_HORIZONTAL_LETTERS = "NE12YXRTVW"


def looks_vertical(seed_id: str, dip_deg: float | None) -> bool:
    """By its letter, unless that is a number and the metadata gives a dip."""
    letter = seed_id[-1].upper()
    if letter.isdigit() and dip_deg is not None:
        return abs(dip_deg) > 45
    return letter not in _HORIZONTAL_LETTERS


class Sensor:
    """`channels` are in order of preference for detecting: the vertical, if there is one, comes first."""

    def __init__(self, binding: Binding, max_lateness_s: float) -> None:
        self.binding = binding
        self.channels: list[Channel] = []
        self.vertical: Channel | None = None
        self.horizontals: list[Channel] = []
        self.picks: list[Pick] = []
        self.habit: Any = None
        self.heard_at = -math.inf
        """The network's clock, or the sensor's own if that is later, when it last delivered."""
        self.complete_until = -math.inf
        """The source has promised that no more data will come for earlier times."""
        self._max_lateness_s = max_lateness_s

    @property
    def seed_id(self) -> str:
        return self.channels[0].seed_id

    @property
    def newest(self) -> float:
        return max([channel.newest for channel in self.channels])

    def add(self, channel: Channel, vertical: bool) -> None:
        if vertical and (self.vertical is None or channel.seed_id.upper().endswith("Z")):
            self.vertical = channel
        by_id = {c.seed_id: c for c in (*self.channels, channel)}
        self.channels = sorted(by_id.values(), key=lambda c: (c is not self.vertical, c.seed_id))
        if self.vertical:
            self.horizontals = [by_id[name] for name in order_components(by_id, self.vertical.seed_id)[1:]]

    def complete_to(self, run: Run, time: float) -> float:
        """How far towards `time` the horizontals of a vertical's run have come, or have been given up."""
        if time <= self.complete_until - self._max_lateness_s or self.complete_until >= run.sound_time + 1:
            return time
        lead_time = self.newest if run.closed else run.sound_time
        if lead_time - run.start_time <= self._max_lateness_s:
            begun = sum(any(r.first < run.sound and r.sound > run.first for r in c.runs) for c in self.horizontals)
            if begun < 2:
                return run.start_time
        waits = [channel.awaited(time, lead_time) for channel in self.horizontals]
        return min([time, *(wait for wait in waits if wait is not None)])

    def certain_at(self, channel: Channel, run: Run, time: float) -> float:
        """The data time by which work due at `time` is surely done, whatever had to be waited for."""
        holes = [run.start_time]
        for used in [channel, *self.horizontals] if channel is self.vertical else [channel]:
            for other in used.runs:
                holes += [other.grid.time(first) for first, _ in other.bridged[-8:]]
                holes.append(other.sound_time)
        return max([time, *(hole + self._max_lateness_s + 1 for hole in holes if hole < time)])

    def window(self, channel: Channel, run: Run, start: float, end: float, around: float) -> Window | None:
        """The part of a run from `start` to `end`. It has the horizontals too if they cover enough of it."""
        grid = run.grid
        first, last = max(grid.index(start), run.base), min(grid.index(end), run.sound)
        if last <= first:
            return None
        parts = [(channel, run, 0)]
        if channel is self.vertical and (others := self._horizontal_runs(run, around)):
            low = max(first, *(other.base - shift for _, other, shift in others))
            high = min(last, *(other.sound - shift for _, other, shift in others))
            if high - low >= 0.8 * (last - first):
                parts, first, last = parts + others, low, high
        samples = np.empty((len(parts), last - first), np.float32)
        bridged = []
        for row, (_, source, shift) in enumerate(parts):
            samples[row] = source.samples(first + shift, last + shift)
            for a, b in source.bridged:
                if a - shift < last and b - shift > first:
                    bridged.append((source.grid.time(a), source.grid.time(b)))
        names = tuple([part[0].seed_id for part in parts])
        return Window(names, grid.time(first), grid.rate_hz, samples, tuple(sorted(bridged)))

    def fill_horizontals(self, run: Run, first: int, block: Samples) -> None:
        """Write the horizontals beside a vertical's samples from `first` on. Where they are missing, `block` stays."""
        for row, channel in enumerate(self.horizontals):
            for other in channel.runs:
                shift = other.grid.index(run.grid.time(first)) - first
                low, high = max(first, other.base - shift), min(first + block.shape[1], other.sound - shift)
                if high > low and other.grid.rate_hz == run.grid.rate_hz:
                    block[row, low - first : high - first] = other.samples(low + shift, high + shift)

    def _horizontal_runs(self, run: Run, time: float) -> list[tuple[Channel, Run, int]]:
        """Both horizontals' runs at a time, each with the shift from the vertical's count to its own; or none."""
        found = []
        for channel in self.horizontals:
            for other in channel.runs:
                if other.grid.rate_hz == run.grid.rate_hz and other.start_time <= time < other.sound_time:
                    found.append((channel, other, round((run.grid.phase_s - other.grid.phase_s) * run.grid.rate_hz)))
                    break
        return found if len(found) == 2 else []
