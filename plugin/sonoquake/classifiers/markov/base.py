"""What the three Markov classifiers share: records, verdicts, several stations in one decision, and the stored form."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.base import Classifier, Parts, verdict_from
from sonoquake.classifiers.markov import graph
from sonoquake.classifiers.markov.discriminative import fit_weights, log_shares
from sonoquake.classifiers.markov.fitting import anchored
from sonoquake.classifiers.markov.graph import NOISE_COLUMN, Chain, Indices, State
from sonoquake.classifiers.markov.kernels import forward, shift_gains, state_residuals, viterbi
from sonoquake.classifiers.markov.observations import BEFORE_S, Recipe, Record, training_records
from sonoquake.classifiers.markov.parameters import MarkovParameters, read_parameters
from sonoquake.classifiers.markov.space import Space
from sonoquake.signal.features import FeatureParameters, Table
from sonoquake.signal.features_axes import PrincipalAxes
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.waveforms import Example, Place, Window

Arrays = dict[str, NDArray[Any]]

_VERSION = 1
_INDEPENDENT_S = 16.0  # frames are far from independent: this much signal counts as one observation
_DOUBT_EVENTS = 3.0  # with this many events a class, scores count half
_OUTLINE_SPAN = 8.0  # the outline's range, in the units of the principal axes
_LEAST_SCORE = -12.0


@dataclass(frozen=True)
class Reading:
    """How a record fits: a score for each class, the residuals of all states, and each chain's path of columns.

    The last residual of a state is its mean outline, which needs the whole event and so is no part of the emissions.
    """

    scores: Table
    residuals: Table
    paths: list[Indices]
    confidence: float


class MarkovClassifier(Classifier):
    """Each class has the same number of `chains`, whose log likelihoods are averaged.

    Their states emit the columns of `emissions`, after the noise's. `centres` has the mean of each such column.
    """

    before_s = BEFORE_S
    assumed_novelties = (0.2, 0.25, 0.3, 0.35, 0.45, 0.55, 0.7, 1.0)
    all_paths = False
    """Score a chain by the sum over its paths, and not by the best one."""

    def __init__(
        self, classes: Sequence[str], recipe: Recipe, space: Space, chains: Sequence[Chain], arrays: Arrays
    ) -> None:
        self.classes, self.recipe, self.space, self.chains = tuple(classes), recipe, space, chains
        self.arrays = arrays
        self.after_s = recipe.after_s
        self.chains_per_class = len(chains) // max(len(classes), 1)
        self._graphs = [graph.single(chain) for chain in chains]

    @classmethod
    @abstractmethod
    def learn(
        cls, classes: Mapping[str, list[Record]], recipe: Recipe, space: Space, parameters: MarkovParameters, seed: int
    ) -> tuple[list[Chain], Arrays]:
        """Fit by maximum likelihood. The chains number their columns from 1, each for itself."""

    @abstractmethod
    def emissions(self, frames: Table, quiet: Table, seed_id: str) -> Table:
        """Log densities [frame, column] of observations, given those of the noise (one row, or one for each frame)."""

    @classmethod
    def fit(cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int) -> Self:
        return cls.cross_fit(examples, parameters, seed, ())[0]

    @classmethod
    def cross_fit(
        cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int, folds: Sequence[int]
    ) -> tuple[Self, list[Verdict | None]]:
        """The classifier, and each example's verdict from one fitted without its fold; features are computed once.

        An example that is unusable, or whose fold is negative or the only one, has no verdict.
        """
        settings = read_parameters(cls.name, parameters)
        if not examples:
            raise InputError("There are no examples to learn from.")
        recipe = Recipe.suited_to(examples, settings)
        records = training_records(recipe, examples)
        whole = cls._from_records([record for record in records if record], recipe, settings, seed)
        verdicts: list[Verdict | None] = [None] * len(examples)
        for fold in sorted({fold for fold in folds if fold >= 0}):
            others = [record for record, its in zip(records, folds, strict=True) if record and its != fold]
            if not others:
                continue
            with suppress(InputError):
                partial = cls._from_records(others, recipe, settings, seed)
                for index, record in enumerate(records):
                    if record and folds[index] == fold:
                        verdicts[index] = partial.judge(record)
        return whole, verdicts

    @classmethod
    def _from_records(cls, records: list[Record], recipe: Recipe, parameters: MarkovParameters, seed: int) -> Self:
        labels, truth = np.unique([record.label for record in records], return_inverse=True)
        classes = {label: [record for record in records if record.label == label] for label in labels.tolist()}
        space = Space.fit(records, parameters.stations)
        chains, arrays = cls.learn(classes, recipe, space, parameters, seed)
        firsts = np.cumsum([0, *(chain[-1].column for chain in chains)]).tolist()
        chains = [
            [replace(s, column=s.column + first) for s in chain] for chain, first in zip(chains, firsts, strict=False)
        ]
        events = len({record.event_id for record in records}) / len(classes)
        arrays["sharpness"] = np.array([parameters.hop_s / _INDEPENDENT_S * events / (events + _DOUBT_EVENTS)])
        arrays["shift"] = np.array([parameters.shift_variance])
        classifier = cls(list(classes), recipe, space, chains, arrays)
        if parameters.discriminative and len(classes) > 1:
            readings = [classifier.read(record) for record in records]
            scores, residuals = (
                np.array([r.scores for r in readings]),
                np.array([r.residuals.ravel() for r in readings]),
            )
            arrays["moves"] = fit_weights(scores, np.hstack([scores, residuals]), truth)
        return classifier

    def classify(self, window: Window, onset: float, place: Place | None = None) -> Verdict:
        """`evidence["path"]` lists [time, state] wherever the winning class's state changes; state 0 is noise, and
        the last entry marks the end of the frames. `evidence["confidence"]` is log10 of its odds against noise."""
        record, unseen = self.recipe.record(window, onset), self.recipe.unseen(window.rate_hz)
        frames, quiet = (self.space.filled(table, unseen) for table in (record.frames, record.quiet))
        return self.judge(replace(record, frames=frames, quiet=quiet))

    def read(self, record: Record) -> Reading:
        free = self.emissions(record.frames, record.quiet, record.seed_id)
        emissions = anchored(free, record.onset, self.recipe.features.hop_s)
        fits, paths = [], []
        for single in self._graphs:
            fit, nodes = viterbi(single, emissions)
            fits.append(forward(single, emissions) if self.all_paths else fit)
            paths.append(single.column[nodes])
        frames, centres = self.space.events(record.frames, record.seed_id), self.arrays["centres"]
        columns, hop_s = np.array(paths), self.recipe.features.hop_s
        shifted = np.array(fits) + shift_gains(frames, columns, centres, float(self.arrays["shift"][0]))
        likelihoods = shifted.reshape(len(self.classes), -1).mean(axis=1)
        scores = np.maximum(log_shares(likelihoods * self.arrays["sharpness"]), _LEAST_SCORE)
        frames = np.column_stack([frames, _OUTLINE_SPAN * (record.outline - 0.5)])
        residuals = state_residuals(frames, columns, np.column_stack([centres, np.zeros(len(centres))]), 1 / hop_s)
        return Reading(scores, residuals, paths, float(max(fits) - free[:, NOISE_COLUMN].sum()) * hop_s)

    def judge(self, record: Record) -> Verdict:
        reading = self.read(record)
        scores = reading.scores
        if "moves" in self.arrays:
            scores = scores + np.concatenate([scores, reading.residuals.ravel()]) @ self.arrays["moves"]
        chain = int(np.argmax(scores)) * self.chains_per_class
        path = reading.paths[chain]
        novelty = float(np.mean(reading.residuals[path[path > 0] - 1, :-1] ** 2)) if path.any() else 0.0
        states = np.where(path > 0, path - self.chains[chain][0].column + 1, 0)
        half_s = self.recipe.features.hop_s / 2
        changes = np.flatnonzero(np.diff(states, prepend=-1))
        steps = [[round(float(record.times[i]) - half_s, 2), int(states[i])] for i in changes]
        steps.append([round(float(record.times[-1]) + half_s, 2), int(states[-1])])
        evidence = {"path": steps, "confidence": round(reading.confidence / np.log(10).item(), 1)}
        shares = np.exp(log_shares(scores))
        return verdict_from(self.classes, shares, weight=record.weight, novelty=novelty, evidence=evidence)

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        """One decision from the stations' joint likelihood: the mean of their log scores, weighted by signal quality.

        The mean, and not the sum, because stations that see one source are not independent witnesses.
        """
        table = [[max(verdict.probabilities.get(label, 0.0), 1e-6) for label in self.classes] for verdict in verdicts]
        weights = [max(verdict.weight, 1e-9) for verdict in verdicts]
        return verdict_from(self.classes, np.exp(np.average(np.log(table), 0, weights)), weight=sum(weights))

    def parts(self) -> Parts:
        description = {
            "version": _VERSION,
            "classes": list(self.classes),
            "recipe": {**asdict(self.recipe), "typical": list(self.recipe.typical)},
            "stations": list(self.space.offsets),
            "chains": [[[state.column, list(state.leave)] for state in chain] for chain in self.chains],
        }
        axes = self.space.axes
        offsets = np.reshape(list(self.space.offsets.values()), (-1, len(axes.mean)))
        return description, {**self.arrays, "axes_mean": axes.mean, "axes": axes.matrix, "offsets": offsets}

    @classmethod
    def from_parts(cls, description: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        if description["version"] > _VERSION:
            raise InputError(f"its {cls.name} model was written by a later release")
        own: Arrays = {
            name: np.array(array, np.int64 if array.dtype.kind in "iu" else np.float64, order="C")
            for name, array in arrays.items()
        }
        stored = description["recipe"]
        read_parameters(cls.name, {**stored["features"], "features": stored["chosen"], "after_s": stored["after_s"]})
        recipe = Recipe(
            FeatureParameters(**stored["features"]), stored["chosen"], stored["after_s"], tuple(stored["typical"])
        )
        offsets = dict(zip(description["stations"], own.pop("offsets"), strict=True))
        space = Space(PrincipalAxes(own.pop("axes_mean"), own.pop("axes")), offsets)
        chains = [[State(int(column), tuple(leave)) for column, leave in chain] for chain in description["chains"]]
        classifier = cls(description["classes"], recipe, space, chains, _completed(own))
        if not (all(np.isfinite(array).all() for array in arrays.values()) and classifier._fits_together()):
            raise ValueError("the parts of its Markov model do not fit together")
        return classifier

    def _fits_together(self) -> bool:
        """Kernels do not check their indices, so a stored model is checked before one sees it."""
        (states, width), axes = self.arrays["centres"].shape, self.space.axes
        every = [state for chain in self.chains for state in chain]
        moves = (len(self.classes) + states * (width + 1), len(self.classes))
        return (
            axes.matrix.shape == (self.recipe.width(), width)
            and axes.mean.shape == axes.matrix.shape[:1]
            and len(self.chains) == len(self.classes) * self.chains_per_class > 0
            and self.arrays["sharpness"].shape == self.arrays["shift"].shape == (1,)
            and self.arrays["shift"][0] >= 0
            and all(self.chains)
            and all(1 <= s.column <= states and s.leave and 0 <= min(s.leave) <= max(s.leave) <= 1 for s in every)
            and ("moves" not in self.arrays or self.arrays["moves"].shape == moves)
        )


def _completed(arrays: Arrays) -> Arrays:
    """A stored model without a shift has no weights for the outline either; zeros leave its verdicts as they were."""
    if "shift" in arrays:
        return arrays
    if "moves" in arrays:
        (states, width), classes = arrays["centres"].shape, arrays["moves"].shape[1]
        arrays["moves"] = np.insert(arrays["moves"], classes + width * np.arange(1, states + 1), 0.0, axis=0)
    return arrays | {"shift": np.zeros(1)}
