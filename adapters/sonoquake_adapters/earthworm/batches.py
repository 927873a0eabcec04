"""Messages, one at a time and as batches that are worked on with arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

Integers = NDArray[np.int64]


class Logo(NamedTuple):
    """What a message is and who sent it. In a wish, 0 matches any."""

    type: int
    module: int = 0
    installation: int = 0


class Message(NamedTuple):
    logo: Logo
    body: bytes


@dataclass(frozen=True)
class Batch:
    """Each body lies at one of `starts` in `data`. `is_old` marks what a ring held before we came."""

    data: bytes
    starts: Integers
    sizes: Integers
    logos: NDArray[np.uint8]
    is_old: bool = False

    @classmethod
    def of(cls, messages: Sequence[Message]) -> Batch:
        sizes = np.array([len(message.body) for message in messages], np.int64)
        logos = np.array([message.logo for message in messages], np.uint8).reshape(-1, 3)
        return cls(b"".join(message.body for message in messages), np.cumsum(sizes) - sizes, sizes, logos)

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[Message]:
        for start, size, logo in zip(self.starts.tolist(), self.sizes.tolist(), self.logos.tolist(), strict=True):
            yield Message(Logo(*logo), self.data[start : start + size])

    def where(self, chosen: NDArray[np.bool_]) -> Batch:
        return replace(self, starts=self.starts[chosen], sizes=self.sizes[chosen], logos=self.logos[chosen])

    def matching(self, wishes: Iterable[Logo]) -> Batch:
        chosen = np.zeros(len(self), bool)
        for wish in map(np.array, wishes):
            chosen |= ((self.logos == wish) | (wish == 0)).all(axis=1)
        return self.where(chosen)


def values_at(data: bytes, dtype: DTypeLike, offsets: Integers) -> NDArray[Any]:
    """The values that begin at these bytes, aligned or not."""
    count = max(len(data) - np.dtype(dtype).itemsize + 1, 0)
    return np.ndarray((count,), dtype, data, strides=(1,))[offsets]
