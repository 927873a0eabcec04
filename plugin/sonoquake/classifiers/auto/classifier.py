"""`auto`: a weighted vote of discriminative, sonogram, Markov and map members, across stations.

Each member scores every class. The scores are added with weights that held-out events chose, and stations are
averaged by the quality of their signal. A record that is no stronger than noise is settled before any member runs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sonoquake import methods
from sonoquake.classifiers.auto import fusion, gate
from sonoquake.classifiers.auto.bands import Bands, Energies, Table
from sonoquake.classifiers.auto.ending import first_event
from sonoquake.classifiers.auto.examples import measure_examples
from sonoquake.classifiers.auto.features import HORIZONTAL, columns, measure
from sonoquake.classifiers.auto.kernels import Kernels, held_out_scores
from sonoquake.classifiers.auto.members import fit_members, member_names
from sonoquake.classifiers.base import Classifier, Parts, verdict_from
from sonoquake.classifiers.measuring import check_ranges
from sonoquake.learning.calibration import FLOOR, softmax
from sonoquake.parameters import parse_parameters
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import NOISE, UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Example, Place, Window


@dataclass(frozen=True)
class Parameters:
    after_s: float = 60.0
    """How much of a record the discriminative members use after its onset; a quarter of that is used before it."""
    highest_hz: float = 25.0
    """The top of six octaves. It is lowered to what the examples' sample rates can show."""
    members: str = "sonogram hsmm som"
    """The other methods that vote."""


PRESETS = {"default": Parameters()}

_VERSION = 1
_RANGES = {"after_s": (5, 1800), "highest_hz": (0.2, 500)}
_NEAREST = 5
_STRANGE = 2.0  # a station this novel has half its weight: its onset may be wrong, or its record spoilt
_NOISE_ODDS = 50.0
_QUIET_WEIGHT = 0.01


