"""Chooses a small set of patterns from many candidates, by how they fit the examples of other events."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_COVERAGE = 1.0  # the worth of fitting a class's own examples well, beside that of telling classes apart
_FLOOR = 0.02  # added to a probability, so that a wrong label cannot rule the choice


def choose(
    fits: NDArray[np.float64],
    truth: NDArray[np.int64],
    owners: NDArray[np.int64],
    similarity: Callable[[int], NDArray[np.float64]],
    *,
    most: int,
    redundant: float,
    softness: float,
) -> list[int]:
    """The candidates to keep, at most `most` of a class. Classes take turns to add the one that helps most.

    `fits` is [example, candidate], -1 where both come from one event; `truth` and `owners` are their classes.
    """
    classes = int(owners.max()) + 1
    weights = 1 / np.bincount(truth)[truth]
    votes = np.exp((fits - 1) / softness)
    # Until a class has patterns, it fits each example as its candidates do on average.
    typical = np.stack([np.median(fits[:, owners == owner], axis=1) for owner in range(classes)], axis=1)
    scores = np.exp((typical - 1) / softness) + 1e-300
    open_ = np.ones(len(owners), bool)
    chosen: list[int] = []
    for _ in range(most):
        for owner in range(classes):
            candidates = np.flatnonzero(open_ & (owners == owner))
            if not len(candidates):
                continue
            raised = scores[:, [owner]] + votes[:, candidates]
            others = np.delete(scores, owner, axis=1).sum(axis=1, keepdims=True)
            own = np.where((truth == owner)[:, None], raised, scores[np.arange(len(truth)), truth][:, None])
            gain = weights @ (np.log(own / (raised + others) + _FLOOR) + _COVERAGE * softness * np.log(own))
            best = int(candidates[np.argmax(np.round(gain, 9))])
            chosen.append(best)
            scores[:, owner] += votes[:, best]
            open_ &= (owners != owner) | (similarity(best) < redundant - 1e-9)
            open_[best] = False
    return sorted(chosen)
