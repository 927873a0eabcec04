"""Viterbi decoding of an endless stream over a `graph.loop`, with bounded delay and memory (Young and others 1989).

Every path returns to the one noise node, so a path need only remember the frame at which it was last there: its
anchor. For each recent frame, a link says how the noise node was reached. An event is given out once all surviving
paths descend from it, and then it is the event that decoding the whole stream at once would find. If they still
disagree after `delay` frames, the best path decides.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.markov.graph import Graph, Indices
from sonoquake.classifiers.markov.kernels import advance
from sonoquake.signal.compiled import kernel
from sonoquake.signal.features import Table

_PARENT, _CHAIN = range(2)
_LAST, _SETTLED = range(2)


class Segment(NamedTuple):
    """An event in the frames from `start` up to `end`, known at the frame `known`. `gain` is its log odds to noise."""

    start: int
    end: int
    chain: int
    known: int
    gain: float


class StreamDecoder:
    """Takes log likelihood ratios to noise. Paths that fall `beam` behind the best one are dropped."""

    def __init__(self, graph: Graph, entry: float, delay: int, beam: float, first_frame: int) -> None:
        self._graph, self._entry, self._beam = graph, entry, beam
        self.memory: dict[str, NDArray[Any]] = {
            "scores": graph.start.copy(),
            "anchors": np.full(len(graph.start), first_frame - 1),
            "links": np.zeros((delay + 2, 2), np.int64),
            "gains": np.zeros(delay + 2),
            "frames": np.full(2, first_frame - 1),
        }

    def feed(self, ratios: Table) -> list[Segment]:
        return self._run(ratios, False)

    def finish(self) -> list[Segment]:
        """What the best path still holds."""
        return self._run(np.zeros((0, 1)), True)

    def _run(self, ratios: Table, last: bool) -> list[Segment]:
        g, m = self._graph, self.memory
        arcs, state = (
            (g.first_arc, g.source, g.weight),
            (m["scores"], m["anchors"], m["links"], m["gains"], m["frames"]),
        )
        found = _decode(ratios, g.column, g.chain, *arcs, *state, self._beam, last)
        return [Segment(int(a), int(b), int(c), int(k), gain - self._entry) for a, b, c, k, gain in found.tolist()]


@kernel
def _decode(
    ratios: Table,
    column: Indices,
    chain: Indices,
    first_arc: Indices,
    source: Indices,
    weight: Table,
    scores: Table,
    anchors: Indices,
    links: Indices,
    gains: Table,
    frames: Indices,
    beam: float,
    last: bool,
) -> Table:
    """Lines of start, end, chain, known and gain. `links` and `gains` (the noise node's scores) are rings."""
    size, nodes = len(gains), len(scores)
    found, count = np.empty((len(ratios) + size, 5)), 0
    after, came_from, moved = np.empty(nodes), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    marks = np.zeros(size, np.bool_)
    now, settled = frames[_LAST], frames[_SETTLED]
    for step in range(len(ratios) + last):
        now += 1
        best = 0
        if step < len(ratios):
            advance(scores, after, came_from, first_arc, source, weight)
            for node in range(nodes):
                scores[node], moved[node] = after[node] + ratios[step, column[node]], anchors[came_from[node]]
            links[now % size, _PARENT], links[now % size, _CHAIN] = moved[0], chain[came_from[0]]
            gains[now % size], moved[0] = scores[0], now
            for node in range(nodes):
                anchors[node] = moved[node]
        for node in range(nodes):
            if scores[node] > scores[best]:
                best = node
        for node in range(1, nodes):
            if scores[node] < scores[best] - beam:
                scores[node] = -np.inf

        if step == len(ratios) or (now - settled >= size - 1 and anchors[best] == settled):
            # The data has ended, or an event has outlasted the delay: it ends here.
            if best > 0 or step == len(ratios):
                links[now % size, _PARENT], links[now % size, _CHAIN] = anchors[best], chain[best]
                gains[now % size] = scores[best]
            for node in range(nodes):
                scores[node] = -np.inf
            scores[0], anchors[0] = gains[now % size], now
        elif now - settled >= size - 1:
            _side_with(anchors[best], settled, now, scores, anchors, links, marks)

        agreed = _common_ancestor(settled, now, scores, anchors, links, marks)
        frame, before = agreed, count
        while frame > settled:
            parent, kind = links[frame % size, _PARENT], links[frame % size, _CHAIN]
            if kind >= 0:
                found[count, 0], found[count, 1], found[count, 2], found[count, 3] = parent + 1, frame, kind, now
                found[count, 4] = gains[frame % size] - gains[parent % size]
                count += 1
            frame = parent
        for one in range((count - before) // 2):  # they were found backwards
            for k in range(5):
                other = count - 1 - one
                found[before + one, k], found[other, k] = found[other, k], found[before + one, k]
        settled = agreed
    frames[_LAST], frames[_SETTLED] = now, settled
    return found[:count]


@kernel
def _common_ancestor(
    settled: int, now: int, scores: Table, anchors: Indices, links: Indices, marks: NDArray[np.bool_]
) -> int:
    """The latest frame at which every surviving path was in noise."""
    size, open_paths = len(marks), 0
    for frame in range(settled, now + 1):
        marks[frame % size] = False
    for node in range(len(scores)):
        if scores[node] > -np.inf and not marks[anchors[node] % size]:
            marks[anchors[node] % size] = True
            open_paths += 1
    for frame in range(now, settled, -1):
        if marks[frame % size]:
            if open_paths == 1:
                return frame
            parent = links[frame % size, _PARENT] % size
            open_paths -= marks[parent]
            marks[parent] = True
    return settled


@kernel
def _side_with(
    anchor: int, settled: int, now: int, scores: Table, anchors: Indices, links: Indices, marks: NDArray[np.bool_]
) -> None:
    """Drop the paths whose first step after `settled` is not that of the path with this anchor."""
    size = len(marks)
    while links[anchor % size, _PARENT] > settled:
        anchor = links[anchor % size, _PARENT]
    for frame in range(settled, now + 1):
        parent = links[frame % size, _PARENT]
        marks[frame % size] = frame == anchor or (frame > anchor and parent >= anchor and marks[parent % size])
    for node in range(len(scores)):
        if not marks[anchors[node] % size]:
            scores[node] = -np.inf
