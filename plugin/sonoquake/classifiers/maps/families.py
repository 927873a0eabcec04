"""Groups unlabelled events with the patent's two networks: the adaptive one finds families, and the map shows them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.maps.classifier import Parameters
from sonoquake.classifiers.maps.kohonen import map_shape, organise
from sonoquake.classifiers.maps.resonance import settle
from sonoquake.classifiers.maps.signature import Vectors

_FEWEST_MEMBERS = 2
_LOOSE_SHARE = 0.15
_REACH = 1.5
_DISTANCES = np.geomspace(0.015, 0.3, 16)  # of the vigilances that are tried from 1, the tightest first


@dataclass(frozen=True)
class Families:
    """For each event its family, its similarity to that family's template and its node on the map.

    Families are numbered from 1, the largest first. An event in family 0 is like too few others to have one.
    """

    family: NDArray[np.int64]
    similarity: NDArray[np.float32]
    node: NDArray[np.int64]
    shape: tuple[int, int]
    vigilance: float

    @property
    def count(self) -> int:
        return int(self.family.max())

    def members(self, family: int) -> list[int]:
        """The most typical first."""
        found = np.flatnonzero(self.family == family)
        return found[np.argsort(-self.similarity[found], kind="stable")].tolist()


def find_families(vectors: Vectors, most: int = 12, vigilance: float | None = None) -> Families:
    """At most `most` families. Without a vigilance, the highest is taken at which they hold nearly all events."""
    for tried in [vigilance] if vigilance else (1 - _DISTANCES).tolist():
        similarities = vectors @ settle(vectors, tried).T
        winners = similarities.argmax(axis=1)
        sizes = np.bincount(winners)
        largest = np.argsort(-sizes, kind="stable")[:most]
        largest = largest[sizes[largest] >= min(_FEWEST_MEMBERS, len(vectors))]
        if sizes[largest].sum() >= (1 - _LOOSE_SHARE) * len(vectors):
            break
    family = np.zeros(len(vectors), np.int64)
    similarity = similarities.max(axis=1)
    if len(largest):
        # An event of a smaller cluster joins the nearest family too, if it is not much further from that.
        nearest = similarities[:, largest]
        joins = np.isin(winners, largest) | (1 - nearest.max(axis=1) <= _REACH * (1 - tried))
        winners = nearest.argmax(axis=1)
        by_size = np.argsort(-np.bincount(winners[joins], minlength=len(largest)), kind="stable")
        family, similarity = np.where(joins, np.argsort(by_size)[winners] + 1, 0), nearest.max(axis=1)
    shape, usual = map_shape(len(vectors)), Parameters()
    nodes = (vectors @ organise(vectors, shape, usual.neighbourhood, usual.rate, seed=0).T).argmax(axis=1)
    return Families(family, similarity, nodes, shape, tried)
