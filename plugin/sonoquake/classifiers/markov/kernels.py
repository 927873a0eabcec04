"""The forward and Viterbi algorithms on a decoding graph, and the densities of Gaussian mixtures (Rabiner 1989).

`emissions` is a table [frame, column] of log densities. A path may end at any node, since a record may end at any time.
"""

from __future__ import annotations

import math

import numpy as np

from sonoquake.classifiers.markov.graph import Graph, Indices
from sonoquake.signal.compiled import kernel
from sonoquake.signal.features import Table


def forward(graph: Graph, emissions: Table) -> float:
    """The log probability of the frames, summed over all paths."""
    return _forward(graph.column, graph.start, graph.first_arc, graph.source, graph.weight, emissions)


def sliding_forward(graph: Graph, emissions: Table, length: int, count: int) -> Table:
    """`forward` for the `count` windows of `length` frames that begin at the first frames."""
    return _sliding(graph.column, graph.start, graph.first_arc, graph.source, graph.weight, emissions, length, count)


def viterbi(graph: Graph, emissions: Table) -> tuple[float, Indices]:
    """The log probability of the best path, and its nodes."""
    return _viterbi(graph.column, graph.start, graph.first_arc, graph.source, graph.weight, emissions)


@kernel
def mixture_densities(frames: Table, means: Table, precisions: Table, constants: Table, first: Indices) -> Table:
    """[frame, mixture]. `means` and `precisions` are [axis, Gaussian]; mixture m owns first[m] to first[m + 1]."""
    result = np.empty((len(frames), len(first) - 1))
    terms = np.empty(len(constants))
    for frame in range(len(frames)):
        for gaussian in range(len(terms)):
            terms[gaussian] = constants[gaussian]
        for axis in range(len(means)):
            value = frames[frame, axis]
            for gaussian in range(len(terms)):
                terms[gaussian] -= 0.5 * precisions[axis, gaussian] * (value - means[axis, gaussian]) ** 2
        for mixture in range(len(first) - 1):
            total = terms[first[mixture]]
            for gaussian in range(first[mixture] + 1, first[mixture + 1]):
                total = log_add(total, terms[gaussian])
            result[frame, mixture] = total
    return result


@kernel
def state_residuals(frames: Table, paths: Indices, centres: Table, prior_frames: float) -> Table:
    """[state, axis]: the mean of a state's frames less its centre, shrunk towards zero when they are few."""
    sums, counts = np.zeros(centres.shape), np.zeros(len(centres))
    for path in paths:
        for frame in range(len(frames)):
            state = path[frame] - 1
            if state >= 0:
                counts[state] += 1
                for axis in range(frames.shape[1]):
                    sums[state, axis] += frames[frame, axis] - centres[state, axis]
    for state in range(len(centres)):
        for axis in range(frames.shape[1]):
            sums[state, axis] /= counts[state] + prior_frames
    return sums


@kernel
def shift_gains(frames: Table, paths: Indices, centres: Table, variance: float) -> Table:
    """What each path's log likelihood gains if all its event's frames may share one shift of this prior variance."""
    gains = np.zeros(len(paths))
    for number in range(len(paths)):
        for axis in range(centres.shape[1]):
            total = count = 0.0
            for frame in range(len(frames)):
                if paths[number, frame] > 0:
                    total += frames[frame, axis] - centres[paths[number, frame] - 1, axis]
                    count += 1
            gains[number] += 0.5 * (variance * total**2 / (1 + count * variance) - math.log1p(count * variance))
    return gains


@kernel
def log_add(one: float, other: float) -> float:
    high, low = max(one, other), min(one, other)
    return high + math.log1p(math.exp(low - high)) if low > high - 36 else high


@kernel
def advance(
    before: Table, after: Table, came_from: Indices, first_arc: Indices, source: Indices, weight: Table
) -> None:
    """One step of the Viterbi recursion, without the emission."""
    for node in range(len(before)):
        best, origin = -np.inf, 0
        for arc in range(first_arc[node], first_arc[node + 1]):
            score = before[source[arc]] + weight[arc]
            if score > best:
                best, origin = score, source[arc]
        after[node], came_from[node] = best, origin


@kernel
def _forward(
    column: Indices, start: Table, first_arc: Indices, source: Indices, weight: Table, emissions: Table
) -> float:
    before, after = start.copy(), start.copy()
    for frame in range(len(emissions)):
        for node in range(len(column)):
            total = start[node] if frame == 0 else -np.inf
            if frame:
                for arc in range(first_arc[node], first_arc[node + 1]):
                    total = log_add(total, before[source[arc]] + weight[arc])
            after[node] = total + emissions[frame, column[node]]
        before, after = after, before
    total = -np.inf
    for node in range(len(column)):
        total = log_add(total, before[node])
    return total


@kernel
def _sliding(
    column: Indices,
    start: Table,
    first_arc: Indices,
    source: Indices,
    weight: Table,
    emissions: Table,
    length: int,
    count: int,
) -> Table:
    totals = np.empty(count)
    for first in range(count):
        totals[first] = _forward(column, start, first_arc, source, weight, emissions[first : first + length])
    return totals


@kernel
def _viterbi(
    column: Indices, start: Table, first_arc: Indices, source: Indices, weight: Table, emissions: Table
) -> tuple[float, Indices]:
    before, after = start.copy(), start.copy()
    came_from = np.empty((len(emissions), len(column)), np.int64)
    for frame in range(len(emissions)):
        if frame:
            advance(before, after, came_from[frame], first_arc, source, weight)
        for node in range(len(column)):
            before[node] = after[node] + emissions[frame, column[node]]
    last = 0
    for node in range(len(column)):
        if before[node] > before[last]:
            last = node
    score = before[last]
    path = np.empty(len(emissions), np.int64)
    for frame in range(len(emissions) - 1, -1, -1):
        path[frame] = last
        last = came_from[frame, last]
    return score, path
