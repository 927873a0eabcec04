"""The classifiers `som` and `art`: clusters that form without labels, and then take those of their members.

Dowla and others, Seismic event classification system (patent), step 5: the probability of a class in a cluster is its
count over the cluster's size. By default the clusters that fit nearly as well have a say too.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.base import Parts, verdict_from
from sonoquake.classifiers.maps.kohonen import map_shape, organise
from sonoquake.classifiers.maps.resonance import highest_vigilance, settle
from sonoquake.classifiers.maps.signature import Recipe, Vectors
from sonoquake.classifiers.measuring import LikenessClassifier, check_ranges, measured
from sonoquake.classifiers.sonogram import patterns
from sonoquake.classifiers.sonogram.scale import scaled
from sonoquake.parameters import parse_parameters
from sonoquake.signal.sonogram import Grid
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Example, Place, Window

_VERSION = 1
_MOST_SHOWN = 1500  # vectors on which the clusters of `art` form; all are counted
_PATENT_GRID = Grid(window_s=3.0, hop_s=1.5, low_hz=1 / 6, bands=54, octaves=0)
_RANGES = {
    "length_s": (0, 900),
    "noise_s": (1, 900),
    "rows": (0, 40),
    "columns": (0, 40),
    "neighbourhood": (0, 40),
    "rate": (0.001, 1),
    "vigilance": (0, 1),
    "threshold": (0, 1),
    "softness": (0, 1),
}


@dataclass(frozen=True)
class Parameters:
    """A 0 for `length_s`, `rows`, `columns` or `vigilance` leaves the choice to the examples."""

    length_s: float = 0.0
    noise_s: float = 15.0
    binary: bool = False
    """The patent's binary spectrogram and 2-D transform."""
    rows: int = 0
    columns: int = 0
    neighbourhood: float = 3.0
    rate: float = 0.3
    vigilance: float = 0.0
    threshold: float = 0.9
    """An event whose similarity to every cluster is below it is `unknown`."""
    softness: float = 0.005
    """The lead in similarity that gives one cluster e times the say of another. With 0 the nearest alone decides."""


PRESETS = {
    "default": Parameters(),
    "paper": Parameters(length_s=350, noise_s=50, binary=True, rows=1, columns=7, threshold=0.8, softness=0),
}


def recipe_for(examples: Sequence[Example], parameters: Parameters = PRESETS["default"], share: float = 0.5) -> Recipe:
    """Frames and bands that suit these examples, and a length that holds `share` of each class."""
    scale = scaled(patterns.Parameters(length_s=parameters.length_s), examples, share)
    grid = _PATENT_GRID if parameters.binary else scale.grid
    return Recipe(grid, scale.length_s, parameters.noise_s, parameters.binary)


@dataclass(eq=False)
class ClusterClassifier(LikenessClassifier):
    parameters: Parameters
    recipe: Recipe
    classes: tuple[str, ...]
    templates: Vectors
    counts: NDArray[np.int64]
    """[cluster, class]: the examples that each cluster won."""
    presets: ClassVar[dict[str, Parameters]] = PRESETS

    def __post_init__(self) -> None:
        self.before_s, self.after_s = self.recipe.before_s, self.recipe.after_s
        self._occupied = self.counts.any(axis=1)
        # Where clusters share the say, each class has the same in all, so that priors can be set afterwards.
        say = self.counts / self.counts.sum(axis=0)
        self._shares = say / np.sqrt(np.maximum(say.sum(axis=1, keepdims=True), 1e-12))

    @classmethod
    @abstractmethod
    def cluster(cls, vectors: Vectors, parameters: Parameters, seed: int) -> tuple[Vectors, Parameters]:
        """The templates, and the parameters with the choices that were made."""

    @abstractmethod
    def describe(self, winner: int) -> dict[str, Any]:
        """The evidence that names a cluster."""

    @classmethod
    def fit(cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int) -> Self:
        given = parse_parameters(cls.name, cls.presets, parameters)
        check_ranges(cls.name, given, _RANGES)
        recipe = recipe_for(examples, given)
        kept, signatures = measured(examples, recipe.signature)
        vectors = np.stack([vector for vector, _ in signatures])
        templates, chosen = cls.cluster(vectors, given, seed)
        classes, truth = np.unique([example.label for example in kept], return_inverse=True)
        counts = np.zeros((len(templates), len(classes)), np.int64)
        np.add.at(counts, ((vectors @ templates.T).argmax(axis=1), truth), 1)
        return cls(chosen, recipe, tuple(classes.tolist()), templates, counts)

    def classify(self, window: Window, onset: float, place: Place | None = None) -> Verdict:
        vector, weight = self.recipe.signature(window, onset)
        similarities = np.where(self._occupied, self.templates @ vector, -1.0).astype(np.float64)
        winner = int(similarities.argmax())
        best, softness = float(similarities[winner]), self.parameters.softness
        scores = np.exp((similarities - best) / softness) @ self._shares if softness else self.counts[winner]
        evidence = self.describe(winner) | {"similarity": round(best, 4), "members": int(self.counts[winner].sum())}
        verdict = verdict_from(self.classes, scores, weight=weight, novelty=1 - best, evidence=evidence)
        return verdict if best >= self.parameters.threshold else replace(verdict, label=UNKNOWN)

    def parts(self) -> Parts:
        description = {
            "version": _VERSION,
            "parameters": asdict(self.parameters),
            "recipe": asdict(self.recipe),
            "classes": list(self.classes),
        }
        return description, {"templates": self.templates, "counts": self.counts}

    @classmethod
    def from_parts(cls, description: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        if description["version"] > _VERSION:
            raise ValueError("its clusters are from a later release")
        recipe = Recipe(**{**description["recipe"], "grid": Grid(**description["recipe"]["grid"])})
        classes, templates, counts = tuple(description["classes"]), arrays["templates"], arrays["counts"]
        if counts.shape != (len(templates), len(classes)) or templates.shape[1:] != (recipe.size,):
            raise ValueError("its clusters do not agree with their description")
        return cls(Parameters(**description["parameters"]), recipe, classes, templates, counts)


class SomClassifier(ClusterClassifier):
    name = "som"

    @classmethod
    def cluster(cls, vectors: Vectors, parameters: Parameters, seed: int) -> tuple[Vectors, Parameters]:
        rows, columns = map_shape(len(vectors))
        chosen = replace(parameters, rows=parameters.rows or rows, columns=parameters.columns or columns)
        return organise(vectors, (chosen.rows, chosen.columns), chosen.neighbourhood, chosen.rate, seed), chosen

    def describe(self, winner: int) -> dict[str, Any]:
        return {"node": list(divmod(winner, self.parameters.columns))}


class ArtClassifier(ClusterClassifier):
    name = "art"
    presets: ClassVar = PRESETS | {"paper": replace(PRESETS["paper"], vigilance=0.9)}

    @classmethod
    def cluster(cls, vectors: Vectors, parameters: Parameters, seed: int) -> tuple[Vectors, Parameters]:
        shown = vectors[np.random.default_rng(seed).permutation(len(vectors))[:_MOST_SHOWN]]
        most = 8 * math.sqrt(len(shown))
        vigilance = parameters.vigilance or highest_vigilance(lambda value: len(settle(shown, value, 0)) <= most)
        return settle(shown, vigilance), replace(parameters, vigilance=vigilance)

    def describe(self, winner: int) -> dict[str, Any]:
        return {"cluster": winner}
