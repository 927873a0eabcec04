"""The analytic-signal detectors (Unger 1978; Berger and Sax 1981, section 2.4).

`amplitude`: the envelope must exceed the tapered peak of the noise for `share` of a leading window, and its own peak
must exceed it by `confirm_db`. The threshold is that second ratio; the first moves with it. The onset is three
quarters of a period before the first peak of the envelope.

`phase`: amplitudes are ignored. A signal keeps the instantaneous phase close to the line that is tracked through the
window. The mean cosine of the phase about that line is standardised by its behaviour in the noise.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sonoquake.detectors.base import Rows, Trigger
from sonoquake.detectors.features import SILENCE, BandPass, History, Standardised, Windows, completed, nth_largest
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples

GATE_FRAMES = 10


@dataclass(frozen=True)
class Parameters:
    form: str = "amplitude"
    low_hz: float = 4.0
    high_hz: float = 25.0
    window_s: float = 1.0
    noise_s: float = 20.0
    """The noise peak is halved in half this time, and gone after it."""
    share: float = 0.3
    confirm_db: float = 2.5
    threshold: float = 1.4


class Envelope(ScoredBank):
    name = "envelope"
    PRESETS: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(low_hz=0.5, high_hz=4.0, window_s=4.0, noise_s=60.0, threshold=1.33),
    }
    FORMS: ClassVar = {"amplitude": 1.4, "phase": 4.5}

    def prepare(self) -> None:
        p = self.parameters
        self.require(p.share <= 1 and p.confirm_db <= 60, "share must be at most 1, and confirm_db at most 60")
        self._band = BandPass(self, p.low_hz, p.high_hz)
        window_s, noise_s = p.window_s * self._band.stretch, p.noise_s * self._band.stretch
        reach = round(self.rate_hz / self._band.band[0]) | 1
        odd = np.arange(1, reach + 1, 2)
        self._taps = 2 / (np.pi * odd) * np.cos(np.pi * odd / (2 * reach + 2)) ** 2
        self._reach, self._filtered = reach, History(self, "filtered", 2 * reach)
        phase, lag_s = p.form == "phase", reach / self.rate_hz
        hop = max(1, round(window_s / GATE_FRAMES * self.rate_hz)) * (2 if phase else 1)
        delay_s = lag_s + window_s * (0.5 if phase else p.share)
        self.set_frames(hop, 2 * noise_s / 3 + lag_s, rise_s=window_s / 2, delay_s=delay_s, dead_s=1.5 * window_s)
        self.memory_s = 20 * noise_s
        self._span = GATE_FRAMES // 2 * hop if phase else hop
        self._parts = [Windows(self, name, self._span) for name in ("real", "imaginary")]
        if phase:
            self.grows_with_size = False
            self._z = Standardised(self, 1, 1.5 * noise_s, self.FORMS["phase"], window_s, noise_s)
            return
        self.rest = 0.6
        self.latency_s += window_s / 2 + lag_s
        self._trace = History(self, "trace", int(self.latency_s * self.rate_hz) + reach)
        self._settings = (self.frames(noise_s), max(1, round(p.share * GATE_FRAMES)), 10 ** (p.confirm_db / 20))
        self.keep("gate", GATE_FRAMES)
        self.keep("noise", 2)

    def scores(self, rows: Rows, block: Samples) -> Floats:
        return self._scores(rows, self._band(rows, block))

    def _scores(self, rows: Rows, filtered: Floats) -> Floats:
        memory, length = self.memory, filtered.shape[1]
        analytic = _analytic(self._filtered(rows, filtered), self._taps)
        real, imaginary = (windows(rows, part) for windows, part in zip(self._parts, analytic, strict=True))
        if self.parameters.form == "phase":
            z = self._z(rows, _phase_bias(real, imaginary), length, self._span + 2 * self._reach)
            return np.maximum(z[..., 0], 0.0)
        envelope = np.sqrt((real**2 + imaginary**2).max(axis=2))
        timing = (memory["count"], length, self.hop)
        return _against_peak(rows, envelope, *timing, *self._settings, memory["gate"], memory["noise"])

    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        if self.parameters.form == "phase":
            return super().run(rows, block)
        filtered = self._band(rows, block)
        traces = self._trace(rows, filtered)
        triggers = self.decide(rows, self._scores(rows, filtered), block.shape[1])
        return [self._step_back(trigger, traces[np.argmax(rows == trigger.row)]) for trigger in triggers]

    def _step_back(self, trigger: Trigger, trace: Floats) -> Trigger:
        """The first peak is the first that reaches half the highest. `trace` ends with the block."""
        first = int(self.memory["count"][trigger.row]) - self._trace.length
        start = trigger.declared - self._trace.length
        real, imaginary = _analytic(trace[None, start - first : trigger.declared - first], self._taps)
        signal = real[0] + 1j * imaginary[0]
        envelope = np.abs(signal)
        at = int(np.argmax((envelope >= envelope.max() / 2) & (np.diff(envelope, append=0.0) <= 0)))
        near = signal[max(at - 2, 0) : at + 3]
        turn = max(abs(np.angle(np.vdot(near[:-1], near[1:]))), 2 * np.pi / self._reach)
        onset = start + self._reach + max(at - round(0.75 * 2 * np.pi / turn), 0)
        return replace(trigger, onset=max(onset, int(self.memory["first"][trigger.row])))


@kernel
def _analytic(joined: Floats, taps: Floats) -> tuple[Floats, Floats]:
    """The trace and its Hilbert transform, without the ends that the filter reaches over."""
    reach = 2 * len(taps) - 1
    length = joined.shape[1] - 2 * reach
    imaginary = np.zeros((len(joined), length))
    for index in range(len(joined)):
        for k, tap in enumerate(taps):
            earlier, later = joined[index, reach - 2 * k - 1 :], joined[index, reach + 2 * k + 1 :]
            for i in range(length):
                imaginary[index, i] += tap * (earlier[i] - later[i])
    return joined[:, reach : reach + length].copy(), imaginary


@kernel
def _against_peak(
    rows: Rows,
    envelope: Floats,
    counts: Rows,
    length: int,
    hop: int,
    lifetime: int,
    needed: int,
    confirm: float,
    gates: Floats,
    noise: Floats,
) -> Floats:
    scores = np.zeros(envelope.shape)
    for index, row in enumerate(rows):
        peak, age = noise[row]
        for frame in range(completed(counts[row], length, hop)):
            slot = (counts[row] // hop + frame) % GATE_FRAMES
            leaving, gates[row, slot] = gates[row, slot], envelope[index, frame]
            age += 1
            tapered = peak * (1 + np.cos(np.pi * min(age / lifetime, 1.0))) / 2
            if leaving >= tapered:
                peak, tapered, age = leaving, leaving, 0.0
            if tapered * tapered > SILENCE:
                scores[index, frame] = min(confirm * nth_largest(gates[row], needed), gates[row].max()) / tapered
        noise[row, 0], noise[row, 1] = peak, age
    return scores


@kernel
def _phase_bias(real: Floats, imaginary: Floats) -> Floats:
    bias, unit = np.zeros((*real.shape[:2], 1)), np.empty(real.shape[2], np.complex128)
    for index, frame in np.ndindex(real.shape[:2]):
        turn = 0j
        for k in range(len(unit)):
            power = real[index, frame, k] ** 2 + imaginary[index, frame, k] ** 2
            scale = 1 / np.sqrt(power) if power > SILENCE else 0.0
            unit[k] = complex(real[index, frame, k] * scale, imaginary[index, frame, k] * scale)
            turn += unit[k] * unit[k - 1].conjugate() if k else 0j
        if turn != 0:
            turn, total = turn / abs(turn), 0j
            for phasor in unit:
                total = total * turn + phasor
            bias[index, frame, 0] = abs(total) / len(unit)
    return bias
