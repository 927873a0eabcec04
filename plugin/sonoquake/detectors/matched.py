"""The matched filter: noise-whitened correlation with known waveforms (Berger and Sax 1981, section 1.3).

Each sensor is correlated with its own templates, on all the components that both have, by overlap-save FFT
convolution. A trigger is the best match within one template length. It carries the template's class and place, and a
magnitude from the ratio of amplitudes. A template of the class `noise` takes the matches that are its own, silently.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors import templates
from sonoquake.detectors.bank import Bank
from sonoquake.detectors.base import Rows, Trigger
from sonoquake.detectors.templates import Correlator, Geometry, inheritance, templates_for
from sonoquake.signal.filters import Floats
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE
from sonoquake_schemas.waveforms import Example, Samples

log = logging.getLogger(__name__)


class Matched(Bank):
    name = "matched"
    PRESETS: ClassVar = templates.PRESETS
    MAY_BE_ZERO = ("before_s",)

    def prepare(self) -> None:
        if not self.context.templates:
            raise InputError("The detector matched needs templates: name a labels table with --templates.")
        p = self.parameters
        self.require(p.before_s < p.length_s, "before_s must be below length_s")
        g = self.geometry = Geometry(p, self.rate_hz)
        self.components = max(len(example.window.channels) for example in self.context.templates)
        self.warmup_s = g.before / self.rate_hz
        self.latency_s = (g.size + g.length) / self.rate_hz
        self.memory_s = 2 * g.noise / self.rate_hz + 4 * self.latency_s
        self._renew = max(g.noise // g.step, 1)
        self._cuts: dict[str, tuple[list[Example], Floats]] = {}
        self._seed_ids: dict[int, str] = {}
        self._correlators: dict[int, Correlator] = {}
        self.keep("last", self.components)
        self.keep("steps", self.components, g.noise + g.step, dtype=np.float32)
        self.keep("whitening", self.components, g.size // 2 + 1)
        self.keep("best", 5)  # the pending match: deviations, start, template, correlation, amplitude

    def reset(self, row: int, seed_id: str, first: int) -> None:
        super().reset(row, seed_id, first)
        self._seed_ids[row] = seed_id
        self._correlators.pop(row, None)
        if seed_id not in self._cuts:
            examples = templates_for(seed_id, self.context.templates)
            self._cuts[seed_id] = examples, np.array([self.geometry.cut(example) for example in examples])
            if not examples and not self.is_twin:
                log.warning("%s: it has no template, so the detector matched makes no picks.", seed_id)

    def restore(self, row: int, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(row, state)
        self._correlators.pop(row, None)

    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        block = block.reshape(len(rows), self.components, -1)
        return [t for row, samples in zip(rows.tolist(), block, strict=True) for t in self._follow(row, samples)]

    def finish(self, row: int) -> list[Trigger]:
        g, count = self.geometry, int(self.memory["count"][row])
        if not self._cuts[self._seed_ids[row]][0]:
            return []
        self.memory["steps"][row, :, g.noise + count % g.step :] = 0
        triggers = list(self._correlate(row, count // g.step * g.step + g.step, count))
        return triggers + list(self._release(row, count))

    def sweep(self, samples: Samples, thresholds: Floats) -> Iterator[Rows]:
        self.reset(0, self._seed_ids[0], 0)
        self.memory["threshold"][0] = max(np.min(thresholds), 2.0)
        found = self._in_pieces(np.zeros(1, np.int64), samples[None]) + self.finish(0)
        onsets, strengths = np.array([t.onset for t in found], np.int64), np.array([t.strength for t in found])
        return (onsets[strengths >= threshold] for threshold in thresholds)

    def _follow(self, row: int, samples: Samples) -> Iterator[Trigger]:
        """memory["steps"] holds the noise window up to the last multiple of `step`, then what has come since."""
        if not self._cuts[self._seed_ids[row]][0]:
            return
        g, memory = self.geometry, self.memory
        count, kept = int(memory["count"][row]), memory["steps"][row]
        before = samples[:, :1] if count == memory["first"][row] else memory["last"][row, :, None].astype(np.float32)
        steps = np.diff(samples, prepend=before)
        memory["last"][row] = samples[:, -1]
        while steps.shape[1]:
            filled = count % g.step
            part, steps = steps[:, : g.step - filled], steps[:, g.step - filled :]
            kept[:, g.noise + filled : g.noise + filled + part.shape[1]] = part
            count += part.shape[1]
            if count % g.step == 0:
                yield from self._correlate(row, count, count)
                kept[:, : g.noise] = kept[:, g.step :]

    def _correlate(self, row: int, end: int, declared: int) -> Iterator[Trigger]:
        """The segment that ends at `end`."""
        g, memory = self.geometry, self.memory
        kept, seen = memory["steps"][row], end - int(memory["first"][row])
        if seen < g.length:
            return
        if seen < g.noise + g.step or (end // g.step % self._renew == 0 and end == declared):
            memory["whitening"][row] = g.whitening(kept[:, -min(max(seen, 2 * g.reach), g.noise) :])
            self._correlators.pop(row, None)
        if row not in self._correlators:
            self._correlators[row] = Correlator(g, self._cuts[self._seed_ids[row]][1], memory["whitening"][row])
        scores, white = self._correlators[row](kept[:, -g.size :])
        highest, best, first = scores.max(axis=0), memory["best"][row], end - g.size + g.reach
        peaks = (highest >= memory["threshold"][row]) & (np.diff(highest, append=0) <= 0)
        for lag in np.flatnonzero(peaks & (np.diff(highest, prepend=0) > 0)).tolist():
            if first + lag - best[1] > g.length:
                yield from self._release(row, declared)
            if highest[lag] > best[0] and memory["first"][row] <= first + lag + g.before < declared:
                k = int(scores[:, lag].argmax())
                best[:] = highest[lag], first + lag, k, *self._correlators[row].compare(white, k, lag)
        if first + g.step - best[1] > g.length:
            yield from self._release(row, declared)

    def _release(self, row: int, declared: int) -> Iterator[Trigger]:
        strength, start, number, correlation, amplitude = self.memory["best"][row].tolist()
        self.memory["best"][row] = 0
        if strength and (example := self._cuts[self._seed_ids[row]][0][int(number)]).label != NOISE:
            onset = int(start) + self.geometry.before
            yield Trigger(row, onset, declared, strength, None, *inheritance(example, correlation, amplitude))
