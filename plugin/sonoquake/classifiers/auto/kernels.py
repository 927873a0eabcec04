"""The discriminative members: kernel ridge regression (Saunders and others 1998) on several views of the features.

Large sets are fitted on a subset of centres (Williams and Seeger 2001). The distance to a class's nearest centres
says how strange a record would be as one of that class.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.auto.bands import Table
from sonoquake.classifiers.auto.features import GROUPS, HORIZONTAL, PLACE, VERTICAL, WIDTH, columns

Indices = NDArray[np.int64]

_MOST_CENTRES = 1500
_BLOCK = 4096
_PRIOR_EVENTS = 4.0
_STATION_PRIOR = 2.0
_LIMIT = 4.0
_GAIN = 7.0  # makes the scores about as large as log odds
_COUNTS = np.array([count for count, _ in GROUPS.values()])
_SPREADS = np.repeat([spread for _, spread in GROUPS.values()], _COUNTS)
_GROUP_WEIGHTS = np.repeat(_COUNTS**-0.25, _COUNTS)
_WAVEFORM = columns(*VERTICAL, *HORIZONTAL)


@dataclass(frozen=True)
class View:
    """`selectivity` is the power with which features that part the classes get more weight."""

    used: Table
    sharpness: float
    ridge: float
    selectivity: float = 0.0


VIEWS = {
    "features": View(_WAVEFORM, 0.5, 0.2),
    "contrasts": View(_WAVEFORM, 0.5, 0.8, 0.75),
    "envelope": View(columns("outline", "rises"), 1.0, 0.3),
    "location": View(columns(*PLACE), 0.5, 0.5),
}
_JUDGES_OF_NOVELTY = ("features", "envelope")


@dataclass(frozen=True)
class Rows:
    """Training records. `copies` is [record, copy, feature], `events` are numbers, and `truth` indexes the classes."""

    features: Table
    copies: Table
    truth: Indices
    events: Indices
    stations: NDArray[np.str_]
    quality: Table

    def take(self, chosen: NDArray[Any]) -> Rows:
        return Rows(*(column[chosen] for column in vars(self).values()))

    def weights(self) -> Table:
        """By quality, with the same sum for each class."""
        sums = np.bincount(self.truth, self.quality)
        return self.quality / sums[self.truth] * sums.sum() / np.count_nonzero(sums)


@dataclass(frozen=True)
class Kernels:
    """`centres` are standardised examples sorted by class, `owners` their classes, and `origins` their rows.

    `offsets` hold what each of `stations` adds to the features of all classes alike. For each view, `scales` weigh
    the features, `coefficients` give the scores, and `usual` is each class's log distance, and then their spread.
    """

    mean: Table
    spread: Table
    stations: NDArray[np.str_]
    offsets: Table
    centres: NDArray[np.float16]
    owners: Indices
    origins: Indices
    views: NDArray[np.str_]
    scales: Table
    coefficients: Table
    usual: Table

    @classmethod
    def fit(cls, rows: Rows, classes: int, seed: int) -> Kernels:
        weights, count = rows.weights(), len(np.unique(rows.events))
        mean, spread = _moments(rows.features, count)
        standard = _standardised(rows.features, mean, spread)
        residuals = standard - _means_by(rows.truth, standard, weights, classes)[rows.truth]
        stations, station_of = np.unique(rows.stations, return_inverse=True)
        offsets = _means_by(station_of, residuals, np.ones(len(weights)), len(stations), _STATION_PRIOR) * _WAVEFORM
        standard -= offsets[station_of] * ~np.isnan(rows.features)
        origins = _choose_centres(rows.truth, np.random.default_rng(seed))
        centres = standard[origins].astype(np.float16)
        located = np.mean(~np.isnan(rows.features[:, _WAVEFORM == 0]).all(axis=1)) > 0.5
        views = [name for name in VIEWS if located or name != "location"]
        scales = _scales(views, standard, rows, spread < np.inf, count)
        blanks = np.zeros((len(views), len(origins), classes)), np.zeros((len(views), classes + 1))
        names = np.array(views)
        fitted = cls(mean, spread, stations, offsets, centres, rows.truth[origins], origins, names, scales, *blanks)
        versions = [standard, *(fitted.standardised(copy, rows.stations) for copy in rows.copies.swapaxes(0, 1))]
        targets = np.eye(classes)[rows.truth] - 1 / classes
        for view, name in enumerate(views):
            shares = weights / (VIEWS[name].ridge * len(versions))
            fitted.coefficients[view] = fitted._solve(view, versions, targets, shares)
        fitted.usual[:] = fitted._usual(rows.events[origins])
        return fitted

    def standardised(self, features: Table, stations: NDArray[np.str_]) -> Table:
        """A feature that is missing counts as the mean; a station that was not seen has no offset."""
        at = np.minimum(np.searchsorted(self.stations, stations), len(self.stations) - 1)
        known = (self.stations[at] == stations)[:, None] & ~np.isnan(features)
        return _standardised(features, self.mean, self.spread) - self.offsets[at] * known

    def judge(self, features: Table, stations: NDArray[np.str_]) -> tuple[Table, Table]:
        """The scores [record, view, class] and the strangeness [record, class], in spreads above the usual."""
        standard = self.standardised(features, stations)
        scores = np.zeros((len(features), len(self.views), self.coefficients.shape[2]))
        strangeness = np.zeros_like(scores[:, 0])
        for view, name in enumerate(self.views):
            distances = self.distances(view, standard)
            scores[:, view] = _GAIN * np.exp(-distances) @ self.coefficients[view]
            if name == "location":
                scores[np.isnan(features[:, _WAVEFORM == 0]).all(axis=1), view] = 0
            if name in _JUDGES_OF_NOVELTY:
                strangeness += (self._nearness(distances) - self.usual[view, :-1]) / self.usual[view, -1]
        return scores, strangeness / len(_JUDGES_OF_NOVELTY)

    def distances(self, view: int, standard: Table) -> NDArray[np.float32]:
        """Squared, [record, centre]."""
        used, centres, norms = self._scaled[view]
        points = (standard[:, used] * self.scales[view, used]).astype(np.float32)
        return np.maximum((points**2).sum(axis=1)[:, None] + norms - 2 * (points @ centres.T), 0)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], classes: int) -> Kernels:
        loaded = cls(**{name: arrays[name] for name in cls.__dataclass_fields__})
        views, count = len(loaded.views), len(loaded.centres)
        shapes = [(WIDTH,), (WIDTH,), (len(loaded.offsets),), (len(loaded.stations), WIDTH), (count, WIDTH), (count,)]
        shapes += [(count,), (views,), (views, WIDTH), (views, count, classes), (views, classes + 1)]
        if [array.shape for array in loaded.arrays().values()] != shapes or not count or not len(loaded.stations):
            raise ValueError("its arrays do not fit together")
        return loaded

    @cached_property
    def _scaled(self) -> list[tuple[Indices, NDArray[np.float32], NDArray[np.float32]]]:
        parts = []
        for scale in self.scales:
            used = np.flatnonzero(scale)
            centres = np.ascontiguousarray(self.centres[:, used] * scale[used], np.float32)
            parts.append((used, centres, (centres**2).sum(axis=1)))
        return parts

    def _solve(self, view: int, versions: list[Table], targets: Table, weights: Table) -> Table:
        own = np.exp(-self.distances(view, self.centres.astype(np.float64)).astype(np.float64))
        left, right = own + 1e-3 * np.eye(len(own)), np.zeros((len(own), targets.shape[1]))
        for standard, first in product(versions, range(0, len(targets), _BLOCK)):
            part = slice(first, first + _BLOCK)
            roots = np.sqrt(weights[part, None])
            similar = np.exp(-self.distances(view, standard[part])) * roots
            left += similar.T @ similar
            right += similar.T @ (targets[part] * roots)
        return np.linalg.solve(left, right).astype(np.float64)

    def _nearness(self, distances: NDArray[Any]) -> Table:
        """The log of the mean distance to each class's two nearest centres. A class without any is far away."""
        bounds = np.searchsorted(self.owners, np.arange(self.coefficients.shape[2] + 1))
        nearness = np.full((len(distances), len(bounds) - 1), 1e3)
        for owner, count in enumerate(np.diff(bounds)):
            if count:
                block = distances[:, bounds[owner] : bounds[owner + 1]]
                nearness[:, owner] = np.partition(block, min(1, count - 1), axis=1)[:, :2].mean(axis=1)
        return np.log(nearness + 1e-3)

    def _usual(self, events: Indices) -> Table:
        """How near other events of its class lie to a centre: halfway between the class's value and that of all."""
        classes = self.coefficients.shape[2]
        usual = np.tile([*[np.log(0.5)] * classes, 0.5], (len(self.views), 1))
        for view in np.flatnonzero(np.isin(self.views, _JUDGES_OF_NOVELTY)).tolist():
            distances = self.distances(view, self.centres.astype(np.float64))
            distances[events[:, None] == events] = np.inf
            own = self._nearness(distances)[np.arange(len(events)), self.owners]
            known = np.isfinite(own)
            if known.any():
                present = np.unique(self.owners[known])
                medians = np.array([np.median(own[known & (self.owners == owner)]) for owner in present])
                squares = np.sum((own[known] - medians[np.searchsorted(present, self.owners[known])]) ** 2)
                usual[view, :-1] = medians.mean()
                usual[view, present] = (medians + medians.mean()) / 2
                usual[view, -1] = np.sqrt((squares + 10 * 0.5**2) / (known.sum() + 10))
        return usual


