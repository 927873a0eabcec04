"""Which P picks of a station begin an event, and which only trigger on a later phase or in the coda."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import partial

from sonoquake.network.single import is_match
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import UNKNOWN, Pick, StationEvent

_SAME_EVENT_S = 10.0  # a later onset this soon is another phase, unless the S has come between
_LONG_S = 25.0  # an event this long has probably outlasted its window
_NEW_IN_CODA_SNR = 8.0
_LARGER = 4.0
_SURE = 0.7
_QUIET_S, _EMERGENT_RARITY = 90.0, 5.0
_LATEST_SHEAR_S = 40.0
_CLEAR_CONFIDENCE, _CLEAR_SNR, _CLEAR_S = 0.5, 5.0, 3.0


@dataclass(eq=False, slots=True)
class Onset:
    """`ends` is when the station's next event begins. `after` is a faint onset that this one may be a part of."""

    pick: Pick
    seen: StationEvent
    station: str
    rarity: float
    used: bool = False
    ends: float = math.inf
    after: Onset | None = None

    @property
    def lasts(self) -> bool:
        """A signal follows, however unsure the picker was of its onset."""
        return self.seen.snr >= _CLEAR_SNR and self.seen.duration_s >= _CLEAR_S

    @property
    def is_clear(self) -> bool:
        """Whether it is enough for an event on one station's word."""
        seen = self.seen
        recognised = is_match(seen) or (seen.verdict is not None and seen.verdict.label != UNKNOWN)
        return self.pick.confidence >= _CLEAR_CONFIDENCE or self.lasts or recognised


class Onsets:
    def __init__(self) -> None:
        self._p_picks: dict[str, tuple[float, Pick, float]] = {}
        self._s_picks: dict[str, deque[Pick]] = defaultdict(partial(deque, maxlen=32))
        self._last: dict[str, Onset] = {}

    def note(self, pick: Pick, rarity: float, now: float) -> None:
        if pick.phase.upper().startswith("P"):
            self._p_picks[pick.id] = now, pick, rarity
        else:
            self._s_picks[station_of(pick.seed_id)].append(pick)

    def begin(self, seen: StationEvent) -> Onset | None:
        """The onset of a station event, unless it belongs to the station's last event."""
        if seen.id not in self._p_picks:
            return None
        _, pick, rarity = self._p_picks.pop(seen.id)
        onset = Onset(pick, seen, station_of(pick.seed_id), rarity)
        last = self._last.get(onset.station)
        if onset.lasts and not (last and 0 <= pick.time - last.pick.time < _QUIET_S):
            onset.rarity = max(rarity, _EMERGENT_RARITY)
        if last and last.pick.time <= pick.time:
            if self._is_part_of(last, onset):
                if last.is_clear or not onset.is_clear:
                    return None
                onset.after, last.after = last, None
            last.ends = pick.time
        self._last[onset.station] = onset
        return onset

    def s_pick(self, onset: Onset, before: float = math.inf) -> Pick | None:
        """The surest S on the station while its event lasts."""
        start = onset.pick.time
        end = min(start + min(max(onset.seen.duration_s, _SAME_EVENT_S) + 2, _LATEST_SHEAR_S), onset.ends, before)
        picks = [pick for pick in self._s_picks.get(onset.station, ()) if start < pick.time < end]
        return max(picks, key=lambda pick: (round(pick.confidence, 1), -pick.time), default=None)

    def forget(self, before: float) -> None:
        self._p_picks = {key: entry for key, entry in self._p_picks.items() if entry[0] >= before}

    def _is_part_of(self, last: Onset, onset: Onset) -> bool:
        pick, delay_s = onset.pick, onset.pick.time - last.pick.time
        lasts_s = last.seen.duration_s * (2 if last.seen.duration_s >= _LONG_S else 1)
        if delay_s >= max(lasts_s + 2, _SAME_EVENT_S / 2) or (is_match(onset.seen) and delay_s > 1):
            return False
        shear = self.s_pick(last, pick.time - 0.5)
        if delay_s < _SAME_EVENT_S and (shear is None or min(shear.confidence, last.pick.confidence) < _SURE):
            return True
        sharp = (pick.snr or 0) >= _NEW_IN_CODA_SNR and pick.confidence >= _CLEAR_CONFIDENCE
        return not sharp and onset.seen.peak_amplitude < _LARGER * last.seen.peak_amplitude
