"""The detectors `sonogram` (Joswig 1993) and `sonogram-binary` (Joswig 1990), which need no trigger before them.

Every pattern is laid on every column of the running sonogram. A fit that is the highest of its neighbourhood in time
is a detection, unless its pattern is one of noise. Strong energy that fits no pattern is reported as unknown.
The patterns are the model's, or else are made from the templates, or else from made-up events.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sonoquake.classifiers.measuring import member_of
from sonoquake.classifiers.sonogram.classifier import (
    SIGNIFICANT,
    BinarySonogramClassifier,
    PatternClassifier,
    SonogramClassifier,
    strength,
)
from sonoquake.classifiers.sonogram.generic import generic_examples
from sonoquake.classifiers.sonogram.patterns import LEAD
from sonoquake.detectors.bank import Bank
from sonoquake.detectors.base import RateTooLow, Rows, Trigger
from sonoquake.learning.onsets import find_onset
from sonoquake.signal.sonogram import Power, Sonogram, Spectrogram, band_power, sonogram
from sonoquake_schemas.records import NOISE, UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Samples

_QUIET = 48  # columns before a pattern that give the noise
_FEWEST_QUIET = 6
_FEWEST_SEEN = 4  # columns from the onset on, which must be recorded and show some energy


@dataclass(frozen=True)
class Parameters:
    threshold: float = 0.6
    """The lowest fit."""
    apart_s: float = 0.0
    """Of two fits closer than this, only the better counts. With 0 it is a quarter of the patterns' length."""
    unknown_db: float = 30.0
    """Energy that rises this far over the noise is a detection even if no pattern fits."""


