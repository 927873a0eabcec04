"""A trained model: a classifier of any method, its calibration and its card."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sonoquake import methods
from sonoquake.classifiers.base import Classifier, verdict_from
from sonoquake.learning.calibration import FLOOR, Calibration
from sonoquake.learning.onsets import find_onset
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN, Verdict
from sonoquake_schemas.waveforms import Place, Window

if TYPE_CHECKING:
    from sonoquake_schemas.settings import Settings

_VERSION = 1


@dataclass(frozen=True, eq=False)
class Model:
    """Classifies windows. It cannot be changed: `with_settings` gives a copy with other priors and unknown rate."""

    classifier: Classifier
    card: dict[str, Any] = field(default_factory=dict)
    station: Calibration = field(default_factory=Calibration)
    event: Calibration = field(default_factory=Calibration)
    id: str = ""
    unknown_rate: float = 0.02
    priors: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.id:
            description, arrays = self.classifier.parts()
            content = hashlib.sha256(json.dumps([description, asdict(self.event)], sort_keys=True).encode())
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
        if onset is None:
            onset = find_onset(window)
        raw = self.classifier.classify(window.cut(onset - self.before_s, onset + self.after_s), onset, place)
        scores = [float(f"{raw.probabilities.get(label, 0.0):.4g}") for label in self.classes]
        return self._finish(replace(raw, evidence={**raw.evidence, "scores": scores}), self.station)

    def screen(self, window: Window, onset: float) -> Verdict | None:
        """A cheap first look at a live trigger: the verdict if it is clearly noise, else None."""
        return None

    def combine(self, verdicts: Sequence[Verdict]) -> Verdict:
        """The verdict on an event from those of its stations, of which there is at least one."""
        raw = self.classifier.combine([self._raw(verdict) for verdict in verdicts])
        return self._finish(with_novelty(raw, verdicts), self.event)

    def with_settings(self, settings: Settings) -> Model:
        return replace(self, unknown_rate=settings.unknown_rate, priors=dict(settings.class_priors))

    def save(self, path: str | Path) -> None:
        from sonoquake_schemas.modelfile import write_model

        description, arrays = self.classifier.parts()
        whole = {"version": _VERSION, "id": self.id, "method": self.method, "card": self.card}
        whole |= {"station": asdict(self.station), "event": asdict(self.event), "classifier": description}
        write_model(Path(path), whole, arrays)

    @classmethod
    def load(cls, path: str | Path) -> Model:
        from sonoquake_schemas.modelfile import read_model

        whole, arrays = read_model(Path(path))
        try:
            classifier = methods.classifier(whole["method"]).from_parts(whole["classifier"], arrays)
            station, event = (Calibration(**whole[level]) for level in ("station", "event"))
            return cls(classifier, whole["card"], station, event, whole["id"])
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"{path}: the model is damaged ({error}).") from None

    def _raw(self, verdict: Verdict) -> Verdict:
        """The verdict as the classifier gave it."""
        scores = verdict.evidence.get("scores") if verdict.model_id == self.id else None
        scores = scores or [verdict.probabilities.get(label, FLOOR) for label in self.classes]
        more = {"weight": verdict.weight, "novelty": verdict.novelty, "evidence": verdict.evidence}
        return verdict_from(self.classes, np.array(scores), **more)

    def _finish(self, raw: Verdict, calibration: Calibration) -> Verdict:
        scores = np.array([raw.probabilities.get(label, 0.0) for label in self.classes])
        priors = np.array([max(self.priors.get(label, 1.0), FLOOR) for label in self.classes])
        more = {"weight": raw.weight, "novelty": raw.novelty, "evidence": raw.evidence, "model_id": self.id}
        verdict = verdict_from(self.classes, calibration.probabilities(scores, priors), **more)
        novel = raw.novelty is not None and raw.novelty > calibration.threshold(self.unknown_rate)
        return replace(verdict, label=UNKNOWN) if novel or raw.label == UNKNOWN else verdict


def with_novelty(combined: Verdict, verdicts: Sequence[Verdict]) -> Verdict:
    """`combined` with the stations' weighted mean novelty, unless it has its own."""
    known = [(v.novelty, max(v.weight, 1e-9)) for v in verdicts if v.novelty is not None]
    if combined.novelty is not None or not known:
        return combined
    return replace(combined, novelty=sum(n * w for n, w in known) / sum(w for _, w in known))
