"""Discriminative training, by maximum mutual information (Bahl and others 1986) with the alignments held fixed.

Moving a state's mean changes a record's log likelihood by the product of the move and the record's residual in that
state. So the moves are the weights of a log-linear model, and finding them is a convex problem. A Gaussian prior keeps
them small, which leaves the maximum-likelihood verdict when examples are few. The detectors decode with the unmoved
means, which describe the signal best.
"""

from __future__ import annotations

import numpy as np

from sonoquake.classifiers.markov.graph import Indices
from sonoquake.signal.features import Table

_PRIOR_VARIANCE = 0.01


def log_shares(scores: Table) -> Table:
    """Log probabilities from scores, along the last axis."""
    scores = scores - scores.max(axis=-1, keepdims=True)
    return scores - np.log(np.exp(scores).sum(axis=-1, keepdims=True))


def fit_weights(scores: Table, residuals: Table, truth: Indices) -> Table:
    """The weights [residual, class] for which `scores + residuals @ weights` best tells balanced classes apart."""
    from scipy.optimize import minimize

    shape = (residuals.shape[1], scores.shape[1])
    wanted = np.eye(shape[1])[truth]
    balance = (len(truth) / shape[1] / np.bincount(truth)[truth])[:, None]
    balance = np.minimum(balance, 10.0)

    def cost(flat: Table) -> tuple[float, Table]:
        shares = log_shares(scores + residuals @ flat.reshape(shape))
        slope = residuals.T @ (balance * (np.exp(shares) - wanted))
        value = flat @ flat / (2 * _PRIOR_VARIANCE) - np.sum(balance * wanted * shares)
        return float(value), slope.ravel() + flat / _PRIOR_VARIANCE

    start = np.zeros(shape[0] * shape[1])
    return minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 80, "ftol": 1e-7}).x.reshape(shape)
