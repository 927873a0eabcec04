"""From labelled examples to a calibrated model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from sonoquake import methods
from sonoquake.learning.model import Model
from sonoquake.learning.onsets import find_onset
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example


def train(
    examples: Sequence[Example],
    method: str = "auto",
    parameters: Mapping[str, float | str] | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Model:
    """Fit `method` to the examples."""
    kind = methods.classifier(method)
    if not examples:
        raise InputError("There are no examples to learn from.")
    ready = [e if e.onset is not None else replace(e, onset=find_onset(e.window)) for e in examples]
    events = Counter(dict((e.event_id, e.label) for e in ready).values())
    return Model(kind.fit(ready, parameters or {}, seed), {"events": dict(events)})
