"""`dhmm`: discrete models over a codebook, with several numbers of states averaged (Beyreuther 2011, chapter 2)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sonoquake.classifiers.markov.base import Arrays, MarkovClassifier
from sonoquake.classifiers.markov.discriminative import log_shares
from sonoquake.classifiers.markov.fitting import align, first_paths, renumbered, stays
from sonoquake.classifiers.markov.graph import Chain, Indices, State
from sonoquake.classifiers.markov.mixtures import Mixtures
from sonoquake.classifiers.markov.observations import Record
from sonoquake.classifiers.markov.parameters import MarkovParameters
from sonoquake.classifiers.markov.space import Space, group_means, noise_frames
from sonoquake.signal.features import Table

_STATE_COUNTS = (3, 4, 5)
_ROUNDS = 3
_MOST_FRAMES = 20_000
_PRIOR_FRAMES = 20.0
_SPREAD = 2.0  # the variance with which a frame lends weight to the codes near its own


class Codebook:
    """Vector quantisation on the principal axes."""

    def __init__(self, codes: Table) -> None:
        self._gaussians = Mixtures.singles(codes, np.full(codes.shape[1], _SPREAD))

    def symbols(self, frames: Table) -> Indices:
        return np.argmax(self._gaussians.densities(frames), axis=1)

    def near(self, frames: Table) -> Table:
        """[frame, code]: the chance that a frame like this one gets each code."""
        return np.exp(log_shares(self._gaussians.densities(frames)))


class Dhmm(MarkovClassifier):
    """The noise has one state: half the symbols of the training noise, half those near the station's present noise."""

    name = "dhmm"
    all_paths = True

    @classmethod
    def learn(
        cls, classes: Mapping[str, list[Record]], space: Space, parameters: MarkovParameters, seed: int
    ) -> tuple[list[Chain], Arrays]:
        from sklearn.cluster import KMeans

        records = [record for group in classes.values() for record in group]
        frames = np.vstack([space.events(record.frames, record.seed_id) for record in records])
        frames = np.unique(frames[:: len(frames) // _MOST_FRAMES + 1], axis=0)
        size = max(min(parameters.codes, len(frames) // 4), 1)
        codes = KMeans(size, n_init=1, max_iter=30, random_state=seed % 2**32).fit(frames).cluster_centers_.round(9)
        book = Codebook(codes)
        left = np.vstack([space.events(noise_frames(record), record.seed_id) for record in records])
        noise = (np.bincount(book.symbols(left), minlength=size) + 0.5) / (len(left) + 0.5 * size)
        counts = [parameters.states + more for more in range(3)] if parameters.states else _STATE_COUNTS
        fitted = [
            _fit_chain(group, space, book, noise, count, parameters.hop_s)
            for group in classes.values()
            for count in counts
        ]
        arrays = {"codes": codes, "noise": noise}
        arrays |= {
            "symbols": np.vstack([each[1] for each in fitted]),
            "centres": np.vstack([each[2] for each in fitted]),
        }
        return [each[0] for each in fitted], arrays

    def emissions(self, frames: Table, quiet: Table, seed_id: str) -> Table:
        symbols = self._book.symbols(self.space.events(frames, seed_id))
        noise = _noise_column(symbols, self.space.events(quiet, seed_id), self._book, self.arrays["noise"])
        return np.ascontiguousarray(np.column_stack([noise, self.arrays["symbols"].T[symbols]]))

    @cached_property
    def _book(self) -> Codebook:
        return Codebook(self.arrays["codes"])

    def _fits_together(self) -> bool:
        (states, width), size = self.arrays["centres"].shape, len(self.arrays["noise"])
        shapes = [self.arrays[name].shape for name in ("codes", "symbols", "noise")]
        return (
            super()._fits_together()
            and shapes == [(size, width), (states, size), (size,)]
            and self.arrays["noise"].min() > 0
        )


def _noise_column(symbols: Indices, quiet: Table, book: Codebook, pooled: Table) -> Table:
    return np.log((book.near(quiet)[np.arange(len(symbols)) % len(quiet), symbols] + pooled[symbols]) / 2)


def _fit_chain(
    records: Sequence[Record], space: Space, book: Codebook, pooled: Table, count: int, hop_s: float
) -> tuple[Chain, Table, Table]:
    """A chain, the log probabilities [state, symbol], and the states' means. Counts are smoothed with near codes."""
    tables = [space.events(record.frames, record.seed_id) for record in records]
    each = [book.symbols(table) for table in tables]
    quiet = [space.events(record.quiet, record.seed_id) for record in records]
    noise = np.concatenate([_noise_column(*pair, book, pooled) for pair in zip(each, quiet, strict=True)])
    frames, symbols = np.vstack(tables), np.concatenate(each)
    near = book.near(frames)
    paths = first_paths(records, frames, count)
    for step in range(_ROUNDS + 1):
        paths = renumbered(paths)
        states = np.concatenate(paths)
        inside = states >= 0
        table = _PRIOR_FRAMES * (group_means(near[inside], states[inside]) + 0.05 / len(pooled))
        np.add.at(table, (states[inside], symbols[inside]), 1.0)
        table = np.log(table / table.sum(axis=1, keepdims=True))
        chain = [State(s + 1, (min(1 / float(stays(paths, s).mean()), 0.9),)) for s in range(len(table))]
        if step < _ROUNDS:
            paths = align(records, chain, np.ascontiguousarray(np.column_stack([noise, table.T[symbols]])), hop_s)
    return chain, table, group_means(frames[inside], states[inside])
