"""The kernels against pomegranate, and against a search of every path."""

import itertools

import numpy as np
import pytest

from sonoquake.classifiers.markov import graph
from sonoquake.classifiers.markov.decoding import StreamDecoder
from sonoquake.classifiers.markov.graph import Graph, State
from sonoquake.classifiers.markov.kernels import forward, viterbi
from sonoquake.classifiers.markov.mixtures import Mixtures, fit_mixture


@pytest.mark.parametrize("seed", range(4))
def test_forward_and_viterbi_agree_with_pomegranate(seed):
    torch = pytest.importorskip("torch")
    pytest.importorskip("pomegranate")
    from pomegranate.distributions import Normal
    from pomegranate.gmm import GeneralMixtureModel
    from pomegranate.hmm import DenseHMM

    random, size = np.random.default_rng(seed), 5
    edges, starts = random.dirichlet(np.ones(size), size), random.dirichlet(np.ones(size))
    if seed % 2:  # left-right
        edges = np.triu(edges) / np.triu(edges).sum(axis=1, keepdims=True)
    parts = [
        Mixtures.one(random.dirichlet([3, 3]), random.normal(size=(2, 3)), random.uniform(0.3, 2, (2, 3)))
        for _ in range(size)
    ]
    frames = 1.5 * random.normal(size=(200, 3))
    states = [
        GeneralMixtureModel(
            [Normal(*map(torch.tensor, pair), "diag") for pair in zip(part.means, part.variances, strict=True)],
            priors=torch.tensor(part.weights),
        ).double()
        for part in parts
    ]
    ends = torch.ones(size, dtype=torch.float64)
    peer = DenseHMM(states, edges=torch.tensor(edges), starts=torch.tensor(starts), ends=ends).double()

    target, source = np.nonzero(edges.T)
    nodes, first_arc = np.arange(size), np.searchsorted(target, np.arange(size + 1))
    ours = Graph(nodes, nodes, np.log(starts), first_arc, source.copy(), np.log(edges[source, target]))
    emissions = Mixtures.joined(parts).densities(frames)
    score, path = viterbi(ours, emissions)

    given = torch.tensor(frames[None])
    assert forward(ours, emissions) == pytest.approx(peer.log_probability(given).item(), abs=1e-6)
    best = peer.viterbi(given)[0].numpy()
    densities = np.column_stack([state.log_probability(given[0]).numpy() for state in states])
    expected = np.log(starts[best[0]]) + np.log(edges[best[:-1], best[1:]]).sum() + densities[range(200), best].sum()
    assert path.tolist() == best.tolist()
    assert score == pytest.approx(expected, abs=1e-6)


def test_a_mixture_is_found_and_awkward_frames_give_no_nan():
    pytest.importorskip("pomegranate")
    random = np.random.default_rng(0)
    frames = np.column_stack([np.repeat([-3.0, 3.0], [300, 100]) + random.normal(size=400), np.full(400, 0.1)])
    found = fit_mixture(frames, 2, np.ones(2))
    assert sorted(found.means[:, 0]) == pytest.approx([-3, 3], abs=0.3)
    assert sorted(found.weights) == pytest.approx([0.25, 0.75], abs=0.02)
    for awkward in (frames, frames[:1], np.ones((40, 2))):
        assert np.isfinite(fit_mixture(awkward, 4, np.ones(2)).densities(frames)).all()


def random_classes(random, longest=3):
    """Two classes of two states: the chains, and the probabilities of each column's durations."""
    durations = {column: random.dirichlet(np.ones(longest)) for column in range(1, 5)}
    durations[2] = np.append(0.0, random.dirichlet(np.ones(longest - 1)))
    chains = [[State(column, graph.leaving(durations[column])) for column in pair] for pair in ((1, 2), (3, 4))]
    return chains, durations


def path_score(columns, durations, entry, emissions):
    """Equation 4.3 for one sequence of states, or minus infinity if the grammar forbids it."""
    runs = [(column, len(list(run))) for column, run in itertools.groupby(columns)]
    follows = {0: (1, 3), 1: (2,), 2: (0,), 3: (4,), 4: (0,)}
    if runs[0][0] or any(b not in follows[a] for (a, _), (b, _) in itertools.pairwise(runs)):
        return -np.inf
    chance = 1.0
    for number, (column, length) in enumerate(runs):
        if column:
            rest = durations[column][length - 1 :]
            chance *= (rest if number == len(runs) - 1 else rest[:1]).sum() * np.exp(entry * (column % 2))
    return np.log(chance) + emissions[range(len(columns)), columns].sum() if chance else -np.inf


