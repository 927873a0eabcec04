"""Streaming association. Each new pick joins an event, or founds one, where that raises the summed score of all.

An event with few picks holds them loosely: a better explanation may take them, and then inherits its identity.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sonoquake.network import columns as c
from sonoquake.network.evidence import could_explain
from sonoquake.network.geodesy import Vector, frame_at
from sonoquake.network.pool import Pool
from sonoquake.network.sites import Sites
from sonoquake.network.solver import Solution, Solver
from sonoquake.network.traveltime import Array, TravelTimes
from sonoquake_schemas.settings.network import NetworkSettings

_FIRM_PICKS, _FIRM_SCORE = 12, 25.0
_LEFTOVERS, _OVERLAP_S = 2, 8.0
_SHELF_S = 120.0
_CARRIES_S, _AHEAD_KM = 240.0, 200.0
_GUIDED_KM_S = (5.7, 3.2)  # Pg and Lg, which follow the first P and S


@dataclass(eq=False, slots=True)
class Candidate:
    """An event as association knows it. `front_km` is the farthest that it has been picked.

    Once it is `gone`, `heir` is the one that took its picks, if any did.
    """

    number: int
    solution: Solution
    time: float = 0.0
    point: Vector = (0.0, 0.0, 0.0)
    front_km: float = 0.0
    gone: bool = False
    heir: "Candidate | None" = None


class Associator:
    """`touched` collects the candidates that changed, for the caller to empty."""

    def __init__(self, settings: NetworkSettings, sites: Sites, pool: Pool, travel: TravelTimes) -> None:
        self.solver = Solver(settings, sites, pool, travel)
        self.touched: dict[int, Candidate] = {}
        self.candidates: dict[int, Candidate] = {}
        self._least, self._sites, self._pool, self._travel = self.solver.least, sites, pool, travel
        self._shelves: dict[int, list[Candidate]] = defaultdict(list)
        self._count, self._reach_km = 0, settings.max_distance_km

    def take(self, serials: Sequence[int], now: float) -> None:
        """Associates picks that have just entered the pool."""
        pool, span_s = self._pool, self.solver.span_s
        times = [pool.picks[serial].time for serial in serials]
        recent = list(self.between(min(times) - max(_CARRIES_S, span_s), max(times) + 5))
        if recent:
            self._offer(recent, serials, min(times) - span_s, now)
        for serial, time in zip(serials, times, strict=True):
            near = []
            if recent or self.touched:
                row = pool.row(serial)
                if row[c.OWNER] != c.FREE:
                    continue
                near = self._near(row, recent)
            loose = [one for one in near if _is_loose(one) and one.time > time - span_s]
            if not self._found(serial, loose, now, bool(near)) and loose:
                self._found(serial, [], now, True)

    def improve(self, candidate: Candidate, now: float) -> None:
        """Fits the candidate to the picks and the silence that are known now, and drops it if it no longer holds."""
        better = self.solver.improved(candidate.solution, [candidate.number], now)
        if better:
            self._assign(candidate, better)
        else:
            self.drop(candidate)

    def reconsider(self, candidate: Candidate, now: float) -> None:
        """As `improve`, but first the source is sought afresh: from its best P, and from picks that it left over.

        An early solution can mix the picks of overlapping events, so their picks are open to it once more.
        """
        picks, time = candidate.solution.picks, candidate.solution.time
        rows = self._pool.between(picks[:, c.TIME].min() - 1, picks[:, c.TIME].max())
        own_sites = set(picks[:, c.SITE].tolist())
        left = [row for row in rows[rows[:, c.OWNER] == c.FREE].tolist() if row[c.SITE] in own_sites]
        left.sort(key=lambda row: -max(row[c.AS_P], row[c.AS_S]))
        for anchor in (picks[picks[:, c.AS_P].argmax()].tolist(), *left[:_LEFTOVERS]):
            beside = [
                one
                for one in self.between(time - _OVERLAP_S, time + _OVERLAP_S)
                if one is not candidate
                and not one.solution.distant
                and math.dist(one.point, candidate.point) < one.front_km
            ]
            serial, open_to = int(anchor[c.SERIAL]), [candidate, *beside]
            if not candidate.gone and self._pool.row(serial)[c.OWNER] in (c.FREE, *(one.number for one in open_to)):
                self._found(serial, open_to, now, True)
        if not candidate.gone:
            self.improve(candidate, now)

    def between(self, start: float, end: float) -> Iterator[Candidate]:
        """The candidates with a time in the span."""
        for shelf in range(math.floor(start / _SHELF_S) - 1, math.floor(end / _SHELF_S) + 2):
            yield from [one for one in self._shelves.get(shelf, ()) if _is_between(one, start, end)]

    def forget(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            if candidate := self.candidates.pop(number, None):
                self._set_owner(candidate.solution.picks, c.BARRED)
                candidate.gone = True
        shelves = {shelf: [one for one in held if not one.gone] for shelf, held in self._shelves.items()}
        self._shelves = defaultdict(list, {shelf: held for shelf, held in shelves.items() if held})

    def _offer(self, recent: Sequence[Candidate], serials: Sequence[int], since: float, now: float) -> None:
        """Firm candidates choose first, then large ones claim their far picks, and loose ones have the rest."""
        new = np.array([self._pool.row(serial) for serial in serials])
        current = [one for one in recent if one.solution.distant or one.time >= since]
        takers = sorted((one for one in current if self._may_take(one, new)), key=lambda one: -one.solution.score)
        loose = [one for one in takers if _is_loose(one)]
        for candidate in takers:
            if candidate not in loose:
                self.improve(candidate, now)
        if large := [one for one in recent if one.front_km > self._reach_km / 2 and not _is_loose(one)]:
            for row in map(self._pool.row, serials):
                if row[c.OWNER] == c.FREE and any(self._carries_to(one, row) for one in large):
                    row[c.OWNER] = c.BARRED
        for candidate in loose:
            self.improve(candidate, now)

    def _near(self, row: Array, recent: Sequence[Candidate]) -> list[Candidate]:
        """Those of the `recent` and the new candidates whose waves may have reached a pick's station."""
        time, point = float(row[c.TIME]), self._sites.table[int(row[c.SITE]), :3].tolist()
        reached = [
            one
            for one in dict.fromkeys([*recent, *self.touched.values()])
            if math.dist(point, one.point) < one.front_km + _AHEAD_KM or one.solution.distant
        ]
        return [one for one in reached if _is_between(one, time - _CARRIES_S, time + 5)]

    def _carries_to(self, candidate: Candidate, row: Array) -> bool:
        """Whether a pick is a P or S of a large event, on a station too far away to be used. It moves the front."""
        solution = candidate.solution
        distance_km = math.dist(self._sites.table[int(row[c.SITE]), :3].tolist(), candidate.point)
        if solution.distant or not self._reach_km < distance_km < candidate.front_km + _AHEAD_KM:
            return False
        for phase, crustal_km_s in enumerate(_GUIDED_KM_S):
            first_s = self._travel.time(phase, distance_km, solution.source[c.DEPTH])
            if 0.95 * first_s <= row[c.TIME] - solution.time <= max(1.05 * first_s, distance_km / crustal_km_s):
                candidate.front_km = max(candidate.front_km, distance_km)
                return True
        return False

    def _may_take(self, candidate: Candidate, new: Array) -> bool:
        """Whether a new pick fits, on a station not far beyond those that the candidate has."""
        solution = candidate.solution
        limits = solution.limits.copy()
        limits[c.REACH] = min(limits[c.REACH], 1.5 * candidate.front_km + 2 * limits[c.SPACING])
        return solution.distant or could_explain(solution.source, new, self._sites.table, self._travel.table, limits)

    def _found(self, serial: int, loose: Sequence[Candidate], now: float, busy: bool) -> bool:
        """Searches round a pick. False if what it found was turned down in favour of the `loose` candidates."""
        solution = self.solver.found(serial, [one.number for one in loose], now, busy)
        if solution is None:
            return True
        owners = solution.picks[:, c.OWNER].tolist()
        losers = sorted((one for one in loose if one.number in owners), key=lambda one: -owners.count(one.number))
        gain, remains = solution.score - self._least, []
        for loser in losers:
            whole = self.solver.improved(loser.solution, [loser.number], now)
            gain -= whole.score - self._least if whole else 0.0
        self._set_owner(solution.picks, c.BARRED)
        for loser in losers:
            remains.append(rest := self.solver.improved(loser.solution, [loser.number], now))
            if rest:
                gain += rest.score - self._least
                self._set_owner(rest.picks, c.BARRED)
        for held in (solution, *filter(None, remains)):
            self._set_owner(held.picks, held.picks[:, c.OWNER])
        if losers and gain < 0.5:
            return False

        emptied = [loser for loser, rest in zip(losers, remains, strict=True) if rest is None]
        for loser, rest in zip(losers, remains, strict=True):
            if rest:
                self._assign(loser, rest)
        winner = emptied[0] if emptied else self._new(solution)
        for loser in emptied[1:]:
            self.drop(loser, winner)
        self._assign(winner, solution)
        return True

    def _new(self, solution: Solution) -> Candidate:
        self._count += 1
        candidate = self.candidates[self._count] = self.touched[self._count] = Candidate(self._count, solution)
        self._shelves[math.floor(solution.time / _SHELF_S)].append(candidate)
        return candidate

    def _assign(self, candidate: Candidate, solution: Solution) -> None:
        before = candidate.solution
        changed = set(before.serials) != set(solution.serials) or before.distant != solution.distant
        if changed:
            self._release(candidate)
            self.touched[candidate.number] = candidate
        if changed or before is solution:
            self._set_owner(solution.picks, candidate.number)
        candidate.solution, candidate.time = solution, solution.time
        candidate.point = frame_at(solution.source[c.LATITUDE], solution.source[c.LONGITUDE])[0]
        farthest_km = math.dist(self._sites.table[int(solution.picks[-1, c.SITE]), :3].tolist(), candidate.point)
        candidate.front_km = max(
            farthest_km, candidate.front_km if candidate.front_km > solution.limits[c.REACH] else 0
        )

    def drop(self, candidate: Candidate, heir: Candidate | None = None) -> None:
        self._release(candidate)
        candidate.gone, candidate.heir = True, heir
        self.touched[candidate.number] = self.candidates.pop(candidate.number)

    def _release(self, candidate: Candidate) -> None:
        times = candidate.solution.picks[:, c.TIME]
        owners = self._pool.between(times.min(), times.max())[:, c.OWNER]
        owners[owners == candidate.number] = c.FREE

    def _set_owner(self, picks: Array, owner: float | Array) -> None:
        self._pool.set_owner(picks, np.full(len(picks), owner, dtype=np.float64))


def _is_between(candidate: Candidate, start: float, end: float) -> bool:
    """A plane wave counts for longer, since it crosses the network."""
    wider_s = _SHELF_S if candidate.solution.distant else 0.0
    return not candidate.gone and start - wider_s <= candidate.time <= end + wider_s


def _is_loose(candidate: Candidate) -> bool:
    return len(candidate.solution.picks) < _FIRM_PICKS or candidate.solution.score < _FIRM_SCORE
