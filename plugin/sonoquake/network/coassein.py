"""COASSEIN: rule-based coincidence association (Joswig 1993, Appendix 2). The rules are numbered in the paper's order.

The paper lists every network event, that is every choice of one reading for each station. The cheapest one without
contradiction is the cheapest reading of one class at each station, so here each class is tried instead: the same
minimum, in a time that is linear in the number of stations.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from sonoquake.network.knowledge import Knowledge
from sonoquake_schemas.records import UNKNOWN

Quality = Literal["definite", "probable", "possible"]
Outcome = Literal["class", "local", "not-event", "panic", "no-solution"]


@dataclass(frozen=True, slots=True)
class Reading:
    """One identification at one station: the paper's station event. `cost` is filled in from the quality."""

    station: str
    label: str
    time: float
    quality: Quality
    cost: int = 0
    exchanged: bool = False


@dataclass(frozen=True, slots=True)
class Firing:
    """A rule that fired, the number of things that it made or removed, and what it means."""

    rule: int
    count: int
    text: str


@dataclass(frozen=True, slots=True)
class Conclusion:
    """`readings` are those that agree on `label`. `reevaluate` names the stations that are missing or deviate."""

    outcome: Outcome
    label: str = ""
    time: float | None = None
    cost: int = 0
    readings: tuple[Reading, ...] = ()
    ignored: tuple[str, ...] = ()
    reevaluate: tuple[str, ...] = ()
    firings: tuple[Firing, ...] = ()


