"""Allen's picker (Allen 1978; Berger and Sax 1981, section 2.5).

The characteristic function is the square of the high-passed trace plus a multiple of the square of its slope. When
its short average passes the threshold times the long one, the event is followed from one zero crossing to the next.
It ends after 3 + M/3 successive quiet crossings, where M counts all its crossings and the level of quiet rises with
M. It is confirmed if it lasts `min_duration_s` and has `min_crossings`. The first motion and a weight go with it.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import SILENCE
from sonoquake.detectors.following import CONFIRMED, IDLE, REPORTED, TENTATIVE, FollowingBank, Records, record
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import TINY, Floats
from sonoquake_schemas.waveforms import Samples

EVENT = record("x", "y", "short", "long", "noise", "crossings", "quiet", "first_peak", "early_peak")
_NOMINAL_HZ = 50.0
"""On slower data all times grow, so that they hold as many samples as at this rate."""


@dataclass(frozen=True)
class Parameters:
    highpass_hz: float = 6.0
    slope_hz: float = 10.0
    """The frequency at which the slope weighs as much as the amplitude."""
    sta_s: float = 0.15
    lta_s: float = 8.0
    min_duration_s: float = 0.5
    min_crossings: int = 6
    report_s: float = 1.5
    longest_s: float = 60.0
    threshold: float = 3.0
    """A ratio of powers."""


class Allen(FollowingBank):
    name = "allen"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(0.16, 40.0, 0.02, 1.25, min_duration_s=1.5, min_crossings=40, report_s=10.0, threshold=5.0),
    }
    rest = 0.8

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.min_duration_s < p.report_s <= p.longest_s, "report_s must lie from min_duration_s to longest_s")
        rate_hz = max(self.rate_hz, _NOMINAL_HZ)
        stretch = rate_hz / self.rate_hz
        self.warmup_s, self.latency_s = min(2.5, 2 * p.lta_s) * stretch, p.report_s * stretch + 2 / self.rate_hz
        self.memory_s = (25 * p.lta_s + 2 * p.longest_s) * stretch
        self.shortest = max(1, round(p.min_duration_s * rate_hz))
        self.filters = (
            math.exp(-2 * math.pi * p.highpass_hz / rate_hz),
            (rate_hz / (2 * math.pi * p.slope_hz)) ** 2,
            -math.expm1(-1 / (p.sta_s * rate_hz)),
            -math.expm1(-1 / (p.lta_s * rate_hz)),
        )
        spans = (round(seconds * rate_hz) for seconds in (self.warmup_s / stretch, p.report_s, p.longest_s))
        self._limits = (self.shortest, p.min_crossings, *spans)
        self.keep("event", dtype=EVENT)

    def follow(self, rows: Rows, block: Samples, found: Records) -> int:
        m = self.memory
        return _follow(
            rows, block, m["count"], m["first"], m["threshold"], self.filters, self._limits, m["event"], found
        )

    def details(self, event: Any) -> dict[str, Any]:
        """The weight runs from 0 to 3. It asks how far the first peak, and the largest of three, exceed the noise."""
        first, early = (math.sqrt(event[name] / event["noise"]) for name in ("first_peak", "early_peak"))
        weight = 0 if first > 4 and early > 6 else 1 if first > 3 and early > 4 else 2 if first > 2 else 3
        return super().details(event) | {"weight": weight, "crossings": int(event["crossings"])}


@kernel
def _follow(
    rows: Rows,
    block: Samples,
    counts: Rows,
    firsts: Rows,
    thresholds: Floats,
    filters: tuple[float, float, float, float],
    limits: tuple[int, ...],
    events: Records,
    found: Records,
) -> int:
    leak, slope_weight, short_weight, long_weight = filters
    min_duration, min_crossings, warmup, report, longest = limits
    starting, total = int(1 / long_weight), 0
    for index, row in enumerate(rows):
        event, samples, threshold = events[row], block[index], thresholds[row]
        count, seen = counts[row], counts[row] - firsts[row]
        x, y, short, long, stage = event.x if seen else samples[0], event.y, event.short, event.long, int(event.stage)
        for i in range(len(samples)):
            slope, x, y_before = samples[i] - x, float(samples[i]), y
            y = leak * y + (slope + TINY)
            energy = y * y + slope_weight * slope * slope
            short = (1 - short_weight) * short + short_weight * energy
            if seen + i < starting:
                long += (energy - long) / (seen + i + 1)
            else:
                long = (1 - long_weight) * long + long_weight * energy
            if stage == IDLE:
                if short > threshold * long and seen + i >= warmup and long > SILENCE:
                    stage, event.onset, event.last_big, event.first_motion = TENTATIVE, count + i, count + i, slope
                    event.noise, event.strength, event.first_peak, event.early_peak = long, short / long, energy, energy
                    event.crossings = event.quiet = event.ended = 0
                continue
            age = count + i - event.onset
            event.strength = max(event.strength, short / event.noise)
            if y * y_before < 0:
                event.crossings += 1
                if short > threshold * event.noise * (1 + (event.crossings / 60) ** 2):
                    event.quiet, event.last_big = 0, count + i
                    if stage == TENTATIVE and age >= min_duration and event.crossings >= min_crossings:
                        stage = CONFIRMED
                else:
                    event.quiet += 1
            elif event.crossings < 3:
                event.early_peak = max(event.early_peak, energy)
                event.first_peak = event.first_peak if event.crossings else event.early_peak
            event.ended = event.quiet >= 3 + event.crossings // 3 or age >= longest
            if stage == CONFIRMED and (event.ended or age >= report):
                stage, event.row, event.now = REPORTED, row, count + i + 1
                found[total], total = event, total + 1
            if event.ended or (stage == TENTATIVE and age >= report):
                stage = IDLE
        event.x, event.y, event.short, event.long, event.stage = x, y, short, long, stage
    return total
