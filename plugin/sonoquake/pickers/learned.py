"""The default picker: a small learned scorer finds and names the onsets, and Akaike's criterion times P to the sample.

Each look scores its whole window, so it also finds a P that was too weak to trigger, and events inside a coda.
A sure onset is picked at the first look that sees it. A doubtful one waits until the scorer has seen what follows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sonoquake.pickers.aic import AicPicker
from sonoquake.pickers.base import Picker, Undecided
from sonoquake.pickers.candidates import Candidates, Onset
from sonoquake.pickers.measure import describe
from sonoquake.pickers.onsets import aic_onset, filtered, loudest_swell
from sonoquake.pickers.scorer import WEIGHTS, load_scorer
from sonoquake_schemas.records import Detection, Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Window


@dataclass(frozen=True)
class LearnedParameters:
    least_rate_hz: float = 19.0
    """Slower channels go to the AIC picker."""
    context_s: tuple[float, ...] = (7.0, 10.0, 5.0)
    """How much each look sees before the trigger, unless an earlier P still waits for its S."""
    sure: float = 0.6
    """The confidence of an onset that needs no support from a trigger or a P."""
    hopeful: float = 0.25
    """The confidence that earns a trigger a second look."""
    least_predicted: float = 0.1
    """The confidence that an onset needs where a location predicts it."""
    lead_s: float = 2.0
    """How long before its trigger an onset may lie."""
    same_s: float = 0.5
    """Onsets of one phase that are closer than this are one."""
    settle_s: float = 4.0
    """A doubtful S waits for a look that sees this far beyond it."""
    hopeful_rise: float = 1.6
    """The lasting rise in amplitude that earns a trigger a second look."""
    emergent_rise: float = 1.8
    """The lasting rise that makes a pick of a trigger without a clear onset."""
    emergent_noise_s: float = 3.5
    """The data that such a rise must be measured against. Less, just after a start or a gap, is too unsure."""
    emergent_confidence: float = 0.15


class LearnedPicker(Picker):
    name = "learned"
    before_s = 34.0
    looks_s = (2.0, 7.0, 33.0)
    parameters = LearnedParameters()
    weights = WEIGHTS

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._scorer = load_scorer(self.weights)
        self._aic = AicPicker(settings)

    def pick(self, window: Window, detection: Detection, look: int, known: Sequence[Pick]) -> list[Pick]:
        parameters, trigger = self.parameters, detection.time
        if window.rate_hz < parameters.least_rate_hz:
            return self._aic.pick(window, detection, look, known) if look != 1 else []
        part = self._worth_scoring(window, trigger, look, known)
        if part is None:
            return []
        seen = Candidates(part, self._scorer)
        picks = list(known)
        for onset in seen.onsets:
            if self._is_wanted(onset, seen.window, trigger, look, picks) and self._is_new(onset, picks):
                pick = self._pick(seen, onset)
                if pick and self._is_new(onset._replace(time=pick.time), picks):
                    picks.append(pick)

        if look == 0 and self._must_stand(detection) and not _near(picks, trigger, parameters.lead_s):
            picks += self._at_trigger(seen, trigger)
        elif look == 0 and len(picks) == len(known):
            return Undecided() if self._is_hopeful(seen, trigger, known) else []
        elif look == 1 and self._is_emergent(seen, trigger, picks, parameters.emergent_rise):
            picks += self._at_trigger(seen, trigger)
        return sorted(picks[len(known) :], key=lambda pick: pick.time)

    def search(self, window: Window, phase: str, time: float, tolerance_s: float) -> Pick | None:
        if window.rate_hz < self.parameters.least_rate_hz:
            return self._aic.search(window, phase, time, tolerance_s)
        context_s = self.parameters.context_s[0] * (1 if phase.startswith("P") else 3)
        seen = Candidates(window.cut(time - tolerance_s - context_s, window.end), self._scorer)
        for onset in seen.onsets:
            likely = onset.confidence >= self.parameters.least_predicted
            if likely and onset.phase == phase[:1] and abs(onset.time - time) <= tolerance_s:
                return self._pick(seen, onset)
        return None

    def _worth_scoring(self, window: Window, trigger: float, look: int, known: Sequence[Pick]) -> Window | None:
        """The part of the window that this look needs; the last needs none unless a sure P lacks its S."""
        parameters = self.parameters
        end = window.end
        if look == len(self.looks_s) - 1:
            first, last = trigger - parameters.context_s[1], trigger + self.looks_s[1]
            p = next((pick for pick in reversed(known) if pick.phase == "P" and first < pick.time < last), None)
            if p is None or p.confidence < parameters.sure or _has_s(known, p.time, math.inf, parameters.sure):
                return None
            swell = loudest_swell(window.cut(trigger, end), self.looks_s[1] - parameters.settle_s)
            if swell is None:
                return None
            end = min(end, swell + parameters.settle_s)
        return window.cut(self._context_start(trigger, look, known), end)

    def _context_start(self, trigger: float, look: int, known: Sequence[Pick]) -> float:
        """A late S is told from a new P only if the scorer sees the P that it belongs to."""
        start = trigger - self.parameters.context_s[look]
        for pick in reversed(known):
            if pick.time < trigger - self.before_s + 3 or (_is_s(pick, self.parameters.sure) and pick.time < start):
                break
            if (
                pick.phase == "P"
                and pick.time < trigger - self.parameters.lead_s
                and pick.confidence > self.parameters.emergent_confidence
            ):
                return min(start, pick.time - 4)
        return start

    def _is_new(self, onset: Onset, picks: Sequence[Pick]) -> bool:
        """An arrival is picked again under the other name only if the scorer has become surer of that one."""
        same_s = self.parameters.same_s
        for pick in picks:
            apart_s = abs(pick.time - onset.time)
            if pick.phase == onset.phase and apart_s < same_s + (pick.uncertainty_s or 0):
                return False
            if apart_s < same_s / 2 and onset.confidence <= max(pick.confidence, self.parameters.sure):
                return False
        return True

    def _is_wanted(self, onset: Onset, window: Window, trigger: float, look: int, picks: Sequence[Pick]) -> bool:
        parameters = self.parameters
        if onset.confidence < self.settings.picking.min_confidence or onset.time < window.start + 1.0:
            return False
        data_ends = window.end < trigger + self.looks_s[look] - 0.2
        after_s = math.inf if data_ends or look == len(self.looks_s) - 1 else window.end - onset.time
        if onset.confidence >= parameters.sure:
            # A later P is left to its own trigger, which goes on to look for its S.
            return after_s > (self.looks_s[0] + 0.5 if look and onset.phase == "P" else 1.0)
        if onset.phase == "P" and _lacks_p(picks, onset.time, parameters.context_s[1], parameters.sure):
            return True
        if after_s < parameters.settle_s:
            return False
        p_picks = [pick for pick in picks if pick.phase == "P"]
        if onset.phase == "P":
            return self._explains(onset, trigger) and not _near(p_picks, onset.time, parameters.lead_s)
        earlier = [pick.time for pick in p_picks if window.start < pick.time < onset.time]
        return bool(earlier) and not _has_s(picks, max(earlier), onset.time + parameters.settle_s, onset.confidence)

    def _explains(self, onset: Onset, trigger: float) -> bool:
        return -self.parameters.lead_s <= onset.time - trigger <= self.parameters.same_s

    def _is_hopeful(self, seen: Candidates, trigger: float, known: Sequence[Pick]) -> bool:
        least = min(self.parameters.hopeful, self.settings.picking.min_confidence)
        return any(
            onset.confidence >= least and onset.time > trigger - self.parameters.lead_s and self._is_new(onset, known)
            for onset in seen.onsets
        ) or self._is_emergent(seen, trigger, known, self.parameters.hopeful_rise)

    def _is_emergent(self, seen: Candidates, trigger: float, picks: Sequence[Pick], rise: float) -> bool:
        """Whether the signal lasts, and no P accounts for it."""
        if trigger - seen.window.start < self.parameters.emergent_noise_s:
            return False
        first = trigger - self.before_s
        return not any(pick.phase == "P" and pick.time > first for pick in picks) and seen.lasting_rise(trigger) >= rise

    def _must_stand(self, detection: Detection) -> bool:
        """A false-alarm budget counts P picks, and a template sees what the scorer cannot."""
        budget = self.settings.false_alarms_per_day or self.settings.binding(detection.seed_id).false_alarms_per_day
        return bool(budget) or detection.detector == "matched"

    def _pick(self, seen: Candidates, onset: Onset) -> Pick | None:
        part = seen.window.cut(onset.time - 4.0, onset.time + 1.5)
        motion = filtered(part, *seen.clear_band(onset))
        rate_hz, index = part.rate_hz, part.index(onset.time)
        if onset.phase == "P":
            reach = math.ceil(max(0.15, onset.spread_s) * rate_hz)
            first, last = index - reach - int(0.7 * rate_hz), index + reach + max(int(0.05 * rate_hz), 2)
            exact, _, rise = aic_onset(motion[:1], first, last, index - reach, index + reach)
            if rise > 2 and abs(exact - index) < reach:
                index = exact
        return describe(self, part, motion, onset.phase, index, onset.spread_s, onset.confidence)

    def _at_trigger(self, seen: Candidates, trigger: float) -> list[Pick]:
        """The best P that can be had for a trigger without a sure onset."""
        for onset in seen.onsets:
            if onset.phase == "P" and onset.confidence >= self.parameters.hopeful and self._explains(onset, trigger):
                pick = self._pick(seen, onset)
                break
        else:
            window = seen.window
            motion = filtered(window, 1.0, 20.0)
            at, lead = window.index(trigger), round(self.parameters.lead_s * window.rate_hz)
            index, span, rise = aic_onset(motion[:1], at - 3 * lead, at + lead // 2, at - lead, at + lead // 4)
            uncertainty_s = max(span / 2 / window.rate_hz, 0.5)
            index = index if rise > 1.5 else min(max(at, 0), motion.shape[1] - 1)
            pick = describe(self, window, motion, "P", index, uncertainty_s, self.parameters.emergent_confidence)
        return [pick] if pick else []


def _near(picks: Sequence[Pick], time: float, within_s: float) -> bool:
    return any(abs(pick.time - time) < within_s for pick in picks)


def _is_s(pick: Pick, confidence: float) -> bool:
    return pick.phase == "S" and pick.confidence >= confidence


def _lacks_p(picks: Sequence[Pick], time: float, within_s: float, confidence: float) -> bool:
    """Whether a sure S follows `time` that has no P."""
    near = [pick for pick in picks if abs(pick.time - time) < within_s]
    return all(pick.phase != "P" for pick in near) and _has_s(near, time + 0.3, math.inf, confidence)


def _has_s(picks: Sequence[Pick], after: float, before: float, confidence: float) -> bool:
    return any(_is_s(pick, confidence) and after < pick.time < before for pick in picks)