def held_out_scores(rows: Rows, folds: Indices, whole: Kernels, seed: int) -> tuple[Table, Table, NDArray[np.bool_]]:
    """What `Kernels.judge` gives for each record when its fold is left out, and which records have such a fold."""
    views, _, classes = whole.coefficients.shape
    scores, strangeness = np.zeros((len(folds), views, classes)), np.zeros((len(folds), classes))
    held = (folds >= 0) & (len(np.unique(folds)) > 1)
    for fold in np.unique(folds[held]):
        partial, inside = Kernels.fit(rows.take(folds != fold), classes, seed), np.flatnonzero(folds == fold)
        shared = min(len(partial.views), views)
        for part in np.array_split(inside, len(inside) // _BLOCK + 1):
            found, strangeness[part] = partial.judge(rows.features[part], rows.stations[part])
            scores[part, :shared] = found[:, :shared]
    return scores, strangeness, held


def _scales(views: list[str], standard: Table, rows: Rows, present: NDArray[np.bool_], events: int) -> Table:
    """The weight of each feature in each view. A typical record's squared length is the view's `sharpness`."""
    weights = rows.weights()
    means = _means_by(rows.truth, standard, weights, rows.truth.max() + 1)[np.unique(rows.truth)]
    parting = means.var(axis=0) / (np.average(standard**2, axis=0, weights=weights) + 1e-6)
    parting += parting[present].mean() * (0.2 + 10 / events) + 1e-6
    energy = (np.mean(standard**2, axis=0) * events + _PRIOR_EVENTS / 2) / (events + _PRIOR_EVENTS / 2)
    scales = np.array([VIEWS[v].used * present * _GROUP_WEIGHTS * parting ** VIEWS[v].selectivity for v in views])
    return scales * np.sqrt([[VIEWS[view].sharpness] for view in views] / (scales**2 @ energy)[:, None])


def _moments(features: Table, events: int) -> tuple[Table, Table]:
    """The mean and spread of each feature. One that fewer than a fifth of the records have is infinitely spread."""
    counts = np.sum(~np.isnan(features), axis=0)
    mean = np.nansum(features, axis=0) / np.maximum(counts, 1)
    variance = np.nansum((features - mean) ** 2, axis=0) / np.maximum(counts, 1)
    spread = np.sqrt((events * variance + _PRIOR_EVENTS * _SPREADS**2) / (events + _PRIOR_EVENTS))
    return mean, np.where(counts >= len(features) / 5, spread, np.inf)


def _standardised(features: Table, mean: Table, spread: Table) -> Table:
    return np.where(np.isnan(features), 0, np.clip((features - mean) / spread, -_LIMIT, _LIMIT))


def _means_by(groups: Indices, values: Table, weights: Table, count: int, prior: float = 1e-9) -> Table:
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, groups, values * weights[:, None])
    return sums / (np.bincount(groups, weights, count)[:, None] + prior)


def _choose_centres(truth: Indices, random: np.random.Generator) -> Indices:
    """All records, or as many of each class as the limit allows; sorted by class."""
    chosen = balanced_sample(truth, _MOST_CENTRES, random)
    return chosen[np.argsort(truth[chosen], kind="stable")]


def balanced_sample(truth: Indices, most: int, random: np.random.Generator) -> Indices:
    """At most `most` records, taken from each class in turn."""
    turns = np.zeros(len(truth))
    for owner in np.unique(truth):
        turns[truth == owner] = random.permutation(np.count_nonzero(truth == owner))
    return np.sort(np.argsort(turns, kind="stable")[:most])
