"""Stewart's on-line detector (Stewart 1977; Berger and Sax 1981, section 2.6).

The modified signal sums first differences for as long as they keep their sign, up to `run_s`. When it passes the
threshold times its mean magnitude, the averages are frozen and two sets of tests follow. For `p_phase_s`: it passes
`min_passes` times, never stays low for `max_lull_s`, and the trace itself is large. Then the coda, which ends after
`coda_lull_s` of quiet: it lasts `min_coda_s`, and swings `min_swings` times and at 0.5 Hz or more.
The band-pass stands for the telemetry of the original, which passed no microseisms.
"""

from dataclasses import dataclass
from typing import ClassVar

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import SILENCE, BandPass
from sonoquake.detectors.following import CONFIRMED, IDLE, REPORTED, TENTATIVE, FollowingBank, Records, record
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples

EVENT = record("x", "step", "run", "modified", "seen", "mean_x", "mean_modified", "passes", "peak", "swings", "side")


@dataclass(frozen=True)
class Parameters:
    low_hz: float = 4.0
    high_hz: float = 25.0
    run_s: float = 0.16
    lta_s: float = 10.0
    p_phase_s: float = 0.5
    min_passes: int = 3
    max_lull_s: float = 0.28
    peak_factor: float = 1.0
    """The trace's peak must reach this many thresholds, in units of its own mean magnitude."""
    coda_factor: float = 0.75
    """The level of the coda, as a share of the threshold."""
    coda_lull_s: float = 0.7
    min_coda_s: float = 0.8
    min_swings: int = 6
    report_s: float = 2.0
    longest_s: float = 60.0
    threshold: float = 4.5
    """A ratio of amplitudes."""


class Stewart(FollowingBank):
    name = "stewart"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(
            low_hz=1.0, high_hz=20.0, peak_factor=1.6, coda_lull_s=2.0, min_coda_s=4.0, report_s=10.0, threshold=5.0
        ),
    }
    rest = 1.0

    def prepare(self) -> None:
        p = self.parameters
        self.require(
            p.p_phase_s <= p.min_coda_s < p.report_s <= p.longest_s,
            "p_phase_s, min_coda_s, report_s and longest_s must rise in that order",
        )
        self._band = BandPass(self, p.low_hz, p.high_hz)
        stretch = self._band.stretch
        self.warmup_s, self.latency_s = 2.5 * stretch, p.report_s * stretch + 2 / self.rate_hz
        self.memory_s = (25 * p.lta_s + 2 * p.longest_s) * stretch
        seconds = (
            p.run_s,
            p.lta_s,
            2.5,
            p.p_phase_s,
            p.max_lull_s,
            p.coda_lull_s,
            p.min_coda_s,
            p.report_s,
            p.longest_s,
        )
        self._spans = tuple(max(1, round(s * stretch * self.rate_hz)) for s in seconds)
        self.shortest = self._spans[6]
        self._tests = (p.min_passes, p.peak_factor, p.coda_factor, p.min_swings, 1 / (self.rate_hz * stretch))
        self.keep("event", dtype=EVENT)

    def follow(self, rows: Rows, block: Samples, found: Records) -> int:
        m, filtered = self.memory, self._band(rows, block)
        return _follow(rows, filtered, m["count"], m["threshold"], self._spans, self._tests, m["event"], found)


@kernel
def _follow(
    rows: Rows,
    filtered: Floats,
    counts: Rows,
    thresholds: Floats,
    spans: tuple[int, ...],
    tests: tuple[int, float, float, int, float],
    events: Records,
    found: Records,
) -> int:
    run, lta, warmup, p_phase, max_lull, coda_lull, min_coda, report, longest = spans
    min_passes, peak_factor, coda_factor, min_swings, sample_s = tests
    total = 0
    for index, row in enumerate(rows):
        e, threshold = events[row], thresholds[row]
        for i, x in enumerate(filtered[index]):
            step, now = x - e.x, counts[row] + i
            same = (step * e.step > 0) & (e.run < run)
            e.x, e.step, e.run, e.modified = x, step, e.run * same + 1, e.modified * same + step
            size = abs(e.modified)
            if e.stage == IDLE:
                if size <= threshold * e.mean_modified or e.seen < warmup or e.mean_modified**2 < SILENCE:
                    e.seen += 1
                    weight = 1 / min(e.seen, lta)
                    e.mean_x += (abs(x) - e.mean_x) * weight
                    e.mean_modified += (size - e.mean_modified) * weight
                    continue
                e.stage, e.onset, e.first_motion = TENTATIVE, now, e.modified
                e.passes = e.peak = e.swings = e.side = e.strength = e.ended = 0
            age, ratio = now - e.onset, size / e.mean_modified
            e.strength = max(e.strength, ratio)
            if ratio > coda_factor * threshold and e.modified * e.side <= 0:
                e.swings, e.side = e.swings + 1, e.modified
            if age < p_phase:
                e.peak = max(e.peak, abs(x))
                if ratio > threshold or age == 0:
                    e.passes, e.last_big = e.passes + 1, now
                weak = e.passes < min_passes or e.peak <= peak_factor * threshold * e.mean_x
                if now - e.last_big > max_lull or (age == p_phase - 1 and weak):
                    e.stage = IDLE
                    e.mean_modified *= 1 + 1 / lta  # cancelled events alone must not keep the average frozen for ever
                continue
            if ratio > coda_factor * threshold:
                e.last_big = now
                if e.stage == TENTATIVE and age >= min_coda and e.swings >= max(min_swings, age * sample_s):
                    e.stage = CONFIRMED
            e.ended = now - e.last_big >= coda_lull or age >= longest
            if e.stage == CONFIRMED and (e.ended or age >= report):
                e.stage, e.row, e.now = REPORTED, row, now + 1
                found[total], total = e, total + 1
            if e.ended or (e.stage == TENTATIVE and age >= report):
                e.stage, e.seen = IDLE, 0 if age >= longest else e.seen
    return total