@dataclass(eq=False)
class AutoClassifier(Classifier):
    """`weights` are those of the kernels' views and then of `members`; `sources` name the kernels' centres."""

    classes: tuple[str, ...]
    bands: Bands
    fall: float
    noise_level: float
    kernels: Kernels
    members: dict[str, Classifier]
    weights: Table
    sources: list[list[str]]
    notes: list[str]

    name = "auto"
    assumed_novelties = (-0.5, 0.0, 0.3, 0.6, 0.9, 1.2, 1.5, 2.0)

    def __post_init__(self) -> None:
        self.before_s = max([self.bands.before_s, *(member.before_s for member in self.members.values())])
        self.after_s = self.bands.after_s
        self.voters = [*self.kernels.views.tolist(), *self.members]
        self._horizontals = bool(self.kernels.scales[0] @ columns(*HORIZONTAL))

    @classmethod
    def fit(cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int) -> Self:
        return cls.cross_fit(examples, parameters, seed, ())[0]

    @classmethod
    def cross_fit(
        cls, examples: Sequence[Example], parameters: Mapping[str, float | str], seed: int, folds: Sequence[int]
    ) -> tuple[Self, list[Verdict | None]]:
        given = parse_parameters(cls.name, PRESETS, parameters)
        check_ranges(cls.name, given, _RANGES)
        names = member_names(given.members)
        bands = _bands_for(examples, given)
        classes = tuple(sorted({example.label for example in examples}))
        measured = measure_examples(examples, classes, bands, seed)
        rows, fold_of = measured.rows, np.array(folds if len(folds) else [-1] * len(examples))[measured.kept]
        members = fit_members(names, measured.examples, seed, fold_of.tolist())
        kernels = Kernels.fit(rows, len(classes), seed)
        sources = [[measured.examples[row].event_id, measured.examples[row].window.seed_id] for row in kernels.origins]

        votes, strangeness, held = held_out_scores(rows, fold_of, kernels, seed)
        for verdicts in members.held_out.values():
            votes = np.concatenate([votes, [[fusion.vote(verdict, classes)] for verdict in verdicts]], axis=1)
        beliefs = gate.belief(measured.strengths, measured.noise_level)
        heard = held & (beliefs > 0)
        weights = fusion.fit_weights([*kernels.views, *members.fitted], votes[heard], rows.take(heard))
        levels = measured.fall, measured.noise_level
        whole = cls(classes, bands, *levels, kernels, members.fitted, weights, sources, members.notes)
        held_out: list[Verdict | None] = [None] * len(examples)
        for row in np.flatnonzero(held):
            verdict = whole._verdict(votes[row], strangeness[row], beliefs[row], rows.quality[row])
            held_out[measured.kept[row]] = verdict
        return whole, held_out

    def screen(self, window: Window, onset: float) -> Verdict | None:
        return None if self._belief(first_event(self.bands, window, onset, self.fall)[1]) else self._quiet()

    def classify(self, window: Window, onset: float, place: Place | None = None) -> Verdict:
        """A member without weight is not asked, and one for which the record is too short abstains."""
        window, vertical = first_event(self.bands, window, onset, self.fall)
        if not (belief := self._belief(vertical)):
            return self._quiet()
        features = self._features(window, onset, place, vertical)
        scores, strangeness = self.kernels.judge(features, np.array([station_of(window.seed_id)]))
        record, votes = Example("", "", window, onset, place), list(scores[0])
        for member, weight in zip(self.members.values(), self.weights[len(votes) :], strict=True):
            votes.append(fusion.vote(member.verdict_on(record) if weight else None, self.classes))
        return self._verdict(np.array(votes), strangeness[0], belief, gate.quality(vertical))

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        """The mean of the stations' log odds, by quality. Not their sum: they all see the same source."""
        heard = [verdict for verdict in verdicts if not verdict.evidence.get("quiet")]
        if not heard:
            return self._quiet()
        weights = [max(verdict.weight, 1e-9) for verdict in heard]
        table = [[max(verdict.probabilities.get(label, 0.0), FLOOR) for label in self.classes] for verdict in heard]
        shares = softmax(np.average(np.log(table), axis=0, weights=weights))
        judged = [v for v in heard if len(v.evidence.get("strangeness", ())) == len(self.classes)]
        novelty = None
        if judged:
            table, by_quality = [v.evidence["strangeness"] for v in judged], [max(v.weight, 1e-9) for v in judged]
            novelty = float(np.average(table, axis=0, weights=by_quality)[shares.argmax()])
        return verdict_from(self.classes, shares, weight=sum(weights), novelty=novelty)

    def explain(self, window: Window, onset: float, place: Place | None = None) -> dict[str, Any]:
        """`nearest` lists training records; `members` gives each one's weight, probabilities and own evidence."""
        window, vertical = first_event(self.bands, window, onset, self.fall)
        features = self._features(window, onset, place, vertical)
        station = np.array([station_of(window.seed_id)])
        distances = np.sqrt(self.kernels.distances(0, self.kernels.standardised(features, station))[0])
        nearest: dict[str, dict[str, Any]] = {}
        for centre in np.argsort(distances, kind="stable")[: 20 * _NEAREST]:
            (event_id, seed_id), label = self.sources[centre], self.classes[self.kernels.owners[centre]]
            entry = {"event_id": event_id, "seed_id": seed_id, "class": label}
            nearest.setdefault(event_id, entry | {"distance": round(float(distances[centre]), 3)})
        scores = self.kernels.judge(features, station)[0][0]
        opinions = {
            view: verdict_from(self.classes, softmax(row)) for view, row in zip(self.voters, scores, strict=False)
        }
        record = Example("", "", window, onset, place)
        opinions |= {name: own for name, member in self.members.items() if (own := member.verdict_on(record))}
        shares = dict(zip(self.voters, self._shares(), strict=True))
        members = {
            name: {
                "weight": shares[name],
                "class": own.label,
                "probabilities": own.probabilities,
                "evidence": own.evidence,
            }
            for name, own in opinions.items()
            if name != "location" or place
        }
        return {"end": window.end, "nearest": list(nearest.values())[:_NEAREST], "members": members}

    def card(self) -> dict[str, Any]:
        return {"members": dict(zip(self.voters, self._shares(), strict=True)), "notes": self.notes}

    def parts(self) -> Parts:
        description: dict[str, Any] = {"version": _VERSION, "classes": list(self.classes), "bands": asdict(self.bands)}
        description |= {"fall": self.fall, "noise_level": self.noise_level}
        description |= {"sources": self.sources, "notes": self.notes, "members": []}
        arrays = {"weights": self.weights, **self.kernels.arrays()}
        for name, member in self.members.items():
            its_description, its_arrays = member.parts()
            description["members"].append([name, its_description])
            arrays |= {f"{name}/{key}": array for key, array in its_arrays.items()}
        return description, arrays

    @classmethod
    def from_parts(cls, description: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Self:
        if description["version"] > _VERSION:
            raise ValueError("it is from a later release")
        members = {}
        for name, its_description in description["members"]:
            own = {key.removeprefix(f"{name}/"): array for key, array in arrays.items() if key.startswith(f"{name}/")}
            members[name] = methods.classifier(member_names(name)[0]).from_parts(its_description, own)
        classes, bands = tuple(description["classes"]), Bands(**description["bands"])
        _check_bands(bands)
        kernels, weights, sources = Kernels.from_arrays(arrays, len(classes)), arrays["weights"], description["sources"]
        if weights.shape != (len(kernels.views) + len(members),) or len(sources) != len(kernels.centres):
            raise ValueError("its members do not fit together")
        if not all(np.isfinite(part).all() for part in (weights, kernels.coefficients, kernels.scales, kernels.usual)):
            raise ValueError("its weights are not numbers")
        levels = float(description["fall"]), float(description["noise_level"])
        return cls(classes, bands, *levels, kernels, members, weights, sources, description["notes"])

    def _belief(self, vertical: Energies) -> float:
        return float(gate.belief(gate.strength(vertical.signal, vertical.noise), self.noise_level))

    def _features(self, window: Window, onset: float, place: Place | None, vertical: Energies) -> Table:
        horizontal = self.bands.horizontal(window, onset) if self._horizontals else None
        return measure(self.bands, vertical, horizontal, place)[None]

    def _shares(self) -> list[float]:
        return np.round(self.weights / max(self.weights.sum(), 1e-9), 3).tolist()

    def _quiet(self) -> Verdict:
        """The verdict on a record without an event: `noise` where that is a class, else unknown."""
        odds = np.array([_NOISE_ODDS * len(self.classes) if label == NOISE else 1.0 for label in self.classes])
        verdict = verdict_from(self.classes, odds, weight=_QUIET_WEIGHT, evidence={"quiet": True})
        return verdict if NOISE in self.classes else replace(verdict, label=UNKNOWN)

    def _verdict(self, votes: Table, strangeness: Table, belief: float, quality: float) -> Verdict:
        if not belief:
            return self._quiet()
        shares = softmax((1.0 if NOISE in self.classes else belief) * (self.weights @ votes))
        evidence = {
            "votes": {
                name: self.classes[row.argmax()] for name, row in zip(self.voters, votes, strict=True) if row.any()
            },
            "strangeness": np.round(strangeness, 2).tolist(),
        }
        novelty = evidence["strangeness"][shares.argmax()]
        weight = quality / (1 + (max(novelty, 0) / _STRANGE) ** 2)
        return verdict_from(self.classes, shares, weight=round(float(weight), 3), novelty=novelty, evidence=evidence)


def _check_bands(bands: Bands) -> None:
    check_ranges("auto", bands, _RANGES)
    if not 100 <= bands.highest_hz * bands.after_s <= 50_000:
        raise InputError("For auto, highest_hz (or half the sample rate) times after_s must be from 100 to 50000.")


def _bands_for(examples: Sequence[Example], given: Parameters) -> Bands:
    if not examples:
        raise InputError("There are no examples to learn from.")
    slow_hz = float(np.quantile([example.window.rate_hz for example in examples], 0.1, method="lower"))
    bands = Bands(min(given.highest_hz, slow_hz / 2), given.after_s)
    _check_bands(bands)
    return bands
