"""A false-alarm budget: each row finds its threshold from its own noise, whatever the detector.

Counting the detector's own triggers would take days, and would take a swarm for noise. Instead:

1. The spectrum of the quietest quarter of the data is kept, which events hardly touch. When its shape changes, a twin
   of the detector runs over hours of Gaussian noise with that spectrum, which gives the threshold of the budget.
2. Real noise also has bursts. The twin follows the data at three thresholds, and counts lone triggers. Bursts grow
   rare with size much faster than earthquakes do, so an excess of the weakest triggers is noise, and raises the
   threshold. A swarm adds about as many at each level, and cancels out.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors.base import Rows, Trigger
from sonoquake.signal.filters import Floats
from sonoquake.signal.noise import gaussian_noise, quiet_spectrum
from sonoquake_schemas.waveforms import Samples

if TYPE_CHECKING:
    from sonoquake.detectors.bank import Bank

EPOCH_S = 120.0
"""The threshold is renewed this often, at a phase that differs between sensors so that the work is spread."""
_SPECTRA = 8
_RENEW_EPOCHS = 60
_CHANGE_DB = 2.0
_SIMULATED_S = 7200.0
_SLOTS = 6
_BURST_EPOCHS = 120
_LEVELS = 3
_ANCHOR_PER_H = 2.0
_FALL = 0.35
"""At most this share of noise bursts is left after one step up. A step is what takes 99% off Gaussian noise."""
_EVENT_RATIO = 1.4
"""Among earthquakes, one step holds at most this many times as many as the next."""

# A row's habit. Thresholds are kept as their excess over the detector's level at rest.
_GAUSSIAN, _ANCHOR, _STEP, _WEAK, _MIDDLE, _HOURS = range(6)


class Budget:
    def __init__(self, bank: Bank, per_day: float) -> None:
        self._bank, self._per_h = bank, per_day / 24
        self._twin = type(bank)(bank.rate_hz, bank.given, replace(bank.context, false_alarms_per_day=None))
        self._twin.is_twin = True
        self._epoch = max(round(EPOCH_S * bank.rate_hz), 1024)
        self._piece = self._epoch // 96 * 2
        self._seed_ids: dict[int, str] = {}
        bank.keep("budget phase", dtype=np.int64)
        bank.keep("budget samples", bank.components, self._epoch, dtype=np.float32)
        bank.keep("budget spectra", _SPECTRA + 1, bank.components, self._piece // 2 + 1)
        bank.keep("budget habit", 6)
        bank.keep("budget ages", 3, dtype=np.int64)  # epochs seen, epochs since the simulation, the last slot's level

    def reset(self, row: int, seed_id: str, first: int) -> None:
        self._seed_ids[row] = seed_id
        self._bank.memory["budget phase"][row] = zlib.crc32(seed_id.encode()) % self._epoch
        for shadow in self._shadows(row):
            self._twin.reset(shadow, seed_id, first)

    def feed(self, rows: Rows, block: Samples, run: Callable[[Rows, Samples], list[Trigger]]) -> list[Trigger]:
        """`run` the block, cut at each row's epochs."""
        memory, length = self._bank.memory, block.shape[-1]
        places = (memory["count"][rows] + memory["budget phase"][rows]) % self._epoch
        within, triggers = places + length < self._epoch, []
        if within.any():
            part = block[within]
            for row, place, samples in zip(rows[within].tolist(), places[within].tolist(), part, strict=True):
                memory["budget samples"][row, :, place : place + length] = samples
            triggers += run(rows[within], part)
        for index in np.flatnonzero(~within):
            start, place = 0, places[index]
            while start < length:
                part = np.ascontiguousarray(block[index : index + 1, ..., start : start + self._epoch - place])
                memory["budget samples"][rows[index], :, place : place + part.shape[-1]] = part[0]
                triggers += run(rows[index : index + 1], part)
                if place + part.shape[-1] == self._epoch:
                    self._renew(int(rows[index]))
                start, place = start + part.shape[-1], 0
        return triggers

    def state(self, row: int) -> dict[str, NDArray[Any]]:
        shadows = enumerate(self._shadows(row))
        return {f"twin {k} {name}": array for k, shadow in shadows for name, array in self._twin.state(shadow).items()}

    def restore(self, row: int, state: Mapping[str, NDArray[Any]]) -> None:
        for k, shadow in enumerate(self._shadows(row)):
            own = {name.removeprefix(f"twin {k} "): a for name, a in state.items() if name.startswith(f"twin {k} ")}
            self._twin.restore(shadow, own)

    def habit(self, row: int) -> dict[str, Any] | None:
        learned = self._bank.memory["budget habit"][row]
        if not learned[_GAUSSIAN]:
            return None
        threshold = float(self._bank.memory["threshold"][row])
        return {"version": 1, "for": self._purpose(), "threshold": threshold, "learned": learned.tolist()}

    def adopt(self, row: int, habit: Any) -> None:
        """A habit of another detector, rate or budget is ignored."""
        if isinstance(habit, dict) and habit.get("version") == 1 and habit.get("for") == self._purpose():
            self._bank.memory["budget habit"][row] = habit["learned"]
            self._set_threshold(row)

    def _purpose(self) -> str:
        bank = self._bank
        return f"{bank.name} {bank.rate_hz:g} {self._per_h:g} {zlib.crc32(repr(bank.parameters).encode()):x}"

    def _shadows(self, row: int) -> list[int]:
        """The twin's rows that follow a row. Its row 0 is for simulations."""
        return [1 + _LEVELS * row + level for level in range(_LEVELS * self._bank.grows_with_size)]

    def _renew(self, row: int) -> None:
        memory = self._bank.memory
        samples = memory["budget samples"][row, :, -min(self._epoch, memory["count"][row] - memory["first"][row]) :]
        habit, ages, spectra = (memory[f"budget {name}"][row] for name in ("habit", "ages", "spectra"))
        if self._bank.grows_with_size:
            self._count_bursts(row, samples)
        if samples.shape[1] < 8 * self._piece:
            return
        newest = quiet_spectrum(np.diff(samples), self._piece, 0.25)
        if not newest[0].any():
            return
        spectra[ages[0] % _SPECTRA] = newest / np.exp(np.log(newest[0]).mean())
        ages[:2] += 1
        spectrum, simulated = np.median(spectra[: min(ages[0], _SPECTRA)], axis=0), spectra[_SPECTRA]
        settled = ages[0] >= _SPECTRA
        due = ages[0] == _SPECTRA or ages[1] >= _RENEW_EPOCHS or (settled and _differ(spectrum, simulated))
        if due or not habit[_GAUSSIAN]:
            simulated[:], ages[1] = spectrum, 0
            habit[:_WEAK] = self._simulate(row, spectrum)
        self._set_threshold(row)

    def _simulate(self, row: int, spectrum: Floats) -> Floats:
        """The excess for the budget and for the anchor in Gaussian noise, and the ratio of one step."""
        bank, twin = self._bank, self._twin
        length = round(np.clip(_SIMULATED_S * bank.rate_hz / 2**17, 4, 16)) * 2**17
        # The same draw serves for a while, so that the threshold moves with the spectrum and not by chance.
        draw = int(bank.memory["count"][row]) // (_RENEW_EPOCHS * self._epoch) % 2**32
        random = np.random.default_rng([draw, int(bank.memory["budget phase"][row])])
        noise = np.stack([gaussian_noise(part, length, random) for part in spectrum])
        levels = (bank.parameters.threshold - bank.rest) * np.geomspace(4, 1 / 16, 73)
        twin.reset(0, self._seed_ids[row], 0)
        found = twin.sweep(noise if bank.components > 1 else noise[0], bank.rest + levels)
        hours, counts = length / bank.rate_hz / 3600, []
        for onsets in found:
            counts.append(len(onsets))
            if len(onsets) > hours * max(100, 2 * self._per_h) or len(onsets) < max(counts) / 2 - 10:
                break
        excess = _inverse_of_rate(levels[: len(counts)], np.array(counts), hours)
        anchor = excess(_ANCHOR_PER_H)
        return np.array([excess(self._per_h), anchor, np.clip(anchor / excess(100 * _ANCHOR_PER_H), 1.1, 2.0)])

    def _count_bursts(self, row: int, samples: Samples) -> None:
        """Give each slot the number of levels that it passed. One beside a strong slot may be part of its event."""
        bank, twin, shadows = self._bank, self._twin, np.array(self._shadows(row))
        habit, ages = bank.memory["budget habit"][row], bank.memory["budget ages"][row]
        if habit[_ANCHOR]:
            twin.memory["threshold"][shadows] = bank.rest + habit[_ANCHOR] * habit[_STEP] ** np.arange(_LEVELS)
        block = np.stack([samples if bank.components > 1 else samples[0]] * _LEVELS)
        slots, end = np.zeros(_SLOTS, np.int64), bank.memory["count"][row]
        for trigger in twin.feed(shadows, block):
            slot = max(_SLOTS - 1 - (end - trigger.declared) * _SLOTS // self._epoch, 0)
            slots[slot] = max(slots[slot], 1 + trigger.row - shadows[0])
        if habit[_ANCHOR] and samples.shape[1] == self._epoch:
            around = np.maximum(np.append(ages[2], slots[:-1]), np.append(slots[1:], 0))
            lone = slots[around < _LEVELS]
            hours = np.sum(lone < _LEVELS) * self._epoch / _SLOTS / bank.rate_hz / 3600
            habit[_WEAK:] = habit[_WEAK:] * (1 - 1 / _BURST_EPOCHS) + [np.sum(lone == 1), np.sum(lone == 2), hours]
        ages[2] = slots[-1]

    def _set_threshold(self, row: int) -> None:
        excess, anchor, step, weak, middle, hours = self._bank.memory["budget habit"][row]
        surplus = weak - _EVENT_RATIO * middle
        belief = min(surplus / math.sqrt(weak + _EVENT_RATIO**2 * middle + 1) - 2, 1.0)
        if belief > 0:
            fall = min(_FALL, (middle + 1) / weak)
            per_h = surplus / ((1 - fall) * (1 - _EVENT_RATIO * fall) * hours)
            if per_h > 3 * _ANCHOR_PER_H:
                bursty = anchor * step ** (math.log(self._per_h / per_h) / math.log(fall))
                excess *= max(bursty / excess, 1.0) ** belief
        self._bank.memory["threshold"][row] = self._bank.rest + excess


def _differ(one: Floats, two: Floats) -> bool:
    live = (one > 0) & (two > 0)
    return bool(((one > 0) != (two > 0)).any() or np.std(10 * np.log10(one[live] / two[live])) > _CHANGE_DB)


def _inverse_of_rate(levels: Floats, counts: NDArray[np.int64], hours: float) -> Callable[[float], float]:
    """From the triggers at falling levels: the level for a rate per hour. The tail is taken as exponential."""
    counts = np.maximum.accumulate(counts)
    used = counts >= 2
    if len(np.unique(counts[used])) < 2:
        return lambda per_h: float(levels[max(int(np.argmax(used)) - 1, 0)] if used.any() else levels[-1])
    levels, counts = levels[used], counts[used]

    def level_for(per_h: float) -> float:
        wanted = per_h * hours
        if wanted > 30:
            return float(np.interp(np.log(wanted), np.log(counts), levels))
        tail = slice(max(np.searchsorted(counts, 100), np.argmax(counts > counts[0]) + 1))
        slope, intercept = np.polyfit(levels[tail], np.log(counts[tail]), 1, w=counts[tail] ** 0.25)
        return float(np.clip((np.log(wanted) - intercept) / min(slope, -1e-9), levels[-1], 4 * levels[0]))

    return level_for