class PatternDetector(Bank):
    kind: ClassVar[type[PatternClassifier]]
    MAY_BE_ZERO = ("apart_s",)
    lowest_rate_hz = 10.0

    def prepare(self) -> None:
        self.require(self.parameters.threshold <= 1, "threshold must be at most 1")
        self.knowledge = self._knowledge()
        recipe = self.knowledge.parameters
        if recipe.grid.bands_at(self.rate_hz) < min(recipe.bands, 3):
            raise RateTooLow(f"the patterns of {self.name} lie above what {self.rate_hz:g} samples a second can show")
        self.grid, self.columns = recipe.grid, recipe.columns
        self.frame, self.hop = self.grid.frame(self.rate_hz), max(round(recipe.hop_s * self.rate_hz), 1)
        hop_s = self.hop / self.rate_hz
        self.apart = max(round((self.parameters.apart_s or recipe.length_s / 4) / hop_s), 2)
        # A column is judged once the fits of the columns after it are known, so its data is kept that long.
        self.width = _QUIET + self.columns + self.apart
        self.keep("samples", self.frame, dtype=np.float32)
        self.keep("power", recipe.bands, self.width)
        self.keep("fits", 2 * self.apart + 1)
        self.keep("explained", dtype=np.int64)  # strong energy is not reported again under a pattern that fitted
        self.warmup_s = (_FEWEST_QUIET + LEAD) * hop_s + recipe.window_s
        self.latency_s = (self.columns - LEAD + self.apart) * hop_s + recipe.window_s
        self.memory_s = (self.width + self.columns + self.apart + 1) * hop_s + recipe.window_s

    def _knowledge(self) -> PatternClassifier:
        model, templates = self.context.model, self.context.templates
        if model and (member := member_of(model.classifier, self.kind)):
            return member
        if templates:
            named = [
                replace(one, label=one.label or "template", onset=one.onset or find_onset(one.window))
                for one in templates
            ]
            return self.kind.fit(named, {}, 0)
        return self.kind.fit(generic_examples(min(self.rate_hz, 50.0)), {"length_s": 16}, 0)

    def reset(self, row: int, seed_id: str, first: int) -> None:
        super().reset(row, seed_id, first)
        self.memory["power"][row] = np.nan
        self.memory["explained"][row] = first

    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        triggers: list[Trigger] = []
        for row, fresh in zip(rows.tolist(), block, strict=True):
            count = int(self.memory["count"][row])
            samples = np.concatenate([self.memory["samples"][row], fresh])
            self.memory["samples"][row] = samples[-self.frame :]
            # Frames end at multiples of the hop; the first must lie wholly after the reset.
            earliest = max(count + 1, int(self.memory["first"][row]) + self.frame)
            ends = range(-(-earliest // self.hop) * self.hop, count + len(fresh) + 1, self.hop)
            if ends:
                frames = samples[np.array(ends)[:, None] - count + np.arange(self.frame)]
                # Rounded, so that the last digits do not depend on how many frames were transformed together.
                power = band_power(frames, self.rate_hz, self.grid)
                fraction, exponent = np.frexp(power)
                triggers += self._advance_columns(
                    row, np.ldexp(fraction.astype(np.float32), exponent, dtype=float), ends
                )
        return triggers

    def finish(self, row: int) -> list[Trigger]:
        count = int(self.memory["count"][row])
        missing = self.columns - LEAD + self.apart
        ends = range(count // self.hop * self.hop + self.hop, count + missing * self.hop + 1, self.hop)
        triggers = self._advance_columns(row, np.full((self.grid.bands, len(ends)), np.nan), ends)
        return [replace(trigger, declared=count) for trigger in triggers]

    def sweep(self, samples: Samples, thresholds: Power) -> list[Rows]:
        self.reset(0, "", 0)
        self.memory["threshold"][0] = min(thresholds)
        triggers = self.feed(np.zeros(1, np.int64), samples[None])
        return [
            np.array([one.onset for one in triggers if one.strength >= level or one.details["strong"]], np.int64)
            for level in thresholds
        ]

    def _advance_columns(self, row: int, fresh: Power, ends: range) -> Iterator[Trigger]:
        power = np.concatenate([self.memory["power"][row], fresh], axis=1)
        fits, threshold = self.memory["fits"][row], float(self.memory["threshold"][row])
        self.memory["power"][row] = power[:, -self.width :]
        for stop, end in enumerate(ends, self.width + 1):
            fits[:-1] = fits[1:]
            fits[-1] = self._score(power, stop)
            best = float(fits[self.apart])
            if not best or int(fits.argmax()) != self.apart:
                continue
            spectrum = self._spectrum(power, stop - self.apart)
            image = sonogram(spectrum)
            strong = self._turns_strong(image)
            if best >= threshold:
                self.memory["explained"][row] = end + (self.columns - LEAD) * self.hop
            elif not strong or end < self.memory["explained"][row]:
                continue
            verdict = self.knowledge.judge(self.knowledge.patterns.match(spectrum, image), strength(image))
            if best < threshold:
                verdict = replace(verdict, label=UNKNOWN)
            if verdict.label != NOISE:
                onset = end - (self.apart + self.columns - LEAD - 1) * self.hop - self.frame // 2
                details = {key: verdict.evidence[key] for key in ("pattern", "fit", "cover", "grade")}
                details |= {"type": verdict.label, "strong": strong}
                yield Trigger(row, onset, end, max(best, threshold), verdict=self._published(verdict), details=details)

    def _spectrum(self, power: Power, stop: int) -> Spectrogram:
        """The columns under a pattern that ends before `stop`, and the noise before them."""
        start = stop - self.columns
        quiet = power[:, start - _QUIET : start]
        return Spectrogram(power[:, start:stop].copy(), np.ascontiguousarray(quiet[:, quiet[0] > 0]))

    def _score(self, power: Power, stop: int) -> float:
        """The best fit of patterns that end before `stop`; 0 where nothing begins."""
        spectrum = self._spectrum(power, stop)
        if spectrum.quiet.shape[1] < _FEWEST_QUIET or np.isnan(spectrum.power[0, : LEAD + _FEWEST_SEEN][-1]):
            return 0.0
        image = sonogram(spectrum)
        if strength(replace(image, levels=image.levels[:, LEAD : LEAD + _FEWEST_SEEN])) < SIGNIFICANT - 1:
            return 0.0
        fit = float(self.knowledge.patterns.match(spectrum, image).fit.max())
        # Strong energy outranks the poor fits round it, which would otherwise hide it.
        return max(fit, self.parameters.threshold - 1e-6 if self._turns_strong(image) else 0.0)

    def _turns_strong(self, image: Sonogram) -> bool:
        height_db = 3 * np.sort(image.whitened()[:, : LEAD + 2], axis=0)[-2:].mean(axis=0)
        return bool(height_db[: LEAD - 1].max() < self.parameters.unknown_db <= height_db[LEAD:].min())

    def _published(self, verdict: Verdict) -> Verdict | None:
        """The calibrated verdict if the patterns are the whole model. Any other model is left to judge the trigger."""
        model = self.context.model
        return model.calibrated(verdict) if model and model.classifier is self.knowledge else None


class SonogramDetector(PatternDetector):
    name = "sonogram"
    kind = SonogramClassifier
    PRESETS: ClassVar = {"default": Parameters(), "paper": Parameters(threshold=0.4)}


class BinarySonogramDetector(PatternDetector):
    name = "sonogram-binary"
    kind = BinarySonogramClassifier
    PRESETS: ClassVar = {"default": Parameters(), "paper": Parameters(threshold=0.5)}
