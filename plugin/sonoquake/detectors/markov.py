"""Detection without a trigger: noise and every class of a Markov model compete on the stream (Beyreuther 2011).

`hmm` and `hsmm` decode one graph of noise and all classes; `dhmm` scores sliding windows. The noise is the median of
the quieter half of the last minutes, so it follows the station. Each event that is found gets the model's verdict.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.markov import graph
from sonoquake.classifiers.markov.base import MarkovClassifier
from sonoquake.classifiers.markov.decoding import Segment, StreamDecoder
from sonoquake.classifiers.markov.sliding import SlidingDecoder, Windows
from sonoquake.detectors.bank import Bank
from sonoquake.detectors.base import RateTooLow, Rows, Trigger
from sonoquake.signal.features import FeatureStream, Table, names
from sonoquake.signal.filters import Floats
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE, Verdict
from sonoquake_schemas.waveforms import Samples, Window

_GROUP_S = 8.0  # frames are decoded, and the noise is renewed, this often
_LEAST_BAND_SHARE = 0.65
_QUIET_SHARE = 0.5
_ENTRY = -6.0  # the log probability of leaving the noise, for frames of one second
_BEAM = 60.0
_TUNED_LEVELS = (0.5, 1.2)  # the tuning sets in between these levels, so that plain noise stays noise
_TAIL_FRAMES = 5  # the verdict sees this much after the event's end
_RISE_FRAMES = 4


@dataclass(frozen=True)
class Parameters:
    threshold: float = 7.0
    """The least confidence: log10 of the odds against noise, counted for frames of one second."""
    tuning: float = 3.0
    """Taken off the noise's log density in raised frames: a model of many events is vaguer than that of one noise."""
    most_evidence: float = 5.0
    """The most log odds of one frame, so that a short, loud burst is no event."""
    noise_s: float = 300.0
    """How much of the past the noise is taken from."""
    delay_s: float = 120.0
    """The longest wait for a decision. A longer event is cut there."""
    rise: float = 2.0
    """The least ratio of an event's peak power to that just before it. Without it a long coda counts twice."""
    odds: float = 1.05
    """`dhmm`: by how much a class must beat the noise, for each frame of its window."""
    whole_window: bool = False
    """`dhmm`: an event must fill the window of its class, which hides weak and short ones."""


_PAPER = Parameters(threshold=3.0, tuning=0.0, most_evidence=1000.0, rise=0.0)


@dataclass
class _Row:
    seed_id: str
    stream: FeatureStream
    decoder: StreamDecoder | SlidingDecoder
    history: Table
    """The features of the latest frames."""
    levels: Table


