"""Detectors from other packages: the public one-channel protocol, and what makes a bank of it."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors.base import Rows
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.filters import Floats
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Samples

GROUP = "sonoquake.detectors"


class ChannelDetector(Protocol):
    """One instance serves one channel until its next gap. It is made as `Class(rate_hz, **parameters)`.

    The constructor's keyword defaults are its parameters. It may also have the attributes `rest` (the score in plain
    noise, else 0), `warmup_s` (else 3) and `memory_s` (else 300).
    """

    threshold: float

    def feed(self, samples: NDArray[np.float64]) -> NDArray[np.float64]:
        """One score for each raw sample, whatever the sizes of the pieces."""

    def state(self) -> Mapping[str, NDArray[Any]]:
        """A copy of all that it remembers."""

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Continue from `state`."""


class _Outside(ScoredBank):
    kind: ClassVar[Any]
    grows_with_size = False

    def prepare(self) -> None:
        sample = self._make()
        self.rest, self.memory_s = getattr(sample, "rest", 0.0), getattr(sample, "memory_s", 300.0)
        self.set_frames(1, getattr(sample, "warmup_s", 3.0), rise_s=1.0)
        self._channels: dict[int, ChannelDetector] = {}

    def _check_parameters(self) -> None:
        """They are the outside class's to check."""

    def _make(self) -> ChannelDetector:
        values = dataclasses.asdict(self.parameters)
        taken = inspect.signature(self.kind).parameters
        try:
            return self.kind(self.rate_hz, **{name: value for name, value in values.items() if name in taken})
        except ValueError as error:
            raise InputError(f"The parameters of {self.name} do not fit: {str(error).rstrip('.')}.") from error

    def reset(self, row: int, seed_id: str, first: int) -> None:
        super().reset(row, seed_id, first)
        self._channels[row] = self._make()

    def scores(self, rows: Rows, block: Samples) -> Floats:
        scores = np.zeros((len(rows), block.shape[1] + 1))
        for index, row in enumerate(rows.tolist()):
            scores[index, :-1] = self._channels[row].feed(block[index].astype(np.float64))
        return np.nan_to_num(scores, nan=self.rest, posinf=1e30, neginf=self.rest)

    def state(self, row: int) -> dict[str, NDArray[Any]]:
        return super().state(row) | {f"own {name}": np.array(a) for name, a in self._channels[row].state().items()}

    def restore(self, row: int, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(row, state)
        self._channels[row].restore({name[4:]: a.copy() for name, a in state.items() if name.startswith("own ")})


def installed_detector(name: str) -> type[ScoredBank]:
    entry = entry_points(group=GROUP)[name]
    try:
        kind = entry.load()
    except Exception as error:
        raise InputError(f"The detector {name} cannot be loaded from {entry.value}: {error!r}.") from error
    if missing := [part for part in ("threshold", "feed", "state", "restore") if not hasattr(kind, part)]:
        raise InputError(f"The detector {name} from {entry.value} lacks {', '.join(missing)}.")
    keywords = list(inspect.signature(kind).parameters.values())[1:]
    defaults = {each.name: each.default for each in keywords if isinstance(each.default, int | float | str)}
    defaults["threshold"] = float(kind.threshold)
    parameters = dataclasses.make_dataclass("Parameters", list(defaults), frozen=True)
    return type("Outside", (_Outside,), {"name": name, "kind": kind, "PRESETS": {"default": parameters(**defaults)}})
