"""A horizontal that is missing reads as zeros. Its going and coming back are steps, which must not trigger."""

import numpy as np

from sonoquake.detectors.base import Rows
from sonoquake.detectors.features import completed
from sonoquake.detectors.scored import ScoredBank
from sonoquake.signal.compiled import kernel
from sonoquake.signal.filters import Floats
from sonoquake_schemas.waveforms import Samples

_MISSING_S = 1.0
_MUTED_S = 8.0
_MUTE, _SCORE, _HEARD = 2, 3, 4


class Dropouts:
    """Changes scores in place: they stand still while a horizontal may have gone, and are 0 for a while after."""

    def __init__(self, bank: ScoredBank) -> None:
        self._bank, self._spans = bank, (bank.frames(_MISSING_S), bank.frames(_MUTED_S))
        bank.keep("dropouts", 5)

    def heard(self, rows: Rows, block: Samples) -> Rows:
        """The indices of the rows that have just begun, or have ever had a horizontal. The others may be skipped."""
        memory = self._bank.memory
        return _heard(rows, block, memory["count"], memory["first"], memory["dropouts"])

    def __call__(self, rows: Rows, block: Samples, scores: Floats) -> Floats:
        memory = self._bank.memory
        _mute(rows, block, scores, memory["count"], memory["first"], self._bank.hop, *self._spans, memory["dropouts"])
        return scores


@kernel
def _heard(rows: Rows, block: Samples, counts: Rows, firsts: Rows, states: Floats) -> Rows:
    found, total = np.empty(len(rows), np.int64), 0
    for index, row in enumerate(rows):
        if not states[row, _HEARD]:
            heard = False
            for i in range(block.shape[2]):
                heard |= (block[index, 1, i] != 0) | (block[index, 2, i] != 0)
            states[row, _HEARD] = heard
        if states[row, _HEARD] or counts[row] == firsts[row]:
            found[total], total = index, total + 1
    return found[:total]


@kernel
def _mute(
    rows: Rows,
    block: Samples,
    scores: Floats,
    counts: Rows,
    firsts: Rows,
    hop: int,
    missing: int,
    muted: int,
    states: Floats,
) -> None:
    """A state begins with each horizontal's credit: the frames that may yet end in zero before it is missing."""
    for index, row in enumerate(rows):
        for frame in range(completed(counts[row], block.shape[2], hop)):
            last, doubt = (frame + 1) * hop - counts[row] % hop - 1, False
            starting = counts[row] + last - firsts[row] < missing * hop
            for k in range(2):
                credit = max(states[row, k] - 1, 0.0) if block[index, k + 1, last] == 0 else missing
                if (credit > 0) != (states[row, k] > 0) and not starting:
                    states[row, _MUTE] = muted
                states[row, k], doubt = credit, doubt or 0 < credit < missing
            if states[row, _MUTE] > 0:
                scores[index, frame], states[row, _MUTE] = 0.0, states[row, _MUTE] - 1
            elif doubt:
                scores[index, frame] = states[row, _SCORE]
            states[row, _SCORE] = scores[index, frame]