@dataclass
class Case:
    """One event before the rules. `station_costs` is f(station) of Table 1, for every station that was working."""

    knowledge: Knowledge
    station_costs: Mapping[str, int]
    exchanges: Mapping[str, Mapping[str, float]]
    best_station: str = ""
    worst_station: str = ""
    probabilities: Mapping[str, float] = field(default_factory=dict)
    """Of each class, from all stations. They decide between agreements of the same cost."""
    _readings: dict[str, list[Reading]] = field(default_factory=dict)
    _firings: list[Firing] = field(default_factory=list)
    _exchanged: bool = False

    def conclude(self, readings: Sequence[Reading]) -> Conclusion:
        self._readings, self._firings, self._exchanged = {}, [], False
        for reading in readings:
            costed = replace(reading, cost=getattr(self.knowledge.costs, reading.quality))
            self._readings.setdefault(reading.station, []).append(costed)
        self._create()
        while not (conclusion := self._select()):
            if not self._resolve():
                conclusion = self._end(14, "no-solution", "No rule resolves the stations' verdicts.")
                break
            self._create()
        ignored = tuple(dict.fromkeys(one.station for one in readings if one.station not in self._readings))
        return replace(self._reevaluate(conclusion), ignored=ignored, firings=tuple(self._firings))

    def _create(self) -> None:
        count = math.prod(len(own) for own in self._readings.values())
        self._fire(1, count, f"The stations' readings combine into {count if count < 10**6 else 'many'} hypotheses.")

    def _select(self) -> Conclusion | None:
        if any(one.label == UNKNOWN for one in self._readings.get(self.best_station, ())):
            return self._end(
                2, "local", f"The best station, {self.best_station}, sees a pattern that it does not know."
            )
        if agreement := min(self._agreements(), key=self._rank, default=None):
            count = len(agreement.readings)
            self._fire(3, count, f"{count} stations agree on {agreement.label}, at a summed cost of {agreement.cost}.")
            return agreement
        local, distant, seismic = self._with("local"), self._with("teleseismic"), self._with("local", "teleseismic")
        if not self._exchanged and local and distant and len(seismic) > 1:
            return self._end(4, "local", "Local and teleseismic readings are mixed, as for a source with no pattern.")
        if len(seismic) == 1:
            return self._end(5, "not-event", f"Only {seismic[0]} sees something seismic.")
        if not seismic:
            return self._end(6, "not-event", "No station sees anything seismic.")
        sure = {one.label for one in self._all() if one.quality == "definite" and self._is_seismic(one.label)}
        if len(sure) > 1:
            return self._end(7, "panic", f"Stations are certain of different classes: {', '.join(sorted(sure))}.")
        return None

    def _rank(self, agreement: Conclusion) -> tuple[int, float, str]:
        return agreement.cost, -self.probabilities.get(agreement.label, 0.0), agreement.label

    def _agreements(self) -> Iterator[Conclusion]:
        """For each class that every station can read, the cheapest choice that rule 3 accepts."""
        by_label: dict[str, dict[str, list[Reading]]] = defaultdict(lambda: defaultdict(list))
        for one in self._all():
            by_label[one.label][one.station].append(one)
        for label, stations in by_label.items():
            if len(stations) < max(len(self._readings), 2) or not self._is_seismic(label):
                continue
            few = len(stations) < self.knowledge.agreeing_stations
            options = [[one for one in own if not (few and one.exchanged)] for own in stations.values()]
            if all(options):
                chosen = tuple(min(own, key=lambda one: one.cost) for own in options)
                time = sorted(one.time for one in chosen)[len(chosen) // 2]
                yield Conclusion("class", label, time, sum(one.cost for one in chosen), chosen)

    def _resolve(self) -> bool:
        if not self._exchanged:
            self._exchange()
            self._clean_up()
            return True
        bursts, seismic = self._with("burst"), self._with("local", "teleseismic")
        only_bursts = [station for station in bursts if station not in seismic]
        # The paper's one burst among four stations is taken as a share, for networks of any size.
        if 0 < len(only_bursts) <= max(len(self._readings) // 4, 1) and len(seismic) >= 2:
            return self._silence(10, only_bursts, "a burst of noise there hides the event")
        if unknown := [one.station for one in self._all() if one.label == UNKNOWN]:
            return self._silence(11, unknown, "the pattern there is unknown")
        if any(one.quality == "possible" for one in self._readings.get(self.worst_station, ())):
            return self._silence(12, [self.worst_station], "it is the worst station and unsure")
        return False

    def _exchange(self) -> None:
        self._exchanged, added = True, 0
        for one in list(self._all()):
            if one.quality == "definite":
                continue
            extra = getattr(self.knowledge.costs, f"exchange_{one.quality}") + self.station_costs.get(one.station, 0)
            for label, shift_s in self.exchanges.get(one.label, {}).items():
                other = Reading(one.station, label, one.time + shift_s, one.quality, one.cost + extra, True)
                self._readings[one.station].append(other)
                added += 1
        self._fire(8, added, f"Exchanging classes that are easily confused adds {added} readings.")

    def _clean_up(self) -> None:
        removed = 0
        for station, own in self._readings.items():
            cheapest: dict[str, Reading] = {}
            for one in sorted(own, key=lambda one: (one.exchanged, one.cost)):
                cheapest.setdefault(one.label, one)
            removed += len(own) - len(cheapest)
            self._readings[station] = list(cheapest.values())
        self._fire(9, removed, f"{removed} of them repeat another and are removed.")

    def _silence(self, rule: int, stations: Sequence[str], why: str) -> bool:
        for station in stations:
            self._readings.pop(station, None)
        self._fire(rule, len(stations), f"{_listed(stations)} is ignored: {why}.")
        return True

    def _reevaluate(self, conclusion: Conclusion) -> Conclusion:
        if conclusion.time is None:
            return conclusion
        time, limit_s = conclusion.time, self.knowledge.deviation_s
        sound = {one.station for one in conclusion.readings if abs(one.time - time) <= limit_s}
        again = tuple(station for station in self.station_costs if station not in sound)
        if again:
            self._fire(13, len(again), f"{_listed(again)} should be tested again for {conclusion.label}.")
        return replace(conclusion, reevaluate=again)

    def _all(self) -> Iterator[Reading]:
        return (one for own in self._readings.values() for one in own)

    def _with(self, *groups: str) -> list[str]:
        """The stations that have a reading in one of the groups."""
        labels = {one.label for one in self._all()} - {UNKNOWN}
        wanted = {label for label in labels if self.knowledge.group(label) in groups}
        return [station for station, own in self._readings.items() if any(one.label in wanted for one in own)]

    def _is_seismic(self, label: str) -> bool:
        return label != UNKNOWN and self.knowledge.group(label) in ("local", "teleseismic")

    def _fire(self, rule: int, count: int, text: str) -> None:
        self._firings.append(Firing(rule, count, text))

    def _end(self, rule: int, outcome: Outcome, text: str) -> Conclusion:
        self._fire(rule, 1, text)
        return Conclusion(outcome)


def _listed(stations: Sequence[str]) -> str:
    if len(stations) == 1:
        return stations[0]
    return f"Each of {', '.join(stations[:5])}" + (f" and {len(stations) - 5} more" if len(stations) > 5 else "")