class HsmmDetector(Bank):
    name = "hsmm"
    PRESETS: ClassVar = {"default": Parameters(), "paper": _PAPER}
    MAY_BE_ZERO = ("rise", "tuning")

    def prepare(self) -> None:
        if self.context.model is None:
            raise InputError(f"The detector {self.name} needs a model: train one with --method {self.name}.")
        self._model = self.context.model
        self._markov = _markov_member(self._model.classifier, self.name)
        self._recipe, p = self._markov.recipe, self.parameters
        features = self._recipe.features
        if features.usable_bands(self.rate_hz) < _LEAST_BAND_SHARE * features.bands:
            raise RateTooLow(f"the bands of this {self.name} model lie above what the rate can show")
        self._unseen = self._recipe.unseen(self.rate_hz)
        self._hop_s = hop_s = features.hop_s
        self._group = max(round(_GROUP_S / hop_s), 4)
        self._history = round(p.noise_s / hop_s)
        self.require(self._history >= 2 * self._group, f"noise_s must be at least {2 * self._group * hop_s:g}")
        self.require(p.delay_s >= 10 * hop_s, f"delay_s must be at least {10 * hop_s:g}")
        self._wait = round(p.delay_s / hop_s)
        self._delay = self._prepare_decoding()
        self.components = self._recipe.components
        self.warmup_s = features.window_s
        self.latency_s = (self._delay + self._group + 2) * hop_s + features.window_s
        self.memory_s = p.noise_s + 3 * self.latency_s
        self._rows: dict[int, _Row] = {}

    def _prepare_decoding(self) -> int:
        """Returns the most frames from an event's start until it is known."""
        self._graph = graph.loop(self._markov.chains, _ENTRY / self._hop_s)
        return self._wait

    def _paths(self, first_frame: int) -> StreamDecoder:
        return StreamDecoder(self._graph, _ENTRY / self._hop_s, self._wait, _BEAM / self._hop_s, first_frame)

    def _decoder(self, first_frame: int) -> StreamDecoder | SlidingDecoder:
        return self._paths(first_frame)

    def reset(self, row: int, seed_id: str, first: int) -> None:
        super().reset(row, seed_id, first)
        features = self._recipe.features
        stream = FeatureStream(self.rate_hz, features, first, self._group, self.latency_s + self._model.before_s)
        history = np.zeros((0, len(names(features, self.components))))
        self._rows[row] = _Row(seed_id, stream, self._decoder(stream.frame), history, np.zeros(0))

    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        triggers = []
        for row, samples in zip(rows.tolist(), block, strict=True):
            table = self._rows[row].stream.feed(samples.reshape(self.components, -1))
            if table is not None:
                triggers += self._triggers(row, self._decode(self._rows[row], table))
        return triggers

    def finish(self, row: int) -> list[Trigger]:
        own = self._rows[row]
        table = own.stream.flush()
        return self._triggers(row, ([] if table is None else self._decode(own, table)) + own.decoder.finish())

    def sweep(self, samples: Samples, thresholds: Floats) -> list[Rows]:
        self.reset(0, self._rows[0].seed_id if 0 in self._rows else "", 0)
        self.memory["threshold"][0] = np.min(thresholds)
        found = self._in_pieces(np.zeros(1, np.int64), samples[None]) + self.finish(0)
        return [np.array([each.onset for each in found if each.strength >= level], np.int64) for level in thresholds]

    def state(self, row: int) -> dict[str, NDArray[Any]]:
        own = self._rows[row]
        more = {"samples": own.stream.samples(), "position": np.array([own.stream.first, own.stream.frame])}
        more |= {"history": own.history, "levels": own.levels, **own.decoder.memory}
        return super().state(row) | {name: array.copy() for name, array in more.items()}

    def restore(self, row: int, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(row, state)
        own = self._rows[row]
        own.stream.resume(state["samples"], *state["position"].tolist())
        own.history, own.levels = state["history"].copy(), state["levels"].copy()
        for name, array in own.decoder.memory.items():
            array[...] = state[name]

    def _decode(self, own: _Row, table: Table) -> list[Segment]:
        """Each group of frames is compared with the noise up to its own end."""
        recipe, count = self._recipe, len(table)
        history = np.vstack([own.history, table])
        live = recipe.is_live(history)
        groups = np.arange(own.stream.frame - count, own.stream.frame) // self._group
        sizes = np.bincount(groups - groups[0])
        noises = []
        for end in (len(own.history) + np.cumsum(sizes)).tolist():
            recent = slice(max(end - self._history, 0), end)
            noises.append(recipe.noise(history[recent][live[recent]] if live[recent].any() else table, _QUIET_SHARE))
        noise = np.repeat(noises, sizes, axis=0)
        frames, levels = recipe.observe(np.where(live[-count:, None], table, noise), noise)
        frames, quiet = (
            self._markov.space.filled(each, self._unseen) for each in (frames, recipe.observe(noise, noise)[0])
        )
        emissions = self._markov.emissions(frames, quiet, own.seed_id)
        garbage = emissions[:, 1:].max(axis=1) - self.parameters.most_evidence
        tuned = emissions[:, 0] - self.parameters.tuning * np.interp(levels, _TUNED_LEVELS, (0.0, 1.0))
        ratios = emissions - np.maximum(tuned, garbage)[:, None]
        ratios[:, 0] = 0.0
        ratios[~live[-count:], 1:] = -_BEAM
        own.history = history[-self._history :].copy()
        own.levels = np.concatenate([own.levels[-self._delay - _RISE_FRAMES - 4 :], levels])
        return own.decoder.feed(ratios)

    def _triggers(self, row: int, segments: list[Segment]) -> list[Trigger]:
        own, triggers = self._rows[row], []
        stream = own.stream
        for segment in segments:
            strength = round(segment.gain * self._hop_s / math.log(10), 3)
            if strength < self.memory["threshold"][row] or not self._rises(own, segment):
                continue
            onset, declared = stream.centre(segment.start), min(stream.complete_at(segment.known), stream.seen)
            end = min(stream.centre(segment.end), declared)
            verdict = self._verdict(own, onset, min(stream.centre(segment.end + _TAIL_FRAMES), declared))
            if verdict is None or verdict.label != NOISE:
                decoded = self._markov.classes[segment.chain // self._markov.chains_per_class]
                details = {"decoded_class": decoded, "confidence": strength}
                triggers.append(Trigger(row, onset, declared, strength, end, verdict, details))
        return triggers

    def _verdict(self, own: _Row, onset: int, last: int) -> Verdict | None:
        if self.is_twin and NOISE not in self._model.classes:
            return None
        stream = own.stream
        first = max(onset - round(self._model.before_s * self.rate_hz), stream.first)
        samples = stream.samples()[:, first - stream.first : last - stream.first]
        samples = samples if samples[1:].any() else samples[:1]
        channels = (own.seed_id, own.seed_id[:-1] + "N", own.seed_id[:-1] + "E")[: len(samples)]
        try:
            window = Window(channels, first / self.rate_hz, self.rate_hz, samples)
            return self._model.classify(window, onset / self.rate_hz)
        except InputError:  # the data ended too soon after the onset to name it
            return None

    def _rises(self, own: _Row, segment: Segment) -> bool:
        start = segment.start - own.stream.frame + len(own.levels)
        before = own.levels[max(start - _RISE_FRAMES, 0) : max(start, 0)]
        peak = own.levels[max(start, 0) : start + segment.end - segment.start].max(initial=0.0)
        return math.exp(min(peak - (before.mean() if len(before) else 0.0), 100)) >= self.parameters.rise


class HmmDetector(HsmmDetector):
    name = "hmm"


class DhmmDetector(HsmmDetector):
    name = "dhmm"
    PRESETS: ClassVar = {"default": Parameters(tuning=0.0), "paper": replace(_PAPER, odds=3.0, whole_window=True)}

    def _prepare_decoding(self) -> int:
        markov, p = self._markov, self.parameters
        self._windows = Windows(markov.chains, markov.chains_per_class, self._wait // 3 + 1, p.odds, p.whole_window)
        return super()._prepare_decoding() + self._windows.lag

    def _decoder(self, first_frame: int) -> SlidingDecoder:
        return SlidingDecoder(self._windows, self._paths(first_frame - self._windows.lag))


def _markov_member(classifier: Any, method: str) -> MarkovClassifier:
    """The classifier itself, or the Markov member of a fused one."""
    members = getattr(classifier, "members", [classifier])
    found = [
        m for m in (members.values() if isinstance(members, Mapping) else members) if isinstance(m, MarkovClassifier)
    ]
    for member in found:
        if member.name == method:
            return member
    instead = f", or use the detector {found[0].name}" if found else ""
    raise InputError(
        f"The detector {method} cannot use this {classifier.name} model: train one with --method {method}{instead}."
    )
