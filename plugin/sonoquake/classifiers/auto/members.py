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
    truth = np.unique([example.label for example in examples], return_inverse=True)[1]
    chosen = balanced_sample(truth, _MOST_EXAMPLES, np.random.default_rng(seed))
    sample, its_folds = [examples[i] for i in chosen], [folds[i] for i in chosen] if len(folds) else []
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
        by_row = dict(zip(chosen.tolist(), verdicts, strict=True))
        members.held_out[name] = [by_row.get(row) for row in range(len(examples))]
    return members
