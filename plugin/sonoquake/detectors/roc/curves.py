"""Runs detectors over burials, and counts false alarms and hits at each threshold."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from sonoquake import methods
from sonoquake.detectors.bank import Bank
from sonoquake.detectors.base import Context
from sonoquake.detectors.roc.burial import HIT_S, Burial
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples

_LEVELS = np.geomspace(0.25, 16, 37)
"""The thresholds that are tried, as multiples of the default's excess over the level at rest."""


@dataclass(frozen=True)
class Entrant:
    """A detector with its parameters. `label` names it in tables."""

    label: str
    detector: str
    parameters: Mapping[str, float | str] = field(default_factory=dict)

    def build(self, rate_hz: float, context: Context) -> Bank:
        bank = methods.detector(self.detector)(rate_hz, self.parameters, context)
        assert isinstance(bank, Bank)
        return bank


@dataclass(frozen=True)
class Curve:
    """`errors_s` is [threshold, signal]: the trigger's time less P, or NaN for a miss."""

    thresholds: Floats
    false_alarms: Floats
    hours: float
    errors_s: Floats
    snr_db: Floats
    deflection: Floats
    cpu_s: float
    samples: int

    @staticmethod
    def pooled(curves: Sequence[Curve]) -> Curve:
        return Curve(
            curves[0].thresholds,
            np.sum([c.false_alarms for c in curves], axis=0),
            sum(c.hours for c in curves),
            np.concatenate([c.errors_s for c in curves], axis=1),
            np.concatenate([c.snr_db for c in curves]),
            np.concatenate([c.deflection for c in curves]),
            sum(c.cpu_s for c in curves),
            sum(c.samples for c in curves),
        )

    @property
    def per_hour(self) -> Floats:
        return self.false_alarms / self.hours

    @property
    def detected(self) -> Floats:
        return np.isfinite(self.errors_s).mean(axis=1)

    def at(self, per_hour: float) -> tuple[float, float]:
        """The threshold and the share detected at a false-alarm rate, between the two thresholds around it."""
        rates = np.log(np.maximum.accumulate(self.per_hour[::-1]) + 0.3 / self.hours)
        wanted = np.log(per_hour + 0.3 / self.hours)
        if wanted < rates[0]:
            return float(self.thresholds[-1]), 0.0
        threshold, detected = (float(np.interp(wanted, rates, each[::-1])) for each in (self.thresholds, self.detected))
        return threshold, detected

    def errors_at(self, per_hour: float) -> Floats:
        return self.errors_s[np.abs(self.thresholds - self.at(per_hour)[0]).argmin()]


def bound(deflection: Floats, false_alarm_probability: float) -> Floats:
    """The chance to detect a signal that is completely known: Phi(d - Phi^-1(1 - Q0)) (Helstrom 1968)."""
    normal = NormalDist()
    level = normal.inv_cdf(1 - min(max(false_alarm_probability, 1e-15), 1 - 1e-15))
    return np.array([normal.cdf(d - level) for d in deflection])


def bound_at(deflection: Floats, per_hour: float) -> Floats:
    """The bound with one decision in each window of a hit."""
    return bound(deflection, per_hour * 2 * HIT_S / 3600)


def measure(bank: Bank, burial: Burial) -> Curve:
    """False alarms are counted on the noise alone, so a signal's later phases are none."""
    thresholds = bank.rest + (bank.parameters.threshold - bank.rest) * _LEVELS
    rate_hz, last = burial.noise.rate_hz, len(burial.usable) - 1
    noise, buried = (as_block(samples, bank.components) for samples in (burial.noise.samples, burial.buried))
    bank.reset(0, burial.noise.seed_id, 0)
    seconds = (np.clip(onsets // rate_hz, 0, last).astype(int) for onsets in bank.sweep(noise, thresholds))
    false_alarms = np.array([burial.usable[second].sum() for second in seconds], float)
    errors_s = _errors(bank.sweep(buried, thresholds), burial.onsets) / rate_hz
    errors_s[np.abs(errors_s) > HIT_S] = np.nan
    bank.reset(0, burial.noise.seed_id, 0)
    timed, before = np.ascontiguousarray(noise[None, ..., :200_000]), time.process_time()
    bank.feed(np.zeros(1, np.int64), timed)
    cpu_s, hours = time.process_time() - before, float(burial.usable.sum()) / 3600
    return Curve(thresholds, false_alarms, hours, errors_s, burial.snr_db, burial.deflection, cpu_s, timed.shape[-1])


def as_block(samples: Samples, components: int) -> Samples:
    return samples[0] if components == 1 else np.pad(samples, ((0, 3 - len(samples)), (0, 0)))


def _errors(sweep: Iterable[NDArray[np.int64]], truth: NDArray[np.int64]) -> Floats:
    """For each threshold and signal, the offset of the nearest trigger in samples."""
    lines = []
    for onsets in sweep:
        times = np.concatenate([[-np.inf], np.sort(onsets), [np.inf]])
        after = np.searchsorted(times, truth)
        early, late = times[after - 1] - truth, times[after] - truth
        lines.append(np.where(-early < late, early, late))
    return np.array(lines)
