"""The matched filter on a network: the correlations of one template event, shifted by its arrival times and summed.

It finds repeats that are too weak for any one station. Each gives a `match` notice, and a pick and a station event at
every station that has none of its own, so that association makes the event.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sonoquake.detectors.templates import Correlator, Geometry, Parameters, inheritance, onset_of
from sonoquake.engine.views import Waveforms
from sonoquake.signal.filters import Floats, bandpass
from sonoquake_schemas import ids
from sonoquake_schemas.records import NOISE, Change, Notice, Pick, StationEvent
from sonoquake_schemas.waveforms import Example, Window

_WITNESS = 2.5
"""A station supports a match from this many deviations on. It takes two, and only they get a pick."""
_SAME_PICK_S = 1.5


@dataclass(frozen=True)
class _Trace:
    """One template's correlation at one station. `times` are those of the template event's first onset."""

    example: Example
    delay_s: float
    window: Window
    times: Floats
    scores: Floats
    compare: Callable[[int], tuple[float, float]]
    """The correlation and the relative amplitude at an index of `times`."""


class NetworkMatcher:
    period_s = 30.0

    def __init__(self, instance: str, parameters: Parameters, templates: Sequence[Example]) -> None:
        self._instance, self._parameters = instance, parameters
        events: dict[str, list[tuple[Example, float]]] = defaultdict(list)
        for example in templates:
            events[example.event_id].append((example, onset_of(example)))
        self.sensors: dict[str, list[tuple[Example, float]]] = defaultdict(list)
        """Each sensor's templates, with their delays after the first onset of their event."""
        for members in events.values():
            for example, onset in members if len(members) > 1 else ():
                self.sensors[example.window.seed_id].append((example, onset - min(time for _, time in members)))
        moveout_s = max((delay_s for members in self.sensors.values() for _, delay_s in members), default=0.0)
        self._margin_s = parameters.length_s + 2 / parameters.low_hz + 1
        self._wait_s = moveout_s + max(parameters.length_s + self._margin_s, 5 * parameters.length_s)
        self._cuts: dict[tuple[str, float], tuple[Geometry, Floats]] = {}
        self._picks: list[Pick] = []

    def step(self, now: float, waveforms: Waveforms, changes: Sequence[Change]) -> list[Change]:
        """Look for first onsets in the period that ended `_wait_s` ago: the stations' own picks are in by then."""
        start = now - self._wait_s - self.period_s
        self._picks += [c.item for c in changes if isinstance(c.item, Pick) and c.item.phase == "P"]
        self._picks = [pick for pick in self._picks if pick.time > start - _SAME_PICK_S]
        events: dict[str, list[_Trace]] = defaultdict(list)
        for seed_id in sorted(self.sensors):
            if window := waveforms.window(seed_id, start - self._margin_s - self._parameters.noise_s, now):
                for trace in self._correlate(seed_id, window, start - self._margin_s):
                    events[trace.example.event_id].append(trace)
        matches = [m for traces in events.values() if len(traces) > 1 for m in self._matches(traces, start)]
        result: list[Change] = []
        taken: list[float] = []
        for strength, time, traces in sorted(matches, key=lambda match: -match[0]):
            if all(abs(time - other) > self._parameters.length_s for other in taken):
                taken.append(time)
                if start <= time < start + self.period_s and traces[0].example.label != NOISE:
                    result += [Change("add", item, now) for item in self._report(strength, time, traces)]
        return result

    def _correlate(self, seed_id: str, window: Window, start: float) -> list[_Trace]:
        if (seed_id, window.rate_hz) not in self._cuts:
            g = Geometry(self._parameters, window.rate_hz)
            self._cuts[seed_id, window.rate_hz] = g, np.array([g.cut(example) for example, _ in self.sensors[seed_id]])
        g, cuts = self._cuts[seed_id, window.rate_hz]
        steps = np.diff(window.samples, prepend=window.samples[:, :1])
        first = max(window.index(start), 0)
        lags = steps.shape[1] - first - g.length - 2 * g.reach
        if lags < 2:
            return []
        correlator, padded = Correlator(g, cuts, g.whitening(steps)), np.pad(steps, ((0, 0), (0, g.size)))
        parts = [correlator(padded[:, at : at + g.size]) for at in range(first, first + lags, g.step)]
        scores = np.concatenate([part[0] for part in parts], axis=1)[:, :lags]

        def compare(template: int, lag: int) -> tuple[float, float]:
            return correlator.compare(parts[lag // g.step][1], template, lag % g.step)

        times = window.start + (first + g.reach + g.before + np.arange(lags)) / g.rate_hz
        return [
            _Trace(example, delay_s, window, times - delay_s, scores[k], partial(compare, k))
            for k, (example, delay_s) in enumerate(self.sensors[seed_id])
        ]

    def _matches(self, traces: list[_Trace], start: float) -> list[tuple[float, float, list[_Trace]]]:
        rate_hz, length_s = max(trace.window.rate_hz for trace in traces), self._parameters.length_s
        times = start - length_s + np.arange(round((self.period_s + 2 * length_s) * rate_hz)) / rate_hz
        scores = np.array([np.interp(times, t.times, t.scores, 0, 0) for t in traces])
        total = scores.sum(axis=0) / math.sqrt(len(traces)) * ((scores >= _WITNESS).sum(axis=0) >= 2)
        matches = []
        while total[at := int(total.argmax())] >= self._parameters.network_threshold:
            witnesses = [trace for trace, score in zip(traces, scores[:, at], strict=True) if score >= _WITNESS]
            matches.append((float(total[at]), float(times[at]), witnesses))
            total[np.abs(times - times[at]) <= length_s] = 0
        return matches

    def _report(self, strength: float, time: float, traces: list[_Trace]) -> list[Notice | Pick | StationEvent]:
        items: list[Notice | Pick | StationEvent] = []
        values = [trace.compare(int(np.abs(trace.times - time).argmin())) for trace in traces]
        for trace, (correlation, amplitude) in zip(traces, values, strict=True):
            seed_id, onset = trace.window.seed_id, round(time + trace.delay_s, 3)
            if any(pick.seed_id == seed_id and abs(pick.time - onset) < _SAME_PICK_S for pick in self._picks):
                continue
            verdict, details = inheritance(trace.example, correlation, amplitude)
            name = ids.pick_id(self._instance, seed_id, "P", onset)
            items.append(Pick(name, seed_id, "P", onset, 0.05, method="matched", verdict=verdict))
            items.append(StationEvent(name, seed_id, onset, *self._sizes(trace.window, onset), False, verdict, details))
        example = traces[0].example
        _, details = inheritance(example, *np.median(values, axis=0).tolist())
        details |= {"class": example.label, "stations": len(traces), "strength": round(strength, 1)}
        text = f"{len(traces)} stations match the template {example.event_id}."
        name = ids.pick_id(self._instance, example.event_id, "match", time)
        return [Notice(name, round(time, 3), "match", text, example.event_id, "data", data=details), *items]

    def _sizes(self, window: Window, onset: float) -> tuple[float, float, float, float]:
        """Duration, peak amplitude, dominant frequency and signal-to-noise ratio, all under the template."""
        p = self._parameters
        trace = bandpass(window.samples[0], p.low_hz, p.high_hz, window.rate_hz)
        signal = trace[window.index(onset) : window.index(onset + p.length_s)]
        dominant_hz = np.abs(np.fft.rfft(signal)).argmax() * window.rate_hz / len(signal)
        peak = float(np.abs(signal).max())
        return p.length_s, peak, float(dominant_hz), peak / max(1.48 * float(np.median(np.abs(trace))), 1e-30)