@pytest.mark.parametrize("seed", range(6))
def test_the_semi_markov_decoder_agrees_with_exhaustive_search(seed):
    random, length = np.random.default_rng(seed), 7
    chains, durations = random_classes(random)
    emissions = 2 * random.normal(size=(length, 5))
    every = [(0, *rest) for rest in itertools.product(range(5), repeat=length - 1)]
    scores = np.array([path_score(columns, durations, -0.7, emissions) for columns in every])
    loop = graph.loop(chains, -0.7)
    score, path = viterbi(loop, emissions)
    assert score == pytest.approx(scores.max(), abs=1e-9)
    assert tuple(loop.column[path]) == every[np.argmax(scores)]
    assert forward(loop, emissions) == pytest.approx(np.logaddexp.reduce(scores), abs=1e-9)


def test_the_graph_is_deterministic_and_minimal():
    loop = graph.loop(random_classes(np.random.default_rng(0), longest=6)[0], -1.0)
    targets = np.repeat(np.arange(len(loop.column)), np.diff(loop.first_arc))
    leaving = [np.flatnonzero(loop.source == node) for node in range(len(loop.column))]
    assert all(len(set(loop.column[targets[arcs]])) == len(arcs) for arcs in leaving)
    kinds = loop.column.tolist()
    for _ in loop.column:  # Moore's refinement, even without the weights, tells all nodes apart
        marks = [(kinds[node], *sorted(kinds[t] for t in targets[arcs])) for node, arcs in enumerate(leaving)]
        kinds = [sorted(set(marks)).index(mark) for mark in marks]
    assert len(set(kinds)) == len(loop.column) == 1 + 4 * 6


def streamed(loop, ratios, cuts, delay, beam=np.inf):
    decoder = StreamDecoder(loop, -2.0, delay, beam, 1)
    return [s for part in np.split(ratios[1:], cuts) for s in decoder.feed(part)] + decoder.finish()


@pytest.mark.parametrize("seed", range(10))
def test_streaming_gives_the_batch_result(seed):
    random = np.random.default_rng(seed)
    chains = random_classes(random, longest=8)[0]
    if seed % 2:
        chains = [[State(state.column, (0.3,)) for state in chain] for chain in chains]
    loop = graph.loop(chains, -2.0)
    ratios = 2 * random.normal(size=(1500, 5)) - 0.8
    ratios[:, 0] = 0
    score, path = viterbi(loop, ratios)
    runs = [
        (chain, [frame for frame, _ in run])
        for chain, run in itertools.groupby(enumerate(loop.chain[path]), lambda x: x[1])
    ]
    batch = [(frames[0], frames[-1] + 1, chain) for chain, frames in runs if chain >= 0]
    found = streamed(loop, ratios, np.sort(random.integers(0, 1499, 40)), delay=150)
    assert len(batch) > 20 and [segment[:3] for segment in found] == batch
    assert sum(segment.gain - 2.0 for segment in found) == pytest.approx(score)


@pytest.mark.parametrize("bias", [-0.5, 0.5, 3.0])
def test_the_delay_is_bounded_even_in_an_endless_event(bias):
    random = np.random.default_rng(1)
    loop = graph.loop([[State(1, (0.2,)), State(2, (0.05,))], [State(3, (0.5,)), State(4, (0.01,))]], -2.0)
    ratios = 2 * random.normal(size=(2000, 5)) + bias
    ratios[:, 0] = 0
    found = streamed(loop, ratios, [], delay=12, beam=30.0)
    assert len(found) > 50 and all(s.start < s.end <= s.known <= s.start + 12 and np.isfinite(s.gain) for s in found)
    assert all(one.end < other.start for one, other in itertools.pairwise(found))
    assert found == streamed(loop, ratios, np.arange(1, 1999, 3), delay=12, beam=30.0)
