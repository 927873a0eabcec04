"""How much each member's vote counts: stacking (Wolpert 1992) with weights that are never negative (Breiman 1996)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sonoquake.classifiers.auto.bands import Table
from sonoquake.classifiers.auto.kernels import Rows
from sonoquake.learning.calibration import balanced_weights, softmax
from sonoquake_schemas.records import Verdict

PRIOR_WEIGHTS = {"features": 0.45, "contrasts": 0.25, "envelope": 0.1, "location": 0.3}
OTHER_WEIGHT = 0.1
"""The weights before any event was held out, which few events hardly move."""
_STIFFNESS = 30.0
_DOUBT = 0.03
_LEAST_SHARE = 0.03  # a smaller vote is not worth its time


def vote(verdict: Verdict | None, classes: Sequence[str]) -> Table:
    """Another method's verdict as scores round zero. No method may be sure enough to overrule all the others."""
    if verdict is None:
        return np.zeros(len(classes))
    logs = np.log(np.array([verdict.probabilities.get(label, 0.0) for label in classes]) + _DOUBT)
    return logs - logs.mean()


def prior_weights(members: Sequence[str]) -> Table:
    return np.array([PRIOR_WEIGHTS.get(name, OTHER_WEIGHT) for name in members])


def fit_weights(members: Sequence[str], votes: Table, rows: Rows) -> Table:
    """The weights with the least log loss over events, given held-out `votes` [record, member, class]."""
    prior, truth, events, quality = prior_weights(members), rows.truth, rows.events, rows.quality
    if not len(truth):
        return prior
    _, first, event_of = np.unique(events, return_index=True, return_inverse=True)
    pooled = np.zeros((len(first), *votes.shape[1:]))
    np.add.at(pooled, event_of, votes * (quality / np.bincount(event_of, quality)[event_of])[:, None, None])
    targets, shares = np.eye(votes.shape[2])[truth[first]], balanced_weights(truth[first])
    # The loss is convex, so steps along one weight at a time, with a bound on the curvature, reach its minimum.
    curvatures = np.einsum("e,emc->m", shares, pooled**2) / 2 + _STIFFNESS
    weights = prior.copy()
    for _ in range(150):
        for member in range(len(members)):
            errors = (softmax(weights @ pooled) - targets) * shares[:, None]
            slope = np.sum(errors * pooled[:, member]) + _STIFFNESS * (weights[member] - prior[member])
            weights[member] = max(weights[member] - 1.9 * slope / curvatures[member], 0.0)
    return np.where(weights < _LEAST_SHARE * weights.sum(), 0.0, weights)
