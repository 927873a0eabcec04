"""Detectors that follow a tentative event sample by sample, and confirm or cancel it: `allen` and `stewart`.

A confirmed event is reported when it ends, or `report_s` after its onset if that is sooner. Then its `end` is not
known yet, and its duration is that so far.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.detectors.bank import Bank
from sonoquake.detectors.base import Rows, Trigger
from sonoquake_schemas.waveforms import Samples

Records = NDArray[Any]

IDLE, TENTATIVE, CONFIRMED, REPORTED = range(4)
_COMMON = ("stage", "row", "onset", "now", "last_big", "ended", "strength", "first_motion")


def record(*fields: str) -> np.dtype[Any]:
    """A row's state: the fields of any event, and the detector's own."""
    return np.dtype([(name, np.float64) for name in (*_COMMON, *fields)])


class FollowingBank(Bank):
    """A subclass keeps a `record` as `event`, and sets `shortest`, the least samples between two reports."""

    shortest: int
    grows_with_size = True

    @abstractmethod
    def follow(self, rows: Rows, block: Samples, found: Records) -> int:
        """Copy the record of each event that is reported into `found`, and return their number."""

    def details(self, event: Any) -> dict[str, Any]:
        return {
            "polarity": "positive" if event["first_motion"] > 0 else "negative",
            "duration_s": float(event["last_big"] - event["onset"]) / self.rate_hz,
        }

    def run(self, rows: Rows, block: Samples) -> list[Trigger]:
        found = np.empty(len(rows) * (block.shape[1] // self.shortest + 2), self.memory["event"].dtype)
        return [self._trigger(int(e["row"]), e, int(e["now"])) for e in found[: self.follow(rows, block, found)]]

    def finish(self, row: int) -> list[Trigger]:
        event = self.memory["event"][row]
        if event["stage"] != CONFIRMED:
            return []
        event["stage"] = REPORTED
        return [self._trigger(row, event, int(self.memory["count"][row]))]

    def _trigger(self, row: int, event: Any, declared: int) -> Trigger:
        end = int(event["last_big"]) if event["ended"] else None
        return Trigger(row, int(event["onset"]), declared, float(event["strength"]), end, details=self.details(event))
