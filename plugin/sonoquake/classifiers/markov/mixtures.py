"""Gaussian mixtures with diagonal variances: stored as arrays, fitted with pomegranate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec

import numpy as np

from sonoquake.classifiers.markov.graph import Indices
from sonoquake.classifiers.markov.kernels import mixture_densities
from sonoquake.signal.features import Table
from sonoquake_schemas.errors import InputError

VARIANCE_FLOOR = 0.05
"""On the principal axes, where the grand variance is about 1."""
_ROUNDS = 6
_MOST_FRAMES = 1500


@dataclass(frozen=True)
class Mixtures:
    """Several mixtures, their Gaussians one after another. Mixture m owns those from `first[m]` to `first[m + 1]`."""

    weights: Table
    means: Table
    variances: Table
    first: Indices

    @classmethod
    def one(cls, weights: Table, means: Table, variances: Table) -> Mixtures:
        return cls(weights, means, np.broadcast_to(variances, means.shape).copy(), np.array([0, len(weights)]))

    @classmethod
    def singles(cls, means: Table, variances: Table) -> Mixtures:
        """One Gaussian for each mixture."""
        return cls(np.ones(len(means)), means, np.broadcast_to(variances, means.shape), np.arange(len(means) + 1))

    @classmethod
    def joined(cls, parts: Sequence[Mixtures]) -> Mixtures:
        sizes = np.concatenate([[0], *(np.diff(part.first) for part in parts)])
        weights, means, variances = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("weights", "means", "variances")
        )
        return cls(weights, means, variances, np.cumsum(sizes))

    def __len__(self) -> int:
        return len(self.first) - 1

    def has_shape(self, count: int, width: int) -> bool:
        """Whether these are `count` proper mixtures on `width` axes."""
        first = self.first
        return bool(
            first.shape == (count + 1,)
            and first.dtype == np.int64
            and first[0] == 0
            and np.all(np.diff(first) > 0)
            and self.means.shape == self.variances.shape == (first[-1], width)
            and self.weights.shape == (first[-1],)
            and min(self.weights.min(), self.variances.min()) > 0
        )

    def densities(self, frames: Table) -> Table:
        """Log densities [frame, mixture]."""
        return mixture_densities(frames, *self._terms, self.first)

    @cached_property
    def _terms(self) -> tuple[Table, Table, Table]:
        constants = np.log(self.weights) - 0.5 * np.log(2 * np.pi * self.variances).sum(axis=1)
        return self.means.T.copy(), (1 / self.variances).T.copy(), constants


def can_train() -> bool:
    """Whether the `train` extra is installed."""
    try:
        return all(find_spec(name) is not None for name in ("pomegranate", "torch"))
    except ImportError:
        return False


def require_extra(method: str) -> None:
    if not can_train():
        raise InputError(f"Training {method} needs pomegranate: install it with `pip install 'sonoquake[train]'`.")


def fit_mixture(frames: Table, size: int, variance: Table) -> Mixtures:
    """A mixture of at most `size` Gaussians that share one variance. `variance` stands in where frames are too few.

    pomegranate gives NaN for a constant feature or an empty Gaussian, ignores `min_cov`, and is wrong in float32. So
    it runs in float64, one step at a time, with the variances tied and floored between steps; a step that goes wrong
    ends the fit with the values from before it. The start is a split along the main axis, so nothing is random.
    """
    frames = frames[:: len(frames) // _MOST_FRAMES + 1]
    size = max(min(size, len(frames) // 4), 1)
    centre = frames.mean(axis=0)
    axis = np.linalg.eigh((frames - centre).T @ (frames - centre))[1][:, -1]
    means = np.array([part.mean(axis=0) for part in np.array_split(frames[np.argsort(frames @ axis)], size)])
    weights, shared = np.full(size, 1 / size), variance
    for _ in range(_ROUNDS if size > 1 else 1):
        new_weights, new_means, spreads = _step(frames, weights, means, shared)
        if not (np.isfinite(new_means).all() and np.isfinite(spreads).all() and new_weights.min() > 1e-4):
            break
        weights, means = new_weights / new_weights.sum(), new_means
        shared = np.maximum((len(frames) * (weights @ spreads) + 10 * variance) / (len(frames) + 10), VARIANCE_FLOOR)
    return Mixtures.one(weights, means, shared)


def _step(frames: Table, weights: Table, means: Table, variance: Table) -> tuple[Table, Table, Table]:
    """One step of expectation and maximisation."""
    import torch
    from pomegranate.distributions import Normal
    from pomegranate.gmm import GeneralMixtureModel

    parts = [
        Normal(torch.tensor(mean), torch.tensor(variance), covariance_type="diag", check_data=False) for mean in means
    ]
    model = GeneralMixtureModel(parts, priors=torch.tensor(weights), check_data=False).double()
    model.summarize(torch.tensor(frames))
    try:
        model.from_summaries()
    except ValueError:  # rounding made the variance of a constant feature negative
        return weights, means, np.tile(variance, (len(means), 1))
    return model.priors.numpy(), np.array([p.means.numpy() for p in parts]), np.array([p.covs.numpy() for p in parts])
