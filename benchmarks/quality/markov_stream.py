"""The Markov models as detectors on `montserrat-continuous`: its own events, and records added to its quiet stretches.

The recording is of a swarm, with small events every half minute. The quiet stretches are its `STRETCHES` minutes with
the lowest peak power from 1 to 15 Hz. Each record is tapered and added, at its recorded size and in a run of its own,
with its onset in the middle of a stretch. It counts as detected by a trigger that the plain recording lacks, which
begins inside the record and by its peak (or `LATE_S` after the onset), and which reaches the onset. The control adds
the same record's pre-event noise alone (its first 4 to 10 s), and counts any new trigger within `LATE_S` of its start.
"""

import csv
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from benchmarks.common import DATA, Figure
from sonoquake import methods
from sonoquake.detectors.base import Context, Trigger
from sonoquake.learning.model import Model
from sonoquake.learning.onsets import find_onset
from sonoquake.learning.training import train
from sonoquake.signal.filters import bandpass
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.files import read_packets
from sonoquake_schemas.times import parse_time
from sonoquake_schemas.waveforms import Example

SEED_ID = "MV.MBGA..BHZ"
STRETCHES, LATE_S, TAPER_S = 12, 10.0, 2.0
LOUD = 4.0
"""Times the median power: an uncatalogued trigger with this much after it is probably a real event."""
LEAD_S, TRAIL_S = 400, 200


