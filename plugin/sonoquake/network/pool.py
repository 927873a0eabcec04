"""The recent picks of placed stations, as one table in order of time, and how rare each is on its station."""

import math
from bisect import insort
from collections import defaultdict
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from sonoquake.engine.views import Waveforms
from sonoquake.network import columns as c
from sonoquake.network.traveltime import Array
from sonoquake.signal.compiled import kernel
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Pick


@dataclass(frozen=True)
class RarityParameters:
    """A station's rate of picks is a quiet rate plus a share for each recent pick, which fades as in Omori's law."""

    quiet_per_s: float = 1 / 140
    swarm_per_s: float = 0.1
    """Assumed on a station that has only just started."""
    memory_s: float = 90.0
    offspring: float = 0.115
    onset_s: float = 2.0
    usual_snr: float = 4.0
    size_margin: float = 2.0
    size_power: float = 0.8
    """Large picks are rarer: a pick more than `size_margin` times smaller counts for less, by this power."""
    s_after_p: float = 0.25
    """Any P is likely to be followed by an S, so an S that fits says less than a P that does."""
    doubt: float = 1.5
    """The power of the picker's confidence in a pick's likelihood ratio."""
    p_as_s: float = -2.8
    """The log of the chance that a pick called P is an S."""
    s_as_p: float = -4.0
    sought_per_s: float = 0.05
    """How often a search at a predicted time finds a sure onset by chance."""


RARITY = RarityParameters()
_TWIN_S = 0.4
_PERIODS = 0.3  # an onset is uncertain by this share of its period, whatever the picker says


class Rates:
    """Knows each station's last picks."""

    def __init__(self, waveforms: Waveforms) -> None:
        self._waveforms = waveforms
        self._recent: dict[str, list[tuple[float, bool, str, float, float]]] = defaultdict(list)

    def rarity(self, pick: Pick, sought: bool = False) -> float | None:
        """The log of the time in which chance gives one such pick. None if another sensor there has given this one."""
        recent, is_p = self._recent[station_of(pick.seed_id)], pick.phase.upper().startswith("P")
        clear = min(max((pick.snr or 0.0) / RARITY.usual_snr, 1.0), 10.0) ** RARITY.size_power
        recently = pairing = 0.0
        own = (pick.amplitude or 0.0) / RARITY.size_margin
        for time, was_p, seed_id, weight, amplitude in recent:
            age = pick.time - time
            if -_TWIN_S < age < _TWIN_S and was_p == is_p and (seed_id != pick.seed_id or age == 0):
                return None
            if 0 <= age < RARITY.memory_s:
                smaller = min(amplitude / own, 1.0) ** RARITY.size_power if amplitude and own else 1.0
                recently += RARITY.offspring * weight * smaller / (age + RARITY.onset_s)
                pairing = max(pairing, weight / (age + 0.5)) if was_p else pairing / 2
        if not sought:
            if recent and not -RARITY.memory_s < pick.time - recent[0][0] < 2 * RARITY.memory_s:
                recent[:] = [entry for entry in recent if abs(pick.time - entry[0]) < RARITY.memory_s + 45]
            insort(recent, (pick.time, is_p, pick.seed_id, min(pick.confidence + 0.2, 1.0), pick.amplitude or 0.0))
        unseen_per_s, stretch = self._unseen(pick)
        rate = (RARITY.quiet_per_s + unseen_per_s) / clear + stretch * recently + sought * RARITY.sought_per_s
        rate += 0.0 if is_p else RARITY.s_after_p * pairing
        return RARITY.doubt * math.log(max(pick.confidence, 0.05)) - math.log(rate)

    def _unseen(self, pick: Pick) -> tuple[float, float]:
        """A station that has only just started may be in a swarm: a rate to add, and a factor on that of its picks."""
        if self._waveforms.alive(pick.seed_id, pick.time - RARITY.memory_s / 2):
            return 0.0, 1.0
        if not self._waveforms.alive(pick.seed_id, pick.time):  # backfill from before the buffers
            return 0.0, 1.0
        seen_s = next(
            (s for s in (30.0, 22.0, 16.0, 11.0, 6.0) if self._waveforms.alive(pick.seed_id, pick.time - s)), 3.0
        )
        stretch = math.log1p(RARITY.memory_s / RARITY.onset_s) / math.log1p(1.5 * seen_s / RARITY.onset_s)
        return RARITY.swarm_per_s * math.exp(-seen_s / 4), stretch


