"""`hmm` and `hsmm`: left-right models with Gaussian mixtures (Beyreuther 2011, chapters 3 to 5).

`hmm` gives a state a minimum duration by tying copies of it. `hsmm` gives it an explicit distribution of durations.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property

import numpy as np

from sonoquake.classifiers.markov.base import Arrays, MarkovClassifier
from sonoquake.classifiers.markov.fitting import fit_class, fit_noise
from sonoquake.classifiers.markov.graph import Chain
from sonoquake.classifiers.markov.mixtures import Mixtures, require_extra
from sonoquake.classifiers.markov.observations import Recipe, Record
from sonoquake.classifiers.markov.parameters import MarkovParameters
from sonoquake.classifiers.markov.space import Space
from sonoquake.signal.features import Table


class Hmm(MarkovClassifier):
    name = "hmm"
    explicit_durations = False

    @classmethod
    def learn(
        cls, classes: Mapping[str, list[Record]], recipe: Recipe, space: Space, parameters: MarkovParameters, seed: int
    ) -> tuple[list[Chain], Arrays]:
        require_extra(cls.name)
        noise = fit_noise([record for records in classes.values() for record in records], space)
        fitted = [fit_class(records, space, noise, parameters, cls.explicit_durations) for records in classes.values()]
        states = Mixtures.joined([mixtures for mixtures, _ in fitted])
        arrays = {"centres": np.add.reduceat(states.weights[:, None] * states.means, states.first[:-1])}
        for prefix, mixtures in (("noise", noise), ("state", states)):
            arrays |= {f"{prefix}_{name}": array for name, array in asdict(mixtures).items()}
        return [chain for _, chain in fitted], arrays

    def emissions(self, frames: Table, quiet: Table, seed_id: str) -> Table:
        noise, states = self._mixtures
        changes, events = self.space.changes(frames, quiet), self.space.events(frames, seed_id)
        return np.hstack([noise.densities(changes), states.densities(events)])

    @cached_property
    def _mixtures(self) -> list[Mixtures]:
        names = ("weights", "means", "variances", "first")
        return [Mixtures(*(self.arrays[f"{prefix}_{name}"] for name in names)) for prefix in ("noise", "state")]

    def _fits_together(self) -> bool:
        (noise, states), (count, width) = self._mixtures, self.arrays["centres"].shape
        return super()._fits_together() and noise.has_shape(1, width) and states.has_shape(count, width)


class Hsmm(Hmm):
    name = "hsmm"
    explicit_durations = True
