"""The self-organising map of Kohonen, as in Dowla and others, Seismic event classification system (patent), step 4."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.maps.signature import Vectors, unit

_FEWEST_STEPS, _MOST_STEPS = 500, 8000
_LAST_RADIUS = 0.35  # nodes


def map_shape(count: int) -> tuple[int, int]:
    """Rows and columns for `count` examples: about five times its square root in all."""
    side = min(max(math.ceil(math.sqrt(5 * math.sqrt(count))), 3), 16)
    return side, side


def places(shape: tuple[int, int]) -> NDArray[np.int64]:
    """The row and column of each node."""
    return np.argwhere(np.ones(shape, bool))


def organise(vectors: Vectors, shape: tuple[int, int], neighbourhood: float, rate: float, seed: int) -> Vectors:
    """The nodes' weights. Each vector in turn draws the nearest node and its neighbours, less and less far."""
    random = np.random.default_rng(seed)
    where = places(shape)
    apart = ((where[:, None] - where) ** 2).sum(axis=2).astype(np.float32)
    weights = vectors[random.integers(len(vectors), size=len(where))].copy()
    steps = min(max(6 * len(vectors), _FEWEST_STEPS), _MOST_STEPS)
    order = np.resize(random.permutation(len(vectors)), steps)
    first_radius = max(neighbourhood, _LAST_RADIUS)
    for step, index in enumerate(order):
        done = step / steps
        radius = first_radius * (_LAST_RADIUS / first_radius) ** done
        towards = vectors[index] - weights
        winner = np.einsum("ij,ij->i", towards, towards).argmin()
        near = np.flatnonzero(apart[winner] <= 6 * radius**2)
        pull = rate * (1 - 0.8 * done) * np.exp(apart[winner, near] / (-2 * radius**2))
        weights[near] += pull[:, None] * towards[near]
    return unit(weights)