class Pool:
    """Rows move as picks come and go; a pick's serial number stays."""

    def __init__(self, time_error_s: float) -> None:
        self._time_error_s = time_error_s
        self._table = np.empty((256, c.PICK_COLUMNS))
        self._times = np.empty(256)
        self._count = self._serial = 0
        self.picks: dict[int, Pick] = {}
        self.serials: dict[str, int] = {}
        self._entered: dict[int, float] = {}

    def add(self, pick: Pick, site: int, rarity: float, size: float, now: float, sure: bool = False) -> int:
        """Returns the serial number. A pick that is `sure` of its phase cannot be taken for the other."""
        if self._count == len(self._table):
            self._table = np.concatenate([self._table, np.empty_like(self._table)])
            self._times = np.concatenate([self._times, np.empty_like(self._times)])
        at = end = self._count
        if end and self._times[end - 1] > pick.time:
            at = int(self._times[:end].searchsorted(pick.time, "right"))
            self._table[at + 1 : end + 1] = self._table[at:end]
            self._times[at + 1 : end + 1] = self._times[at:end]
        if pick.phase.upper().startswith("P"):
            parts = rarity, c.NEVER if sure else rarity + RARITY.p_as_s, rarity + _distant_look(pick)
        else:
            parts = c.NEVER if sure else rarity + RARITY.s_as_p, rarity, rarity + RARITY.s_as_p + _distant_look(pick)
        self._count, self._serial = end + 1, self._serial + 1
        self._table[at] = (pick.time, site, *parts, pick_error(pick, self._time_error_s), size, c.FREE, 0, self._serial)
        self._times[at] = pick.time
        self.picks[self._serial], self._entered[self._serial] = pick, now
        self.serials[pick.id] = self._serial
        return self._serial

    def between(self, start: float, end: float) -> Array:
        """A view of the rows, valid until the next `add` or `forget`."""
        times = self._times[: self._count]
        return self._table[times.searchsorted(start) : times.searchsorted(end, "right")]

    def row(self, serial: int) -> Array:
        """A view of one pick's row."""
        index = self._times[: self._count].searchsorted(self.picks[serial].time)
        while self._table[index, c.SERIAL] != serial:
            index += 1
        return self._table[index]

    def set_owner(self, picks: Array, owners: Array) -> None:
        """`picks` are copies of rows; any that the pool has forgotten are skipped."""
        _set_owner(self._table[: self._count], picks, owners)

    def owner(self, pick_id: str) -> int:
        serial = self.serials.get(pick_id)
        return c.FREE if serial is None else int(self.row(serial)[c.OWNER])

    def first_since(self, now: float) -> int:
        """The serial number of the first pick that entered at or after `now`."""
        return next((serial for serial, entered in self._entered.items() if entered >= now), self._serial + 1)

    def forget(self, serials_before: int) -> None:
        for serial in list(takewhile(lambda serial: serial < serials_before, self.picks)):
            self.serials.pop(self.picks.pop(serial).id, None)
            del self._entered[serial]
        kept = self._table[: self._count][self._table[: self._count, c.SERIAL] >= serials_before]
        self._count = len(kept)
        self._table[: self._count], self._times[: self._count] = kept, kept[:, c.TIME]


def pick_error(pick: Pick, time_error_s: float) -> float:
    return math.hypot(time_error_s, min(pick.uncertainty_s or 0.0, 1.0), _PERIODS * min(pick.period_s or 0.0, 1.5))


def _distant_look(pick: Pick) -> float:
    """The log of how much more usual the pick's frequency is for a distant earthquake than for a local one."""
    if not pick.period_s:
        return 0.0
    return min(max(1.5 * math.log(pick.period_s * 4), -2.5), 1.5)


@kernel
def _set_owner(table: Array, picks: Array, owners: Array) -> None:
    for index in range(len(picks)):
        row, end = 0, len(table)
        while row < end:
            middle = (row + end) // 2
            row, end = (middle + 1, end) if table[middle, c.TIME] < picks[index, c.TIME] else (row, middle)
        while row < len(table) and table[row, c.TIME] == picks[index, c.TIME]:
            if table[row, c.SERIAL] == picks[index, c.SERIAL]:
                table[row, c.OWNER] = owners[index]
            row += 1