class Stream:
    def __init__(self) -> None:
        folder = DATA / "montserrat-continuous"
        (packet,) = read_packets(next(folder.glob("*.mseed")))
        self.samples, self.rate = packet.samples.astype(np.float32), round(packet.rate_hz)
        with open(folder / "labels.csv", newline="") as table:
            rows = list(csv.DictReader(table))
        self.events = [[parse_time(row[name]) - packet.start for name in ("start", "end")] for row in rows]
        power = self.power(self.samples)
        self.loud = power > LOUD * np.median(power)
        peaks = {second: power[second - 30 : second + 30].max() for second in range(120, len(power) - TRAIL_S)}
        self.places: list[int] = []
        for second in sorted(peaks, key=peaks.__getitem__):
            if len(self.places) < STRETCHES and all(abs(second - other) >= 60 for other in self.places):
                self.places.append(second)

    def power(self, samples: np.ndarray) -> np.ndarray:
        """For each second, smoothed over three."""
        squares = bandpass(samples, 1.0, 15.0, self.rate)[: len(samples) // self.rate * self.rate] ** 2
        return np.convolve(squares.reshape(-1, self.rate).mean(axis=1), np.ones(3) / 3, "same")

    def inserts(
        self, examples: Sequence[Example], control: bool
    ) -> Iterator[tuple[Example, int, np.ndarray, tuple[float, ...]]]:
        """Each example, the first sample and the samples of its run, and the seconds of its start, onset and limit."""
        for number, example in enumerate(examples):
            window, place = example.window, self.places[number % len(self.places)]
            onset = window.index(find_onset(window))
            record = window.samples[0] - window.samples[0].mean()
            late_s = max(LATE_S, float(np.argmax(self.power(record))) - onset / self.rate)
            if control:
                record = record[: np.clip(onset - 2 * self.rate, 0, round(LATE_S * self.rate))]
                onset, late_s = 0, LATE_S
                if len(record) < 2 * TAPER_S * self.rate:
                    continue
            ramp = np.minimum(np.arange(len(record)) / (TAPER_S * self.rate), 1)
            record = (record - record.mean()) * (np.sin(np.pi / 2 * ramp) * np.sin(np.pi / 2 * ramp[::-1])) ** 2
            first = max(place - LEAD_S, 0) * self.rate
            run = self.samples[first : (place + TRAIL_S) * self.rate].copy()
            at = place * self.rate - onset - first
            record, at = record[max(-at, 0) :], max(at, 0)
            run[at : at + len(record)] += record[: len(run) - at]
            yield example, first, run, (place - onset / self.rate, place, place + late_s)


class Trial:
    def __init__(
        self, stream: Stream, name: str, model: Model | None, parameters: Mapping[str, float] | None = None
    ) -> None:
        self.stream = stream
        self.detector = methods.detector(name)(stream.rate, parameters or {}, Context(model=model))
        self.plain = self.run(0, stream.samples)

    def run(self, first: int, samples: np.ndarray) -> list[Trigger]:
        self.detector.reset(0, SEED_ID, first)
        found = self.detector.feed(np.zeros(1, np.int64), samples[None]) + self.detector.finish(0)
        return [replace(trigger, onset=trigger.onset / self.stream.rate) for trigger in found]

    def catalogued(self) -> list[Trigger]:
        """The strongest trigger of each catalogued event that has one."""
        near = [[t for t in self.plain if start - 10 <= t.onset <= end] for start, end in self.stream.events]
        return [max(triggers, key=lambda trigger: trigger.strength) for triggers in near if triggers]

    def false_alarms(self) -> tuple[int, int]:
        """The triggers outside the catalogued events, and those of them with nothing loud in the next ten seconds."""
        extra = [t for t in self.plain if not any(start - 10 <= t.onset <= end for start, end in self.stream.events)]
        return len(extra), sum(not self.stream.loud[int(t.onset) : int(t.onset) + 10].any() for t in extra)

    def added(self, examples: Sequence[Example], control: bool = False) -> list[tuple[Example, Trigger | None]]:
        results = []
        for example, first, samples, (start, onset, last) in self.stream.inserts(examples, control):
            found = [t for t in self.run(first, samples) if start - 2 <= t.onset <= last]
            found = [t for t in found if (t.end / self.stream.rate if t.end else t.onset + 5) >= onset]
            new = [
                t for t in found if all(abs(t.onset - o.onset) > 1 or t.strength > 2 * o.strength for o in self.plain)
            ]
            results.append((example, max(new, key=lambda trigger: trigger.strength, default=None)))
        return results


def share(count: int, total: int) -> str:
    return f"{count} of {total} ({count / total:.0%})"


def measure() -> Iterator[Figure]:
    stream = Stream()
    training = load_examples(DATA / "montserrat" / "train.csv")
    records = [e for e in load_examples(DATA / "montserrat" / "test.csv") if e.window.seed_id == SEED_ID]
    for name in ("stalta", "dhmm", "hmm", "hsmm"):
        model = None if name == "stalta" else train(training, name)
        trial = Trial(stream, name, model)
        added, controls, own = trial.added(records), trial.added(records, control=True), trial.catalogued()
        hits = [(example, trigger) for example, trigger in added if trigger]
        aim = (lambda text: text) if model else (lambda text: "")
        yield Figure(f"{name}: added records detected", share(len(hits), len(added)), aim("95%"))
        noise = sum(trigger is not None for _, trigger in controls)
        yield Figure(f"{name}: added noise detected", share(noise, len(controls)), aim("at most 5%"))
        yield Figure(
            f"{name}: uncatalogued triggers (in quiet)",
            "{} ({})".format(*trial.false_alarms()),
            aim("at most stalta's"),
        )
        yield Figure(f"{name}: catalogued events detected", f"{len(own)} of {len(stream.events)}", aim("9"))
        if model:
            right = Counter(e.label for e, trigger in hits if trigger.verdict and trigger.verdict.label == e.label)
            totals = sorted(Counter(example.label for example, _ in added).items())
            classes = ", ".join(f"{label} {right[label]}/{total}" for label, total in totals)
            yield Figure(f"{name}: added records named rightly", f"{share(right.total(), len(added))}: {classes}")
            hybrids = sum(bool(trigger.verdict and trigger.verdict.label == "hybrid") for trigger in own)
            yield Figure(f"{name}: catalogued events called hybrid", str(hybrids), "8")
