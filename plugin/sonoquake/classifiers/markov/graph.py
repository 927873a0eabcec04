"""Decoding graphs: noise and classes composed into one weighted automaton (Beyreuther 2011, section 4.2.3).

The thesis unfolds a state into one path for each duration, concatenates the states and unites the classes. This
builds the determinised and minimised form of that transducer directly. Paths of one state share their prefixes, so
a state of at most D frames has D nodes in place of D(D+1)/2, and the weights are pushed towards the start: each arc
carries the chance of leaving, or not leaving, after so many frames. A path that is cut off by the end of a record
therefore has its proper probability, and a plain HMM is the case of one node for each state.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.features import Table

Indices = NDArray[np.int64]

NOISE_COLUMN = 0
"""The column of the emission table that holds the noise."""


@dataclass(frozen=True)
class State:
    """`leave[d]` is the chance of leaving after d + 1 frames, given that it lasted so long. The last value goes on."""

    column: int
    leave: tuple[float, ...]


Chain = Sequence[State]
"""A left-right model."""


class Graph(NamedTuple):
    """Every node emits one frame. The arcs into node n are those from `first_arc[n]` to `first_arc[n + 1]`."""

    column: Indices
    chain: Indices
    """The chain that a node belongs to, or -1 for noise."""
    start: Table
    first_arc: Indices
    source: Indices
    weight: Table
    """Weights, like `start`, are log probabilities."""


def leaving(durations: Table) -> tuple[float, ...]:
    """`State.leave` for the probabilities of lasting 1, 2, ... frames."""
    durations = np.trim_zeros(durations, "b")
    return tuple((durations / np.cumsum(durations[::-1])[::-1]).tolist())


def single(chain: Chain) -> Graph:
    """[noise, event, noise]. Node 0 is the noise before, and node 1 the noise after."""
    builder = _Builder(noise_nodes=2)
    builder.add(chain, 0, 0.0, after=1)
    return builder.graph(starts=(0, 2))


def bare(chain: Chain) -> Graph:
    """[event, noise]: the event begins with the first frame."""
    begun = single(chain)
    return begun._replace(start=np.where(np.arange(len(begun.start)) == 2, 0.0, -np.inf))


def loop(chains: Sequence[Chain], entry: float) -> Graph:
    """Noise (node 0), from which any chain can be entered at the log probability `entry`, again and again."""
    builder = _Builder(noise_nodes=1)
    for number, chain in enumerate(chains):
        builder.add(chain, number, entry, after=0)
    return builder.graph(starts=(0,))


class _Builder:
    def __init__(self, noise_nodes: int) -> None:
        self.nodes = [(NOISE_COLUMN, -1)] * noise_nodes
        self.arcs = [(node, node, 0.0) for node in range(noise_nodes)]  # target, source, weight

    def add(self, chain: Chain, number: int, entry: float, after: int) -> None:
        exits = [(0, entry)]
        for state in chain:
            self.arcs += [(len(self.nodes), source, weight) for source, weight in exits]
            exits = []
            for age, chance in enumerate(state.leave):
                node = len(self.nodes)
                self.nodes.append((state.column, number))
                if chance > 0:
                    exits.append((node, float(np.log(chance))))
                if chance < 1:
                    self.arcs.append((node + (age + 1 < len(state.leave)), node, float(np.log1p(-chance))))
        self.arcs += [(after, source, weight) for source, weight in exits]

    def graph(self, starts: Sequence[int]) -> Graph:
        column, chain = np.array(self.nodes, dtype=np.int64).T.copy()
        target, source, weight = np.array(sorted(self.arcs)).T.copy()
        start = np.full(len(column), -np.inf)
        start[list(starts)] = 0.0
        first_arc = np.searchsorted(target, np.arange(len(column) + 1)).astype(np.int64)
        return Graph(column, chain, start, first_arc, source.astype(np.int64), weight)
