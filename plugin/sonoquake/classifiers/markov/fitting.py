"""Fits the left-right model of one class, and the noise model (Beyreuther 2011, chapters 3 to 5).

Training events are cut to one length and divided among many states. Neighbours that are alike are clustered and tied.
Then alignment and estimation alternate (segmental k-means; Juang and Rabiner 1990) on [noise, event, noise], so the
model itself settles where each event begins and ends.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from sonoquake.classifiers.markov import graph
from sonoquake.classifiers.markov.graph import NOISE_COLUMN, Chain, Indices, State
from sonoquake.classifiers.markov.kernels import viterbi
from sonoquake.classifiers.markov.mixtures import Mixtures, fit_mixture
from sonoquake.classifiers.markov.observations import Record
from sonoquake.classifiers.markov.parameters import MarkovParameters
from sonoquake.classifiers.markov.space import Space, event_length, group_means, noise_frames, stretches
from sonoquake.signal.features import Table

IMPOSSIBLE = -1e4
"""A log density that no path takes if it has a choice."""
_EARLY_S = 3.0  # how long before its stated onset an event may begin
_MOST_STATES = 8
_MOST_MIXTURES = 4
_SCREE = 0.01  # states are tied while that loses less than this share of the scatter between them
_ROUNDS = 3
_UNTIE_EVENTS = 10
_GARBAGE_WEIGHT = 1e-4
_GARBAGE_WIDTH = 2.0


def fit_noise(records: Sequence[Record], space: Space) -> Mixtures:
    """One state. Its last Gaussian is the garbage model: a wide one that catches what is neither noise nor event."""
    width = space.axes.matrix.shape[1]
    left = np.vstack([space.changes(noise_frames(record), record.quiet) for record in records])
    if len(left) >= 8:
        noise = fit_mixture(left, 1 + (len(left) >= 200), np.ones(width))
    else:
        noise = Mixtures.one(np.ones(1), np.zeros((1, width)), np.ones(width))
    everything = np.vstack([space.changes(record.frames, record.quiet) for record in records])
    return Mixtures.one(
        np.append(noise.weights * (1 - _GARBAGE_WEIGHT), _GARBAGE_WEIGHT),
        np.vstack([noise.means, np.zeros(width)]),
        np.vstack([noise.variances, _GARBAGE_WIDTH * np.maximum(np.mean(everything**2, axis=0), 1.0)]),
    )


def anchored(emissions: Table, onset: int, hop_s: float) -> Table:
    """The emission table in which the event must be under way just after the onset, and not long before it."""
    emissions = emissions.copy()
    emissions[: max(onset - math.ceil(_EARLY_S / hop_s), 0), 1:] = IMPOSSIBLE
    emissions[onset + 1, NOISE_COLUMN] = IMPOSSIBLE
    return emissions


def fit_class(
    records: Sequence[Record], space: Space, noise: Mixtures, parameters: MarkovParameters, explicit: bool
) -> tuple[Mixtures, Chain]:
    """The states' mixtures, and the chain that numbers them from 1.

    `explicit` asks for the durations of a semi-Markov model in place of tied states.
    """
    frames = np.vstack([space.events(record.frames, record.seed_id) for record in records])
    quiet = noise.densities(np.vstack([space.changes(record.frames, record.quiet) for record in records]))
    events = len({record.event_id for record in records})
    paths = first_paths(records, frames, parameters.states)
    for step in range(_ROUNDS + 1):
        paths = renumbered(paths)
        states = np.concatenate(paths)
        if step < _ROUNDS:
            means = group_means(frames[states >= 0], states[states >= 0])
            mixtures = Mixtures.singles(means, np.ones(frames.shape[1]))
        else:
            mixtures = _fit_states(frames, states, events, parameters)
        lengths = [stays(paths, state) for state in range(len(mixtures))]
        if explicit:
            chain = [_timed(state + 1, each, events, parameters) for state, each in enumerate(lengths)]
        else:
            chain = [tied for state, each in enumerate(lengths) for tied in _tied(state + 1, each)]
        if step < _ROUNDS:
            paths = align(records, chain, np.hstack([quiet, mixtures.densities(frames)]), parameters.hop_s)
    return mixtures, chain


def align(records: Sequence[Record], chain: Chain, emissions: Table, hop_s: float) -> list[Indices]:
    """The state of each frame of each record, or -1 for noise. `emissions` holds the records one after another."""
    single = graph.single(chain)
    tables = np.split(emissions, np.cumsum([len(record.frames) for record in records])[:-1])
    return [
        single.column[viterbi(single, anchored(table, record.onset, hop_s))[1]] - 1
        for record, table in zip(records, tables, strict=True)
    ]


def first_paths(records: Sequence[Record], frames: Table, wanted: int) -> list[Indices]:
    """Each frame's state, or -1. Events are cut to the class's usual length, so that long codas do not dominate."""
    lengths = np.array([event_length(record) for record in records])
    lengths = np.minimum(lengths, math.ceil(np.quantile(lengths, 0.75)))
    many = max(int(np.median(lengths) // 2), wanted, 3)
    paths = [np.full(len(record.frames), -1) for record in records]
    for path, record, length in zip(paths, records, lengths, strict=True):
        path[record.onset : record.onset + length] = stretches(length, many)
    paths = renumbered(paths)
    states = np.concatenate(paths)
    clusters = np.append(cluster_states(group_means(frames[states >= 0], states[states >= 0]), wanted), -1)
    return [clusters[path] for path in paths]


def cluster_states(means: Table, wanted: int = 0) -> Indices:
    """The cluster of each state: neighbours are joined by Ward's rule, down to `wanted` or to the scree's elbow."""
    groups = [[state] for state in range(len(means))]
    scatter = float(np.sum((means - means.mean(axis=0)) ** 2))
    while len(groups) > (wanted or 3):
        centres = np.array([means[group].mean(axis=0) for group in groups])
        sizes = np.array([len(group) for group in groups])
        losses = np.sum(np.diff(centres, axis=0) ** 2, axis=1) / (1 / sizes[1:] + 1 / sizes[:-1])
        best = int(np.argmin(losses))
        if not wanted and len(groups) <= _MOST_STATES and losses[best] > _SCREE * scatter:
            break
        groups[best : best + 2] = [groups[best] + groups[best + 1]]
    return np.repeat(np.arange(len(groups)), [len(group) for group in groups])


def renumbered(paths: list[Indices]) -> list[Indices]:
    """Without the states that no frame fell into."""
    used = np.union1d(np.concatenate(paths), [-1])
    return [np.searchsorted(used, path) - 1 for path in paths]


def _fit_states(frames: Table, states: Indices, events: int, parameters: MarkovParameters) -> Mixtures:
    """Mixtures with the grand variance, which is untied on the axes where a well-seen state is sharper than it."""
    width = frames.shape[1]
    parts = [frames[states == state] for state in range(states.max() + 1)]
    fitted = [_best_mixture(part, events, parameters.mixtures) for part in parts]
    grand = np.average([each.variances[0] for each in fitted], axis=0, weights=[len(part) for part in parts])
    trust = events / (events + _UNTIE_EVENTS)
    grand = trust * grand + (1 - trust) * np.ones(width)
    untied = [grand - parameters.untie * trust * np.maximum(grand - each.variances[0], 0) for each in fitted]
    return Mixtures.joined([Mixtures.one(m.weights, m.means, v) for m, v in zip(fitted, untied, strict=True)])


def _best_mixture(frames: Table, events: int, wanted: int) -> Mixtures:
    """Gaussians are doubled while the Bayesian information criterion improves. An event counts as a few frames."""
    unit = np.ones(frames.shape[1])
    if wanted:
        return fit_mixture(frames, wanted, unit)
    independent = min(len(frames), 10 * events)
    best, best_score, size = None, -np.inf, 1
    while size <= _MOST_MIXTURES:
        mixture = fit_mixture(frames, size, unit)
        score = independent * mixture.densities(frames).mean() - 0.5 * size * (len(unit) + 1) * math.log(independent)
        if best is not None and score <= best_score:
            break
        best, best_score, size = mixture, score, size * 2
    assert best is not None
    return best


def stays(paths: Sequence[Indices], state: int) -> Table:
    """The frames spent in a state. A stay that the record's end cut short counts as at least the median."""
    spent = np.array([(np.sum(path == state), path[-1] == state) for path in paths], dtype=float)
    lengths, cut = spent[spent[:, 0] > 0].T
    return np.where(cut > 0, np.maximum(lengths, np.median(lengths)), lengths)


def _tied(column: int, lengths: Table) -> list[State]:
    """Copies of one state in a row, which give it a minimum duration (section 5.3.4)."""
    copies = max(int(min(np.quantile(lengths, 0.1), lengths.mean() / 2)), 1)
    return [State(column, (min(copies / float(lengths.mean()), 0.9),))] * copies


def _timed(column: int, lengths: Table, events: int, parameters: MarkovParameters) -> State:
    """A state with an explicit duration, between two percentiles of its distribution (section 4.2.3)."""
    longest = math.ceil(parameters.after_s / parameters.hop_s)
    edges = np.arange(longest + 1) + 0.5
    prior = 0.5 * float(lengths.mean())
    if parameters.durations == "lognormal":
        lengths, edges, prior = np.log(lengths), np.log(edges), 0.6
    spread = math.sqrt((events * lengths.var() + 3 * prior**2) / (events + 3))
    below = np.array([NormalDist(lengths.mean(), spread).cdf(edge) for edge in edges])
    chances = np.diff(below)
    allowed = (below[1:] >= parameters.duration_tail) & (below[:-1] <= 1 - parameters.duration_tail)
    allowed[np.argmax(chances)] = True
    return State(column, graph.leaving(chances * allowed))
