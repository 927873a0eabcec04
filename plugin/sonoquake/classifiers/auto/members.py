"""The other methods as members of `auto`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec

import numpy as np

from sonoquake import methods
from sonoquake.classifiers.auto.kernels import balanced_sample
from sonoquake.classifiers.base import Classifier
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.waveforms import Example

_MOST_EXAMPLES = 2000
_NEED_EXTRA = ("hmm", "hsmm")


@dataclass
class Members:
    """`held_out` has, for each fitted member, a verdict or none on every example."""

    fitted: dict[str, Classifier] = field(default_factory=dict)
    held_out: dict[str, list[Verdict | None]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def member_names(text: str) -> list[str]:
    names = list(dict.fromkeys(text.replace(",", " ").split()))
    for name in names:
        if name == "auto" or name not in methods.summaries("classifier"):
            raise InputError(f"The parameter members of auto must list other classifiers, and {name!r} is not one.")
    return names


def has_train_extra() -> bool:
    return find_spec("pomegranate") is not None


def fit_members(names: Sequence[str], examples: Sequence[Example], seed: int, folds: Sequence[int]) -> Members:
    """A member that cannot be trained is left out with a note. Of a large set each sees a balanced part."""
    chosen = _sample(examples, seed)
    sample, its_folds = [examples[row] for row in chosen], [folds[row] for row in chosen]
    members = Members()
    for name in names:
        if name in _NEED_EXTRA and not has_train_extra():
            members.notes.append("Trained without the Markov member, which needs `pip install 'sonoquake[train]'`.")
            continue
        try:
            members.fitted[name], verdicts = methods.classifier(name).cross_fit(sample, {}, seed, its_folds)
        except InputError as error:
            members.notes.append(f"Trained without the member {name}: {error}")
            continue
        by_row, member = dict(zip(chosen, verdicts, strict=True)), members.fitted[name]
        members.held_out[name] = [
            by_row[row] if row in by_row else member.verdict_on(example) for row, example in enumerate(examples)
        ]
    return members


def _sample(examples: Sequence[Example], seed: int) -> list[int]:
    """The rows of whole events, so that the members have seen nothing of the others."""
    labels = {example.event_id: example.label for example in examples}
    truth = np.unique(list(labels.values()), return_inverse=True)[1]
    most = max(_MOST_EXAMPLES * len(labels) // len(examples), truth.max() + 1)
    events = set(np.array(list(labels), object)[balanced_sample(truth, most, np.random.default_rng(seed))])
    return [row for row, example in enumerate(examples) if example.event_id in events]
