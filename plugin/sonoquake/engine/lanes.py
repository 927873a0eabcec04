"""A lane: one channel's samples in time order, on their way into runs. Faults become gaps; short gaps are bridged."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.engine import soundness
from sonoquake.engine.runs import Grid, Run

FLAT_S = 1.0
"""Equal samples for this long are a fill or a dead channel."""


@dataclass(frozen=True, slots=True)
class GapPolicy:
    max_lateness_s: float
    bridge_gap_s: float
    keep_s: float


@dataclass(slots=True)
class Counts:
    """What has become of a channel's samples. `unsound` is the part of `samples` that was a fill or no number."""

    samples: int = 0
    duplicates: int = 0
    unsound: int = 0
    gaps: int = 0
    spikes: int = 0
    steps: int = 0


class Lane:
    """`next` is the sample that is due. `held` is a heap of packets that came early, and `newest` their latest end.

    A lane of backfill has a `limit`: the time at which the data that came before it begins.
    """

    def __init__(
        self, start: float, rate_hz: float, limit: float, policy: GapPolicy, counts: Counts, runs: list[Run]
    ) -> None:
        self.grid = Grid.through(start, rate_hz)
        self.given_rate_hz = rate_hz
        self.first = self.next = self.grid.index(start)
        self.newest, self.limit = start, limit
        self.held: list[tuple[float, int, NDArray[Any]]] = []
        self.run: Run | None = None
        self.longest_bridge = round(policy.bridge_gap_s * rate_hz)
        self._flat = max(round(FLAT_S * rate_hz), soundness.SHORTEST_FLAT)
        self._fill: float | None = None
        self._counts, self._runs = counts, runs

    @property
    def next_time(self) -> float:
        return self.grid.time(self.next)

    @property
    def settled(self) -> float:
        """The time up to which it is decided what is data and what is a gap."""
        return self.run.sound_time if self.run else self.next_time

    def append(self, index: int, samples: NDArray[Any]) -> None:
        """Take samples from `index` on, which is `next` or later."""
        self._counts.samples += len(samples)
        self.next = index + len(samples)
        while True:
            run = self.run
            if run is None or run.end != index or self._fill is not None:
                skipped = self._skip_fill(samples)
                index, samples = index + skipped, samples[skipped:]
                if run and index - run.gap_start() > self.longest_bridge:
                    self.close_run()
                if not len(samples):
                    return
                run = self._run_at(index, float(samples[0]))
            run.extend(samples)
            base = run.base
            kind, at, sound, spikes = soundness.inspect(run.data, 0, run.sound - base, run.end - base, self._flat)
            run.sound = base + sound
            self._counts.spikes += spikes
            if kind == soundness.SOUND:
                return
            index = base + at
            samples = run.cut(index)
            if kind == soundness.STEP:
                self._counts.steps += 1
            else:
                self._fill = float(samples[0])
            if kind == soundness.STEP or run.end == run.first:
                self.close_run()

    def close_run(self) -> None:
        if self.run:
            self.run.close()
            if self.run.end == self.run.first:
                self._runs.remove(self.run)
            self.run = None

    def _skip_fill(self, samples: NDArray[Any]) -> int:
        """The number of leading samples that are no numbers or go on with the fill."""
        fill = math.nan if self._fill is None else self._fill
        for length in (64, len(samples)):  # most fills are short, and the packet may be long
            head = samples[:length].astype(np.float32)
            sound = (np.abs(head) < soundness.LARGEST) & (head != np.float32(fill))
            if sound.any():
                skipped, self._fill = int(sound.argmax()), None
                break
        else:
            skipped = len(samples)
        self._counts.unsound += skipped
        return skipped

    def _run_at(self, index: int, value: float) -> Run:
        if self.run is None:
            self.run = Run(self.grid, index)
            self._runs.append(self.run)
        elif index > self.run.end:
            self.run.bridge(index, value)
        return self.run
