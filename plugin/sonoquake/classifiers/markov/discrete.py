"""`dhmm`: discrete models over a codebook, with several numbers of states averaged (Beyreuther 2011, chapter 2).

With the default features a frame has a second symbol, for its level over the noise. One codebook alone spends its
codes on the shapes of spectra, and then hardly tells a weak event from the noise.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sonoquake.classifiers.markov.base import Arrays, MarkovClassifier
from sonoquake.classifiers.markov.discriminative import log_shares
from sonoquake.classifiers.markov.fitting import align, first_paths, renumbered, stays
from sonoquake.classifiers.markov.graph import Chain, Indices, State
from sonoquake.classifiers.markov.mixtures import Mixtures
from sonoquake.classifiers.markov.observations import Recipe, Record
from sonoquake.classifiers.markov.parameters import MarkovParameters
from sonoquake.classifiers.markov.space import Space, group_means, noise_frames
from sonoquake.signal.features import Table

_STATE_COUNTS = (3, 4, 5)
_LEVEL_EDGES = np.array([0.6, 1.0, 1.4, 1.8, 2.3, 3.0, 4.0, 5.5])
_NOISE_LEVELS = np.array([0.62, 0.28, 0.08, 0.016, 3e-3, 7e-4, 2e-4, 5e-5, 5e-5])  # the garbage model is its tail
_LEVELS = len(_NOISE_LEVELS)
_ROUNDS = 3
_GARBAGE_SHARE = 0.1
_MOST_FRAMES = 20_000
_PRIOR_FRAMES = 20.0
_SPREAD = 1.5  # the variance with which a frame lends weight to the codes near its own


class Codebook:
    """Vector quantisation on the principal axes. `pooled` holds each code's share of the training noise."""

    def __init__(self, codes: Table, pooled: Table, space: Space, level_column: int | None) -> None:
        self._gaussians = Mixtures.singles(codes, np.full(codes.shape[1], _SPREAD))
        self.pooled, self.space, self._level_column = pooled, space, level_column

    def symbols(self, frames: Table, seed_id: str) -> Indices:
        """[(code, level), frame] of observations."""
        codes = np.argmax(self._gaussians.densities(self.space.events(frames, seed_id)), axis=1)
        levels = 0 * codes if self._level_column is None else np.digitize(frames[:, self._level_column], _LEVEL_EDGES)
        return np.array([codes, levels])

    def near(self, points: Table) -> Table:
        """[point, code]: the chance that a frame like this point on the axes gets each code."""
        return np.exp(log_shares(self._gaussians.densities(points)))

    def noise(self, symbols: Indices, quiet: Table, seed_id: str) -> Table:
        """The noise's one state: the codes near the station's present noise, and as garbage all training noise."""
        codes, levels = symbols
        present = self.near(self.space.events(quiet, seed_id))[np.arange(len(codes)) % len(quiet), codes]
        chances = (1 - _GARBAGE_SHARE) * present + _GARBAGE_SHARE * self.pooled[codes]
        return np.log(chances if self._level_column is None else chances * _NOISE_LEVELS[levels])


class Dhmm(MarkovClassifier):
    name = "dhmm"
    all_paths = True

    @classmethod
    def learn(
        cls, classes: Mapping[str, list[Record]], recipe: Recipe, space: Space, parameters: MarkovParameters, seed: int
    ) -> tuple[list[Chain], Arrays]:
        from sklearn.cluster import KMeans

        records = [record for group in classes.values() for record in group]
        frames = np.vstack([space.events(record.frames, record.seed_id) for record in records])
        frames = np.unique(frames[:: len(frames) // _MOST_FRAMES + 1], axis=0)
        size = max(min(parameters.codes, len(frames) // 4), 1)
        codes = KMeans(size, n_init=1, max_iter=30, random_state=seed % 2**32).fit(frames).cluster_centers_.round(9)
        book = Codebook(codes, np.ones(size) / size, space, recipe.level_column)
        left = np.concatenate([book.symbols(noise_frames(record), record.seed_id)[0] for record in records])
        book.pooled = (np.bincount(left, minlength=size) + 0.5) / (len(left) + 0.5 * size)
        counts = [parameters.states + more for more in range(3)] if parameters.states else _STATE_COUNTS
        fitted = [each for group in classes.values() for each in _fit_chains(group, book, counts, parameters.hop_s)]
        arrays = {name: np.vstack([own[name] for _, own in fitted]) for name in ("symbols", "levels", "centres")}
        return [chain for chain, _ in fitted], arrays | {"codes": codes, "noise": book.pooled}

    def emissions(self, frames: Table, quiet: Table, seed_id: str) -> Table:
        symbols = self._book.symbols(frames, seed_id)
        return _emissions(self._book.noise(symbols, quiet, seed_id), symbols, self.arrays)

    @cached_property
    def _book(self) -> Codebook:
        return Codebook(self.arrays["codes"], self.arrays["noise"], self.space, self.recipe.level_column)

    def _fits_together(self) -> bool:
        (states, width), size = self.arrays["centres"].shape, len(self.arrays["noise"])
        shapes = [self.arrays[name].shape for name in ("codes", "symbols", "levels", "noise")]
        proper = [(size, width), (states, size), (states, _LEVELS), (size,)]
        return super()._fits_together() and shapes == proper and self.arrays["noise"].min() > 0


def _emissions(noise: Table, symbols: Indices, tables: Arrays) -> Table:
    states = tables["symbols"].T[symbols[0]] + tables["levels"].T[symbols[1]]
    return np.ascontiguousarray(np.column_stack([noise, states]))


def _fit_chains(
    records: Sequence[Record], book: Codebook, counts: Sequence[int], hop_s: float
) -> list[tuple[Chain, Arrays]]:
    """For each count of states: a chain, and its states' log probabilities of codes and levels, and their means."""
    frames = np.vstack([book.space.events(record.frames, record.seed_id) for record in records])
    each = [book.symbols(record.frames, record.seed_id) for record in records]
    noise = np.concatenate([book.noise(own, r.quiet, r.seed_id) for own, r in zip(each, records, strict=True)])
    symbols = np.hstack(each)
    spill = np.exp(-0.5 * (np.arange(_LEVELS) - symbols[1][:, None]) ** 2)
    near = book.near(frames), spill / spill.sum(axis=1, keepdims=True)
    fitted: list[tuple[Chain, Arrays]] = []
    for count in counts:
        paths = first_paths(records, frames, count)
        for step in range(_ROUNDS + 1):
            paths = renumbered(paths)
            states = np.concatenate(paths)
            inside = states >= 0
            tables = {
                name: _shares(states[inside], symbols[stream, inside], near[stream][inside])
                for stream, name in enumerate(("symbols", "levels"))
            }
            chain = [State(s + 1, (min(1 / float(stays(paths, s).mean()), 0.9),)) for s in range(states.max() + 1)]
            if step < _ROUNDS:
                paths = align(records, chain, _emissions(noise, symbols, tables), hop_s)
        fitted.append((chain, tables | {"centres": group_means(frames[inside], states[inside])}))
    return fitted


def _shares(states: Indices, symbols: Indices, near: Table) -> Table:
    """Log probabilities [state, symbol]. The counts are smoothed with the symbols near those that were seen."""
    table = _PRIOR_FRAMES * (group_means(near, states) + 0.05 / near.shape[1])
    np.add.at(table, (states, symbols), 1.0)
    return np.log(table / table.sum(axis=1, keepdims=True))
