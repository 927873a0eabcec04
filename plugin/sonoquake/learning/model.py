"""A trained model: a classifier of any method, its calibration and its card."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoquake import methods
from sonoquake.classifiers.base import Classifier, verdict_from
from sonoquake.learning.calibration import FLOOR, Calibration
from sonoquake.learning.card import card_text
from sonoquake.learning.families import likeness
from sonoquake.learning.onsets import find_onset
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.modelfile import read_model, write_model
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Place, Window

if TYPE_CHECKING:
    from sonoquake_schemas.settings import Settings

log = logging.getLogger(__name__)

_VERSION = 1
_UNKNOWN_RATE = 0.02
_ONE_EXAMPLE = 2 / 3  # Laplace's rule of succession, after one case
_SUMMARY = ("probability", "probabilities", "weight", "novelty")


@dataclass(frozen=True, eq=False)
class Model:
    """Classifies windows. It cannot be changed: `with_settings` gives a copy with other priors and unknown rate.

    A verdict's `probabilities` hold if the event is of one of the classes. Its `probability` is that of its label:
    for `unknown`, and in a model of one class, it comes from how far the novelty lies from its limit.
    """

    classifier: Classifier
    card: dict[str, Any] = field(default_factory=dict)
    station: Calibration = field(default_factory=Calibration)
    event: Calibration = field(default_factory=Calibration)
    id: str = ""
    unknown_rate: float = _UNKNOWN_RATE
    priors: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.id:
            description, arrays = self.classifier.parts()
            content = hashlib.sha256(
                json.dumps([description, asdict(self.event)], sort_keys=True, default=str).encode()
            )
            for name in sorted(arrays):
                content.update(np.ascontiguousarray(arrays[name]).tobytes())
            object.__setattr__(self, "id", f"{self.method}-{content.hexdigest()[:10]}")

    @property
    def method(self) -> str:
        return self.classifier.name

    @property
    def classes(self) -> tuple[str, ...]:
        return self.classifier.classes

    @property
    def before_s(self) -> float:
        return self.classifier.before_s

    @property
    def after_s(self) -> float:
        return self.classifier.after_s

    def classify(self, window: Window, onset: float | None = None, place: Place | None = None) -> Verdict:
        """One sensor's verdict. Raises InputError for a window that is constant or too short."""
        window, onset = self._cut(window, onset)
        verdict = self.calibrated(self.classifier.classify(window, onset, place))
        if verdict.label == UNKNOWN and not verdict.evidence.get("quiet"):
            with suppress(InputError):
                verdict.evidence["likeness"] = likeness(window, onset)
        return verdict

    def screen(self, window: Window, onset: float) -> Verdict | None:
        """A cheap first look at a live trigger: what `classify` would give if it is clearly noise, else None."""
        raw = self.classifier.screen(*self._cut(window, onset))
        return self.calibrated(raw) if raw else None

    def calibrated(self, raw: Verdict) -> Verdict:
        """A station's verdict from the classifier's, whose scores it keeps for `combine`."""
        scores = [float(f"{raw.probabilities.get(label, 0.0):.4g}") for label in self.classes]
        evidence = {**raw.evidence, "scores": scores} | ({"unlike": True} if raw.label == UNKNOWN else {})
        return self._finish(replace(raw, evidence=evidence), self.station)

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        """The verdict on an event from those of its stations, of which there is at least one."""
        raws = [self._raw(verdict) for verdict in verdicts]
        heard = sum(not raw.evidence.get("quiet") for raw in raws)
        return self._finish(pooled(self.classifier, raws), self.event if heard > 1 else self.station)

    def explain(self, window: Window, onset: float | None = None, place: Place | None = None) -> dict[str, Any]:
        """JSON that says why one sensor gets its verdict. `auto` adds the `nearest` examples and its `members`."""
        window, onset = self._cut(window, onset)
        verdict = self.classify(window, onset, place)
        limit = self.station.threshold(self.unknown_rate)
        summary = {"seed_id": window.seed_id, "onset": onset, **verdict_summary(verdict), "evidence": verdict.evidence}
        return (
            summary
            | {"novelty_limit": limit if np.isfinite(limit) else None}
            | self.classifier.explain(window, onset, place)
        )

    def with_settings(self, settings: Settings) -> Model:
        """The model with the settings' `unknown_rate` and `class_priors`."""
        return replace(
            self, unknown_rate=settings.unknown_rate, priors=complete_priors(settings.class_priors, self.classes)
        )

    def save(self, path: str | Path) -> None:
        description, arrays = self.classifier.parts()
        whole = {"version": _VERSION, "id": self.id, "method": self.method, "card": self.card}
        whole |= {"station": asdict(self.station), "event": asdict(self.event), "classifier": description}
        write_model(Path(path), whole, arrays)

    @classmethod
    def load(cls, path: str | Path) -> Model:
        whole, arrays = read_model(Path(path))
        try:
            if whole["version"] > _VERSION:
                raise ValueError("it is from a later release")
            classifier = methods.classifier(whole["method"]).from_parts(whole["classifier"], arrays)
            station, event = (Calibration.from_json(whole[level]) for level in ("station", "event"))
            if not (classifier.classes and all(isinstance(label, str) for label in classifier.classes)):
                raise ValueError("it has no classes")
            model = cls(classifier, dict(whole["card"]), station, event, str(whole["id"]))
            card_text(model)
            return model
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(f"{path} is a damaged model, or needs a newer sonoquake: {cause}.") from None

    def _cut(self, window: Window, onset: float | None) -> tuple[Window, float]:
        onset = find_onset(window) if onset is None else onset
        window = window.cut(onset - self.before_s, onset + self.after_s)
        if not (finite := np.isfinite(window.samples)).all():
            levels = [
                [np.median(row[good]) if good.any() else 0] for row, good in zip(window.samples, finite, strict=True)
            ]
            window = replace(window, samples=np.where(finite, window.samples, levels).astype(np.float32))
        return window, onset

    def _raw(self, verdict: Verdict) -> Verdict:
        """The verdict as the classifier gave it. Of another model's verdict only the probabilities count."""
        if verdict.model_id != self.id or "scores" not in verdict.evidence:
            scores = np.array([verdict.probabilities.get(label, FLOOR) for label in self.classes])
            return verdict_from(self.classes, scores, weight=verdict.weight)
        more = {"weight": verdict.weight, "novelty": verdict.novelty, "evidence": verdict.evidence}
        raw = verdict_from(self.classes, np.array(verdict.evidence["scores"]), **more)
        return replace(raw, label=UNKNOWN) if verdict.evidence.get("unlike") else raw

    def _finish(self, raw: Verdict, calibration: Calibration) -> Verdict:
        scores = np.array([raw.probabilities.get(label, 0.0) for label in self.classes])
        priors = np.array([max(self.priors.get(label, 1.0), FLOOR) for label in self.classes])
        more = {"weight": raw.weight, "novelty": raw.novelty, "evidence": raw.evidence, "model_id": self.id}
        verdict = verdict_from(self.classes, calibration.probabilities(scores, priors), **more)
        doubt = calibration.doubt(raw.novelty, self.unknown_rate or _UNKNOWN_RATE)
        if self.unknown_rate > 0 and (raw.label == UNKNOWN or (doubt or 0.0) > 0.5):
            return replace(verdict, label=UNKNOWN, probability=max(doubt or 0.0, 0.5))
        if len(self.classes) > 1:
            return verdict
        own = raw.probability if raw.probability < 1 else _ONE_EXAMPLE
        return replace(verdict, probability=own if doubt is None else 1 - doubt)


