"""Turns a method's scores into probabilities that mean what they say, and its novelty into a rate.

Scores are sharpened or flattened by one fitted power (temperature scaling, Guo and others 2017). Novelty is ranked
among that of held-out training events, as in conformal prediction (Vovk and others 2005).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

FLOOR = 1e-6
"""No probability counts as smaller than this."""
_POWERS = np.geomspace(0.05, 40.0, 135)
_KEPT_NOVELTIES = 1000
_CONFIDENCE_Z = 1.28


@dataclass(frozen=True)
class Calibration:
    """`power` is applied to the scores. `novelties` are those of the `events` that were held out, sorted."""

    power: float = 1.0
    novelties: tuple[float, ...] = ()
    events: int = 0

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Calibration:
        loaded = cls(float(stored["power"]), tuple(map(float, stored["novelties"])), int(stored["events"]))
        if not (np.isfinite([loaded.power, *loaded.novelties]).all() and loaded.power > 0 and loaded.events >= 0):
            raise ValueError("its calibration is not sound")
        return loaded

    def probabilities(self, scores: NDArray[Any], priors: NDArray[Any] | float = 1.0) -> NDArray[np.float64]:
        return softmax(self.power * np.log(np.maximum(scores, FLOOR)) + np.log(priors))

    def threshold(self, rate: float) -> float:
        """The novelty that at most the share `rate` of ordinary events exceeds; infinite if nothing is known.

        The fewer the events, the wider the margin that keeps this true in about nine models of ten. Where they
        cannot show so rare a value at all, an exponential tail is fitted to their upper half.
        """
        count = len(self.novelties)
        if rate <= 0 or count < 3:
            return np.inf
        values = np.array(self.novelties)
        rate /= 1 + _CONFIDENCE_Z * np.sqrt((1 - rate) / (rate * (self.events or count)))
        rank = (1 - rate) * (count + 1) - 1
        if rank <= count - 1:
            return float(np.interp(rank, np.arange(count), values))
        scale = float(np.mean(values[count // 2 :] - values[count // 2 - 1]))
        return float(values[-1] + scale * np.log(1 / (rate * (count + 1))))

    def doubt(self, novelty: float | None, rate: float) -> float | None:
        """The belief that an event is of no class: a half at the threshold, and never certain. None if not known."""
        limit = self.threshold(rate)
        if novelty is None or not np.isfinite(limit):
            return None
        width = max(self.novelties[-1 - len(self.novelties) // 6] - self.novelties[len(self.novelties) // 2], 1e-6)
        return float(0.5 + 0.45 * np.tanh((novelty - limit) / (2 * width)))


def softmax(logits: NDArray[Any]) -> NDArray[np.float64]:
    shares = np.exp(logits - np.max(logits, axis=-1, keepdims=True))
    return shares / shares.sum(axis=-1, keepdims=True)


def balanced_weights(truth: NDArray[Any]) -> NDArray[np.float64]:
    """Weights that average 1 and give each class the same sum."""
    counts = np.bincount(truth)
    return len(truth) / (np.count_nonzero(counts) * counts[truth])


def fit_power(scores: NDArray[Any], truth: NDArray[Any], events: int) -> float:
    """The power with the least log loss on held-out `scores`. With few `events` it stays near 1.

    The targets are softened as by Platt (1999), so that a few events without an error do not give certainty.
    """
    if not len(truth) or scores.shape[1] < 2:
        return 1.0
    logs, classes = np.log(np.maximum(scores, FLOOR)), scores.shape[1]
    doubt = 1 / (events + 2)
    targets = np.eye(classes)[truth] * (1 - doubt) + doubt / classes
    targets *= balanced_weights(truth)[:, None] * events / len(truth)
    losses = [-np.sum(targets * np.log(softmax(power * logs) + 1e-300)) + np.log(power) ** 2 for power in _POWERS]
    return float(_POWERS[np.argmin(losses)])


def summarise_novelties(values: Sequence[float | None]) -> tuple[float, ...]:
    known = np.sort([value for value in values if value is not None and np.isfinite(value)])
    if len(known) > _KEPT_NOVELTIES:
        known = np.quantile(known, np.arange(1, _KEPT_NOVELTIES + 1) / (_KEPT_NOVELTIES + 1))
    return tuple(map(float, known))


def calibration_error(confidence: NDArray[Any], right: NDArray[Any], weights: NDArray[Any] | None = None) -> float:
    """The mean gap between stated probability and the share that is right, in five bins of probability."""
    weights = np.ones(len(right)) if weights is None else weights
    bins = np.minimum((np.asarray(confidence) * 5).astype(int), 4)
    return float(np.abs(np.bincount(bins, weights * (confidence - right))).sum() / weights.sum())
