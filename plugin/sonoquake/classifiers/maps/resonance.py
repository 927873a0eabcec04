"""The adaptive network that opens a new cluster for an event unlike any that it has seen.

Dowla and others, Seismic event classification system (patent), step 4. The network is of the ART 2-A kind: inputs and
templates have length 1, and an input resonates with the most similar template if their cosine reaches the vigilance.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sonoquake.classifiers.maps.signature import Vectors, unit

_HIGHEST_VIGILANCE = 0.995


class ArtNetwork:
    """Clusters vectors one at a time. A cluster's number is never used again.

    A template is the mean of its members until each counts for less than `rate`; then it follows their drift.
    At `capacity`, a new cluster takes the place of the oldest of the smallest.
    """

    def __init__(self, vigilance: float = 0.96, rate: float = 0.02, capacity: int = 500) -> None:
        self.vigilance, self.rate, self.capacity = vigilance, rate, capacity
        self.templates: Vectors = np.zeros((0, 0), np.float32)
        self.sizes: dict[int, int] = {}
        """The members of each cluster by its number, in the order of `templates`."""
        self._opened = 0

    def learn(self, vector: Vectors) -> int:
        """Add a vector to the cluster with which it resonates, or to a new one. Returns the cluster's number."""
        vector = unit(vector)
        if self.sizes:
            similarities = self.templates @ vector
            best = int(similarities.argmax())
            if similarities[best] >= self.vigilance:
                number = list(self.sizes)[best]
                self.sizes[number] += 1
                share = max(1 / self.sizes[number], self.rate)
                self.templates[best] = unit((1 - share) * self.templates[best] + share * vector)
                return number
        if len(self.sizes) >= self.capacity:
            smallest = int(np.argmin(list(self.sizes.values())))
            del self.sizes[list(self.sizes)[smallest]]
            self.templates = np.delete(self.templates, smallest, axis=0)
        self.templates = np.vstack([self.templates.reshape(-1, len(vector)), vector])
        self._opened += 1
        self.sizes[self._opened] = 1
        return self._opened

    def state(self) -> dict[str, Any]:
        """JSON from which `from_state` continues."""
        settings = {"vigilance": self.vigilance, "rate": self.rate, "capacity": self.capacity}
        clusters = {"sizes": [list(pair) for pair in self.sizes.items()], "templates": self.templates.tolist()}
        return {"version": 1, "settings": settings, "opened": self._opened, **clusters}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        network = cls(**state["settings"])
        network.sizes, network._opened = dict(state["sizes"]), state["opened"]
        if network.sizes:
            network.templates = np.array(state["templates"], np.float32)
        return network


def settle(vectors: Vectors, vigilance: float, passes: int = 3) -> Vectors:
    """The templates once the vectors have been shown again and again, so that their order matters less."""
    network = ArtNetwork(vigilance, rate=0.0, capacity=2000)
    for vector in vectors:
        network.learn(vector)
    templates = network.templates
    for _ in range(passes):
        winners = (vectors @ templates.T).argmax(axis=1)
        sums = np.zeros(templates.shape)
        np.add.at(sums, winners, vectors)
        templates = unit(sums[np.unique(winners)])
    return templates


def highest_vigilance(fits: Callable[[float], bool], lowest: float = 0.5) -> float:
    """About the highest vigilance that `fits`, by bisection in the logarithm of its distance from 1."""
    loose, tight = 1 - lowest, 1 - _HIGHEST_VIGILANCE
    for _ in range(7):
        middle = (loose * tight) ** 0.5
        loose, tight = (middle, tight) if fits(1 - middle) else (loose, middle)
    return 1 - loose
