"""The default picker: a small learned scorer finds and names the onsets, and Akaike's criterion times P to the sample.

Each look scores its whole window, so it also finds a P that was too weak to trigger, and events inside a coda.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sonoquake.pickers.aic import AicPicker
from sonoquake.pickers.base import Picker
from sonoquake.pickers.features import BANDS_HZ, FRAME_S, features
from sonoquake.pickers.measure import describe
from sonoquake.pickers.onsets import aic_onset, filtered
from sonoquake.pickers.scorer import WEIGHTS, load_scorer
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.records import Detection, Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Samples, Window


@dataclass(frozen=True)
class LearnedParameters:
    least_rate_hz: float = 19.0
    """Slower channels go to the AIC picker."""
    sure: float = 0.6
    """The confidence of an onset that needs no support from a trigger or a P."""
    least_predicted: float = 0.1
    """The confidence that an onset needs where a location predicts it."""
    context_s: float = 10.0
    """How much the scorer sees before a trigger, unless an earlier P still waits for its S."""
    lead_s: float = 2.0
    """How long before its trigger an onset may lie."""
    same_s: float = 0.5
    """Onsets of one phase that are closer than this are one."""
    settle_s: float = 4.0
    """A doubtful S waits for a look that sees this far beyond it."""
    emergent_rise: float = 3.0
    """The lasting rise in RMS that makes a pick of a trigger without a clear onset."""
    doubtful: float = 0.15
    """The confidence of such a pick."""


class Onset(NamedTuple):
    phase: str
    time: float
    confidence: float
    spread_s: float


class LearnedPicker(Picker):
    name = "learned"
    before_s = 34.0
    looks_s = (2.0, 7.0, 16.0, 34.0)
    parameters = LearnedParameters()
    weights = WEIGHTS

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._scorer = load_scorer(self.weights)
        self._aic = AicPicker(settings)

    def pick(self, window: Window, detection: Detection, look: int, known: Sequence[Pick]) -> list[Pick]:
        if window.rate_hz < self.parameters.least_rate_hz:
            return self._aic.pick(window, detection, look, known) if look in (0, 2) else []
        if look == len(self.looks_s) - 1 and self._has_s(known, detection.time, self.parameters.sure):
            return []
        window = window.cut(self._context_start(detection.time, known), window.end)
        frames, onsets = self._score(window)
        picks: list[Pick] = []
        for onset in onsets:
            others = [*known, *picks]
            if self._is_new(onset, others) and self._is_wanted(onset, window, detection, look, others):
                pick = self._pick(window, frames, onset)
                if pick and self._is_new(onset._replace(time=pick.time), others):
                    picks.append(pick)
        if look == 0:
            picks += self._unscored(window, detection, [*known, *picks])
        return sorted(picks, key=lambda pick: pick.time)

    def search(self, window: Window, phase: str, time: float, tolerance_s: float) -> Pick | None:
        if window.rate_hz < self.parameters.least_rate_hz:
            return self._aic.search(window, phase, time, tolerance_s)
        window = window.cut(time - self.parameters.context_s * (1 if phase.startswith("P") else 2), window.end)
        frames, onsets = self._score(window)
        for onset in onsets:
            likely = onset.confidence >= self.parameters.least_predicted
            if likely and onset.phase == phase[:1] and abs(onset.time - time) <= tolerance_s:
                return self._pick(window, frames, onset)
        return None

    def _context_start(self, trigger: float, known: Sequence[Pick]) -> float:
        """A late S is told from a new P only if the scorer sees the P that it belongs to."""
        start = trigger - self.parameters.context_s
        for pick in reversed(known):
            if pick.time < trigger - self.before_s + 3:
                break
            if pick.time < trigger - self.parameters.lead_s and pick.confidence >= self.parameters.sure:
                if pick.phase == "S" and pick.time < start:
                    break
                if pick.phase == "P":
                    return min(start, pick.time - 4)
        return start

    def _score(self, window: Window) -> tuple[Samples, list[Onset]]:
        """The features, and the possible onsets with the likeliest first."""
        frames = features(window.samples, window.rate_hz)
        if not len(frames):
            return frames, []
        onsets = [
            Onset("PS"[int(column)], window.start + (frame + 0.5) * FRAME_S, confidence, spread * FRAME_S)
            for column, frame, confidence, spread in _peaks(self._scorer.logits(frames)).tolist()
        ]
        return frames, sorted(onsets, key=lambda onset: -onset.confidence)

    def _is_new(self, onset: Onset, picks: Sequence[Pick]) -> bool:
        """An arrival is picked again under the other name only if the scorer has become surer of that one."""
        for pick in picks:
            apart_s = abs(pick.time - onset.time)
            if pick.phase == onset.phase:
                if apart_s < self.parameters.same_s + (pick.uncertainty_s or 0):
                    return False
            elif apart_s < self.parameters.same_s / 2 and onset.confidence <= max(
                pick.confidence, self.parameters.sure
            ):
                return False
        return True

    def _is_wanted(self, onset: Onset, window: Window, detection: Detection, look: int, picks: Sequence[Pick]) -> bool:
        parameters, least = self.parameters, self.settings.picking.min_confidence
        left_s = window.end - onset.time
        final = look == len(self.looks_s) - 1 or window.end < detection.time + self.looks_s[look] - 0.2
        if onset.confidence < least or onset.time < window.start + 1.0:
            return False
        if onset.phase == "P":
            if look and not final and left_s < self.looks_s[0] + 0.5:
                return False  # its own trigger is about to look at it, and will go on to find its S
            if -parameters.lead_s <= onset.time - detection.time <= 0.5:
                rivals = (
                    pick for pick in picks if pick.phase == "P" and abs(pick.time - onset.time) < parameters.lead_s
                )
                if not any(rivals):
                    return True
            return onset.confidence >= parameters.sure and (final or left_s > 1.0)
        if onset.confidence >= parameters.sure:
            return final or left_s > 1.0
        last_p = max((pick.time for pick in picks if pick.phase == "P" and pick.time < onset.time), default=None)
        if last_p is None or self._has_s(picks, last_p, onset.confidence, onset.time + parameters.settle_s):
            return False
        return final or left_s > parameters.settle_s

    @staticmethod
    def _has_s(picks: Sequence[Pick], after: float, confidence: float, before: float = math.inf) -> bool:
        return any(pick.phase == "S" and after < pick.time < before and pick.confidence >= confidence for pick in picks)

    def _pick(self, window: Window, frames: Samples, onset: Onset) -> Pick | None:
        part = window.cut(onset.time - 4.0, onset.time + 1.5)
        rate_hz, index = part.rate_hz, part.index(onset.time)
        low_hz, high_hz = _clear_band(frames, int((onset.time - window.start) / FRAME_S), onset.phase)
        motion = filtered(part, low_hz, high_hz)
        if onset.phase == "P":
            reach = math.ceil(max(0.08, onset.spread_s) * rate_hz)
            first, last = index - reach - int(0.7 * rate_hz), index + reach + int(0.2 * rate_hz)
            exact, _, rise = aic_onset(motion[:1], first, last, index - reach, index + reach)
            if rise > 2 and abs(exact - index) < reach:
                index = exact
        return describe(self, part, motion, onset.phase, index, onset.spread_s, onset.confidence)

    def _unscored(self, window: Window, detection: Detection, picks: Sequence[Pick]) -> list[Pick]:
        """A doubtful P for a trigger in which the scorer saw no onset, if the signal lasts or the trigger must stand."""
        parameters = self.parameters
        binding = self.settings.binding(window.seed_id)
        budget = binding.false_alarms_per_day or self.settings.false_alarms_per_day
        stands = bool(budget or detection.detector == "matched")
        quiet_s = parameters.lead_s if stands else parameters.context_s
        if any(-quiet_s <= pick.time - detection.time <= parameters.lead_s for pick in picks):
            return []
        vertical = filtered(replace(window, samples=window.samples[:1]), BANDS_HZ[1][0] / 2, BANDS_HZ[3][1])
        at, lead = window.index(detection.time), round(parameters.lead_s * window.rate_hz)
        if not stands and _lasting_rise(vertical[0], at, lead) < parameters.emergent_rise:
            return []
        index, span, rise = aic_onset(vertical, at - 3 * lead, at + lead // 2, at - lead, at + lead // 4)
        uncertainty_s = max(span / 2 / window.rate_hz, 0.25)
        if rise < 1.5:
            index, uncertainty_s = min(max(at, 0), vertical.shape[1] - 1), 0.5
        pick = describe(self, window, vertical, "P", index, uncertainty_s, parameters.doubtful)
        return [pick] if pick else []


def _lasting_rise(trace: Samples, at: int, lead: int) -> float:
    """The RMS of the quieter half of what follows the trigger, over the RMS well before it."""
    before, after = trace[: max(at - lead // 2, 0)], trace[max(at, 0) :]
    half = len(after) // 2
    if not half or not before.any():
        return 0.0
    early, late = after[:half].astype(float), after[-half:].astype(float)
    before = before.astype(float)
    return math.sqrt(min(early @ early, late @ late) / half * len(before) / (before @ before))


def _clear_band(frames: Samples, frame: int, phase: str) -> tuple[float, float]:
    """The corners round the bands in which the onset stands out."""
    rises = frames[frame : frame + 10, int(phase == "S") : 10 : 2].sum(axis=0).tolist()
    clear = [band for band, rise in enumerate(rises) if rise >= min(0.5 * max(rises), 10.0)] or [1, 4]
    return BANDS_HZ[clear[0]][0], 1.5 * BANDS_HZ[clear[-1]][1]


@fast_kernel
def _peaks(logits: Samples) -> NDArray[np.float64]:
    """Rows of column, frame, confidence and spread in frames.

    The scorer was taught bells of equal area, so the area under a peak is the probability of an onset there.
    """
    area, reach, core = 3.0, 8, 2
    count = len(logits)
    found, total = np.empty((count, 4)), 0
    chance = np.zeros(count)
    for column in range(2):
        for frame in range(count):
            chance[frame] = 1 / (1 + math.exp(-logits[frame, column])) if logits[frame, column] > -7 else 0.0
        for frame in range(count):
            if chance[frame] < 0.015:
                continue
            mass = square = near = moment = 0.0
            highest = True
            for other in range(max(frame - reach, 0), min(frame + reach + 1, count)):
                highest &= chance[other] < chance[frame] or (chance[other] == chance[frame] and other >= frame)
                mass, square = mass + chance[other], square + chance[other] * (other - frame) ** 2
                if abs(other - frame) <= core:
                    near, moment = near + chance[other], moment + chance[other] * other
            if highest:
                found[total, 0], found[total, 1] = column, moment / near
                found[total, 2], found[total, 3] = min(mass / area, 1.0), math.sqrt(max(square / mass - 1.4, 0.1))
                total += 1
    return found[:total]
