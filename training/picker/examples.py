"""Training windows: synthetic or real records, overlapped, in other noise, at other rates and with faults."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import firwin, resample_poly

from sonoquake.pickers.features import FRAME_S, features
from training.picker import synthetic
from training.picker.synthetic import RATE_HZ, Onset, Record, Rows, between, two_poles

FRAMES = 768
PEAK_BLUR_S = 0.06
Example = tuple[NDArray[np.float16], NDArray[np.float16]]

_COUNT = 5400
_ANTI_ALIAS = {factor: firwin(8 * factor + 1, 0.85 / factor) for factor in (2, 3, 4)}


def synthetic_examples(rng: Generator) -> Iterator[Example]:
    """Each event and each noise serves a few windows."""
    events = [_event(rng) for _ in range(100)]
    noises = [synthetic.background(rng, _COUNT) for _ in range(50)]
    while True:
        if rng.random() < 0.6:
            events[rng.integers(len(events))] = _event(rng)
        if rng.random() < 0.2:
            noises[rng.integers(len(noises))] = synthetic.background(rng, _COUNT)
        rows, onsets = noises[rng.integers(len(noises))].copy(), []
        _disturb(rng, rows, rng.choice([0, 1, 2, 4]))
        count = rng.choice([0, 1, 2, 3, 5, 8], p=[0.14, 0.46, 0.18, 0.11, 0.07, 0.04])
        times_s = np.sort([rng.uniform(9, 21), *rng.uniform(0, 46, 7)][:count])
        for time_s in times_s:
            onsets += _overlay(rng, rows, events[rng.integers(len(events))], time_s)
        yield _finish(rng, rows, onsets, 8.0, between(rng, 0.9, 1.1))


def real_examples(rng: Generator, records: Sequence[Record]) -> Iterator[Example]:
    noises = [synthetic.background(rng, _COUNT) for _ in range(200)]
    while True:
        record = _vary(rng, records[rng.integers(len(records))])
        rows, onsets = record.samples.copy(), list(record.onsets)
        p_s = onsets[0].time_s
        if rng.random() < 0.5:
            noise = np.resize(noises[rng.integers(len(noises))], (3, _COUNT))
            noise = np.hstack([noise, noise[:, ::-1]])[: len(rows), : rows.shape[1]]
            at = int(p_s * RATE_HZ)
            rows += noise / (_contrast(noise[0, :300], rows[0, at : at + 100], np.min) * between(rng, 2, 30))
        _disturb(rng, rows, rng.choice([0, 0, 0, 1]))
        if rng.random() < 0.15:  # a synthetic event in real noise
            onsets += _overlay(rng, rows, synthetic.earthquake(rng), max(p_s - rng.uniform(3, 20), 3))
        for time_s in np.sort(p_s + rng.uniform(-12, 28, rng.choice([0, 0, 1, 2, 4]))):
            other = _vary(rng, records[rng.integers(len(records))])
            if len(other.samples) >= len(rows) and time_s > p_s + 1:
                onsets += _overlay(rng, rows, _from_onset(other), time_s)
        lead_s = rng.uniform(2.5, 12) if rng.random() < 0.7 else rng.uniform(-4, 28)
        yield _finish(rng, rows, onsets, max(p_s - lead_s, 0), between(rng, 0.55, 1.4))


def _event(rng: Generator) -> Record:
    return synthetic.lone_p(rng) if rng.random() < 0.1 else synthetic.earthquake(rng)


def _vary(rng: Generator, record: Record) -> Record:
    """The record as another site and another instrument would have seen it."""
    rows = record.samples * rng.choice([-1, 1])
    if len(rows) == 3:
        angle = rng.uniform(0, 2 * np.pi)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        rows[1:] = between(rng, 0.65, 1.5) * turn @ rows[1:]
    if rng.random() < 0.3:
        rows = two_poles(rows, between(rng, 6, 25), False)
    if rng.random() < 0.3:
        rows = synthetic.resonate(rng, rows, between(rng, 2, 20))
    return replace(record, samples=rows)


def _from_onset(record: Record) -> Record:
    """The record from just before P, faded at both ends."""
    start_s = record.onsets[0].time_s - 0.1
    rows = two_poles(record.samples, 0.7, True)[:, int(start_s * RATE_HZ) :]
    rows[:, :10] *= np.linspace(0, 1, 10)
    rows *= np.minimum(np.linspace(2, 0, rows.shape[1]), 1)
    return Record(rows, tuple(replace(onset, time_s=onset.time_s - start_s) for onset in record.onsets))


def _contrast(signal: Rows, noise: Rows, over_bands: Callable[[Rows], float] = np.max) -> float:
    """The ratio of amplitudes in the octave where it is largest."""

    def octaves(trace: Rows, taper: Rows) -> Rows:
        power = np.abs(np.fft.rfft(np.diff(trace, prepend=trace[0]) * taper, 400)) ** 2
        return np.add.reduceat(power, [4, 10, 20, 40, 80, 140])[:-1] / (taper**2).sum() + 1e-30

    ratios = octaves(signal, np.hanning(len(signal) + 2)[1:-1] ** 0.5) / octaves(
        noise, np.hanning(len(noise) + 2)[1:-1]
    )
    return float(np.sqrt(over_bands(ratios)))


def _overlay(rng: Generator, rows: Rows, event: Record, time_s: float) -> list[Onset]:
    """Adds an event whose P stands out by a random ratio from whatever is there already."""
    at = int(time_s * RATE_HZ)
    count = min(event.samples.shape[1], rows.shape[1] - at)
    if count < 150:
        return []
    wanted = between(rng, 2, 20) if rng.random() < 0.75 else between(rng, 10, 500)
    size = wanted / _contrast(event.samples[0, :120], rows[0, max(at - 100, 0) : at + 150])
    added = size * event.samples[: len(rows), :count]
    rows[:, at : at + count] += added
    return [replace(onset, time_s=onset.time_s + at / RATE_HZ) for onset in event.onsets]


def _disturb(rng: Generator, rows: Rows, count: int) -> None:
    for _ in range(count):
        at = rng.integers(300, rows.shape[1] - 300)
        burst = synthetic.disturbance(rng)[: len(rows), : rows.shape[1] - at]
        level = np.diff(rows[0, at - 200 : at]).std() / (np.abs(np.diff(burst)).max() + 1e-30)
        rows[:, at : at + burst.shape[1]] += burst * level * between(rng, 3, 30)


def _finish(rng: Generator, rows: Rows, onsets: list[Onset], start_s: float, speed: float) -> Example:
    """The features and targets of the rows from `start_s` on, played at `speed` on a recorder that may be faulty."""
    first = int(start_s * RATE_HZ)
    rows, rate_hz = rows[:, first : first + int(FRAMES * FRAME_S * RATE_HZ * speed) + 8], RATE_HZ * speed
    fault = rng.random()
    if fault < 0.2:
        rows = rows[:1]
    elif fault < 0.24 and len(rows) == 3:
        rows[rng.integers(1, 3)] *= rng.choice([0, 0.01])
    elif fault < 0.27 and len(rows) == 3:
        rows[rng.integers(3)] = rng.standard_normal(rows.shape[1]) * np.diff(rows).std() * between(rng, 0.01, 3)
    elif fault < 0.32:
        limit = np.abs(rows).max() * between(rng, 0.1, 0.7)
        rows = rows.clip(-limit, limit) if limit > 2 * np.abs(rows[:, :200]).max() else rows
    elif fault < 0.38:
        rows = two_poles(two_poles(rows - rows[:, :1], between(rng, 1, 5), True), between(rng, 7, 30), False)
    factor = int(rng.choice([1, 2, 3, 4], p=[0.76, 0.12, 0.06, 0.06]))
    if factor > 1 and rate_hz / factor >= 20:
        rows = resample_poly(rows, 1, factor, axis=1, window=_ANTI_ALIAS[factor], padtype="edge")
        rate_hz /= factor
    found = features(rows.astype(np.float32), rate_hz)[:FRAMES]
    frames, targets = np.zeros((FRAMES, found.shape[1]), np.float16), np.zeros((FRAMES, 2), np.float16)
    frames[: len(found)] = found
    centres = (np.arange(FRAMES) + 0.5) * FRAME_S
    for onset in onsets:
        away = (centres - (onset.time_s - first / RATE_HZ) / speed) / onset.blur_s
        targets[:, "PS".index(onset.phase)] += PEAK_BLUR_S / onset.blur_s * np.exp(-0.5 * np.minimum(away**2, 50))
    return frames, np.minimum(targets, 1)