def verdict_summary(verdict: Verdict) -> dict[str, Any]:
    """A verdict as the explanations give it."""
    return {"class": verdict.label, **{key: getattr(verdict, key) for key in _SUMMARY}}


def pooled(classifier: Classifier, verdicts: Sequence[Verdict]) -> Verdict:
    """The classifier's verdict on an event. Without a novelty of its own it has the stations' weighted mean."""
    combined = classifier.combine(verdicts)
    known = [(v.novelty, max(v.weight, 1e-9)) for v in verdicts if v.novelty is not None]
    if combined.novelty is not None or not known:
        return combined
    return replace(combined, novelty=sum(n * w for n, w in known) / sum(w for _, w in known))


def complete_priors(given: Mapping[str, float], classes: Sequence[str]) -> dict[str, float]:
    """Shares for all classes. Those not named share what is left of 1, or else are as rare as the rarest named."""
    for name, value in given.items():
        if value < 0:
            raise InputError(f"The prior of the class {name!r} must not be negative.")
        if name not in classes:
            log.warning("class_priors names %r, but the model's classes are %s.", name, ", ".join(classes))
    named = {label: given[label] for label in classes if label in given}
    if not named:
        return {}
    left, missing = 1 - sum(named.values()), max(len(classes) - len(named), 1)
    rest = left / missing if left > 1e-9 else min(value for value in named.values() if value > 0)
    shares = {label: named.get(label, rest) for label in classes}
    if not (total := sum(shares.values())):
        raise InputError("class_priors must not be zero for every class.")
    return {label: share / total for label, share in shares.items()}
