"""The classifiers `sonogram` (Joswig 1993) and `sonogram-binary` (Joswig 1990).

Each keeps a few patterns of each class and names the class whose patterns fit best. Patterns of the class `noise`
compete like any other, and so veto a trigger.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.base import Parts, verdict_from
from sonoquake.classifiers.measuring import LikenessClassifier, check_ranges, measured
from sonoquake.classifiers.sonogram.adaptive import AdaptivePatterns
from sonoquake.classifiers.sonogram.binary import BinaryPatterns
from sonoquake.classifiers.sonogram.patterns import LEAD, Matches, Parameters, Patterns, grade
from sonoquake.classifiers.sonogram.scale import scaled
from sonoquake.classifiers.sonogram.selection import choose
from sonoquake.parameters import parse_parameters
from sonoquake.signal.sonogram import Sonogram, Spectrogram, sonogram, spectrogram
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE, UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Example, Place, Window

SIGNIFICANT = 5.0
"""The `strength` that stationary noise does not reach."""

_VERSION = 1
_MOST_COLUMNS = 1000
_JUDGES = 250  # examples of a class that the choice of patterns looks at
_CANDIDATES = 100  # of those, the clearest
_RANGES = {
    "length_s": (0, 3600),
    "window_s": (0, 600),
    "hop_s": (0, 600),
    "low_hz": (0, 1e4),
    "bands": (0, 32),
    "noise_s": (1, 3600),
    "search_s": (0, 60),
    "threshold": (-1, 1),
    "patterns_per_class": (1, _CANDIDATES),
    "redundant": (0, 1),
    "depth_db": (3, 90),
    "averaged": (1, _CANDIDATES),
    "softness": (0.005, 1),
}


def strength(image: Sonogram) -> float:
    """The steps above the noise that the darkest cells reach."""
    return float(np.sort(image.whitened(), axis=None)[-6:].mean())


class PatternClassifier(LikenessClassifier):
    parameters: Parameters
    form: ClassVar[type[Patterns]]
    presets: ClassVar[dict[str, Parameters]]

    def __init__(self, parameters: Parameters, patterns: Patterns, labels: Sequence[str], sources: Sequence[str]):
        """`labels` and `sources` give each pattern's class, and the event and channel that it came from."""
        self.parameters, self.patterns = parameters, patterns
        self.labels, self.sources = tuple(labels), tuple(sources)
        self.classes = tuple(sorted(set(labels)))
        self._members = np.array([[label == name for label in labels] for name in self.classes])
        reach_s = parameters.shifts * parameters.hop_s + parameters.window_s / 2
        self.before_s = max(parameters.noise_s, LEAD * parameters.hop_s + reach_s) + 0.1
        self.after_s = (parameters.columns - LEAD - 1) * parameters.hop_s + reach_s + 0.1

    @classmethod
    def fit(cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int) -> Self:
        given = parse_parameters(cls.name, cls.presets, parameters)
        check_ranges(cls.name, given, _RANGES)
        random = np.random.default_rng(seed)
        classes = sorted({example.label for example in examples})
        sample = []
        for label in classes:
            own = [example for example in examples if example.label == label]
            sample += [own[index] for index in np.sort(random.permutation(len(own))[:_JUDGES])]
        recipe = scaled(given, sample)
        if recipe.length_s + recipe.noise_s + 2 * recipe.search_s > _MOST_COLUMNS * recipe.hop_s:
            raise InputError(f"The parameter hop_s of {cls.name} is too small: it makes over {_MOST_COLUMNS} columns.")
        sample, spectra = measured(sample, lambda window, onset: _spectrum(recipe, window, onset))
        images = [sonogram(spectrum) for spectrum in spectra]
        truth = np.array([classes.index(example.label) for example in sample])

        clearest = np.argsort([-strength(image) for image in images], kind="stable")
        groups = [np.sort(clearest[truth[clearest] == owner][:_CANDIDATES]) for owner in range(len(classes))]
        centre = slice(recipe.shifts, recipe.shifts + recipe.columns)
        centred = [replace(spectrum, power=spectrum.power[:, centre].copy()) for spectrum in spectra]
        candidates = cls.form.joined([cls.form.learn([centred[index] for index in group], recipe) for group in groups])
        origins = np.concatenate(groups)

        fits = np.stack([candidates.match(*data).fit for data in zip(spectra, images, strict=True)])
        events = np.array([example.event_id for example in sample])
        fits[events[:, None] == events[origins]] = -1
        kept = choose(
            fits,
            truth,
            truth[origins],
            candidates.similarity,
            most=recipe.patterns_per_class,
            redundant=recipe.redundant,
            softness=recipe.softness,
        )
        models = [sample[index] for index in origins[kept]]
        sources = [f"{example.event_id} {example.window.seed_id}" for example in models]
        return cls(recipe, candidates.take(kept), [example.label for example in models], sources)

    def classify(self, window: Window, onset: float, place: Place | None = None) -> Verdict:
        spectrum = _spectrum(self.parameters, window, onset)
        image = sonogram(spectrum)
        return self.judge(self.patterns.match(spectrum, image), strength(image), self.parameters.shifts)

    def judge(self, matches: Matches, signal: float, shifts: int = 0) -> Verdict:
        """The verdict on data of strength `signal`, whose onset is where a pattern that starts at `shifts` has it."""
        recipe = self.parameters
        by_class = np.where(self._members, matches.fit, -1.0)
        class_fits = by_class.max(axis=1)
        scores = (np.exp((by_class - 1) / recipe.softness) * self._members).sum(axis=1)
        quiet = signal < SIGNIFICANT and class_fits.max() < recipe.threshold and NOISE in self.classes
        if quiet:  # stationary noise has no pattern
            scores[self.classes.index(NOISE)] += 10 * scores.sum()
        order = np.argsort(-scores, kind="stable")
        best = int(by_class[order[0]].argmax()) if class_fits[order[0]] > -1 else int(self._members[order[0]].argmax())
        fit, cover = float(matches.fit[best]), float(matches.cover[best])
        evidence: dict[str, Any] = {
            "pattern": best,
            "source": self.sources[best],
            "fit": round(fit, 3),
            "cover": round(cover, 3),
            "grade": grade(fit, cover, recipe.threshold),
            "shift_s": round((int(matches.start[best]) - shifts) * recipe.hop_s, 3),
            "fits": {label: round(value, 3) for label, value in zip(self.classes, class_fits.tolist(), strict=True)},
        }
        if evidence["grade"] == "POSSIBLE" and len(order) > 1 and class_fits[order[1]] >= recipe.threshold:
            evidence["second"] = self.classes[order[1]]
        novelty = 1 - (max(fit, 1 - recipe.threshold) if quiet else fit)
        verdict = verdict_from(self.classes, scores, weight=max(signal, 0.1), novelty=novelty, evidence=evidence)
        if evidence["grade"] or quiet:
            return self._alone(verdict, 1 - novelty)
        if signal >= SIGNIFICANT:
            evidence["warning"] = "significant signal energy of unknown type"
        return replace(verdict, label=UNKNOWN)

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        fits = [verdict.probability if verdict.novelty is None else 1 - verdict.novelty for verdict in verdicts]
        return self._alone(super().combine(verdicts), max(fits))

    def _alone(self, verdict: Verdict, fit: float) -> Verdict:
        """A single class has no rival to be weighed against, so the best fit stands in for its probability."""
        return verdict if len(self.classes) > 1 else replace(verdict, probability=min(max(fit, 0.0), 0.99))

    def parts(self) -> Parts:
        description = {
            "version": _VERSION,
            "parameters": asdict(self.parameters),
            "labels": list(self.labels),
            "sources": list(self.sources),
        }
        return description, self.patterns.arrays()

    @classmethod
    def from_parts(cls, description: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        recipe, patterns = Parameters(**description["parameters"]), cls.form.from_arrays(arrays)
        labels, sources = description["labels"], description["sources"]
        if description["version"] > _VERSION:
            raise ValueError("its patterns are from a later release")
        if len(sources) != len(labels) or not patterns.has_shape(len(labels), recipe.bands, recipe.columns):
            raise ValueError("its patterns do not agree with their description")
        return cls(recipe, patterns, labels, sources)


def _spectrum(recipe: Parameters, window: Window, onset: float) -> Spectrogram:
    return spectrogram(window, onset, recipe.grid, recipe.span(recipe.shifts), recipe.noise_s)


class SonogramClassifier(PatternClassifier):
    name = "sonogram"
    form = AdaptivePatterns
    presets: ClassVar = {
        "default": Parameters(),
        "paper": Parameters(window_s=2.56, hop_s=1.25, low_hz=0.4, bands=11, horizontals=False, patterns_per_class=1),
    }


class BinarySonogramClassifier(PatternClassifier):
    name = "sonogram-binary"
    form = BinaryPatterns
    presets: ClassVar = {
        "default": Parameters(threshold=0.5, redundant=0.9),
        "paper": Parameters(
            window_s=2.56,
            hop_s=1.25,
            low_hz=0.3,
            bands=13,
            horizontals=False,
            threshold=0.5,
            patterns_per_class=1,
            redundant=0.7,
        ),
    }
