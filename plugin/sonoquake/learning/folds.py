"""Splits events for cross-validation."""

from collections import defaultdict
from collections.abc import Sequence

from sonoquake_schemas.waveforms import Example

FOLDS = 4


def time_folds(examples: Sequence[Example], count: int = FOLDS) -> list[int]:
    """A fold for each example: the events of each class in order of time, cut into `count` runs.

    Events come in swarms of near copies, so a random split would flatter. An event stays whole. The only event of a
    class gets the fold -1: it is never held out, since nothing would be left to learn that class from.
    """
    starts: dict[str, dict[str, float]] = defaultdict(dict)
    for example in examples:
        starts[example.label].setdefault(example.event_id, example.window.start)
    folds = {}
    for label, events in starts.items():
        for rank, event in enumerate(sorted(events, key=lambda event: (events[event], event))):
            folds[label, event] = rank * count // len(events) if len(events) > 1 else -1
    return [folds[example.label, example.event_id] for example in examples]
