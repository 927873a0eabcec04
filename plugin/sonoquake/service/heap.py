"""Keeps Python's garbage collector off the long-lived heap, most of which is the compiler's."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG_OBJECTS = 50_000


@contextmanager
def settled_heap() -> Iterator[None]:
    """Inside, what exists already is not searched for cycles again, and the rest less often."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()
