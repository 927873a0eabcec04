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


class Dropouts:
    """Changes scores in place: they stand still while a horizontal may have gone, and are 0 for a while after."""

    def __init__(self, bank: ScoredBank) -> None:
        self._bank, self._spans = bank, (bank.frames(_MISSING_S), bank.frames(_MUTED_S))
        bank.keep("dropouts", 4)

    def __call__(self, rows: Rows, block: Samples, scores: Floats) -> Floats:
        memory = self._bank.memory
        _mute(rows, block, scores, memory["count"], memory["first"], self._bank.hop, *self._spans, memory["dropouts"])
        return scores


@kernel
def _mute(
    rows: Rows, block: Samples, scores: Floats, counts: Rows, firsts: Rows, hop: int, missing: int, muted: int, states: Floats
) -> None:
    """states[row]: for each horizontal the successive frames that ended in a zero, the frames to mute, the score."""
    for index, row in enumerate(rows):
        if counts[row] == firsts[row]:
            states[row, 2] = -missing
        for frame in range(completed(counts[row], block.shape[2], hop)):
            last, doubt = (frame + 1) * hop - counts[row] % hop - 1, False
            starting = states[row, 2] < 0
            for k in range(2):
                zeros = states[row, k] + 1 if block[index, k + 1, last] == 0 else 0.0
                if (zeros >= missing) != (states[row, k] >= missing) and not starting:
                    states[row, 2] = muted
                states[row, k], doubt = zeros, doubt or 0 < zeros < missing
            if states[row, 2] > 0:
                scores[index, frame] = 0.0
            elif doubt:
                scores[index, frame] = states[row, 3]
            states[row, 2], states[row, 3] = states[row, 2] - np.sign(states[row, 2]), scores[index, frame]
