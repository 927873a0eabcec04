"""When the candidates of association are sent: a first origin at once, a final one when the waves have passed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from sonoquake.network import columns as c
from sonoquake.network.associate import Associator, Candidate
from sonoquake.network.context import Context
from sonoquake.network.report import Report
from sonoquake.network.research import Research
from sonoquake.network.solver import Solution
from sonoquake.network.verdicts import Decision
from sonoquake_schemas import ids
from sonoquake_schemas.records import Change, Pick, StationEvent

_CLEAR_MARGIN = 3.0  # a candidate this far above the least score, and above its rival, is sent before it settles
_GROWTH, _PAUSE_S = 2.0, 8.0  # it is sent again when its picks have doubled, but no sooner than this
_SETTLE_S = 9.0  # after the last predicted S
_GATHER_S = 10.0  # how long one verdict or late pick waits for the next
_SEQUENCE_S, _SEQUENCE_ODDS = 180.0, 50.0  # for so long, an event makes another at its place so much more likely
_BEYOND_DOUBT = 5.0
_LATER_PHASES_S = 150.0
_SLOWEST_P_S_KM = 0.2


class Located:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._associator = Associator(context.settings.network, context.sites, context.pool, context.travel)
        self._research = Research(context)
        self._reports: dict[int, Report] = {}
        self._open: dict[int, Report] = {}
        self._founders: dict[str, int] = {}
        self._unsent: set[str] = set()
        self._changes: list[Change] = []

    def next_due(self) -> float:
        return min((report.due for report in self._open.values()), default=math.inf)

    def holds(self, pick_id: str) -> bool:
        """Whether a pick belongs to an event with enough evidence, be it sent, vetoed or a later phase."""
        owner = self._context.pool.owner(pick_id)
        if (report := self._reports.get(owner)) is None:
            return owner == c.BARRED
        return report.event is not None or report.candidate.solution.score >= self._least_score(report)

    def step(self, serials: Sequence[int], seen: Sequence[StationEvent]) -> list[Change]:
        now = self._context.now
        if serials:
            self._associator.take(serials, now)
        for one in seen:
            if report := self._reports.get(self._context.pool.owner(one.id)):
                self._wake(report, now + _GATHER_S)
        self._follow()
        while due := [report for report in self._open.values() if report.due <= now or self._context.ended]:
            for report in sorted(due, key=lambda report: report.candidate.solution.time):
                self._settle(report)
                self._follow()
        changes, self._changes = self._changes, []
        return changes

    def forget(self, serials_before: int) -> None:
        """Lets go of the events that hold a pick which the pool is about to forget."""
        old = [n for n, r in self._reports.items() if r.candidate.solution.picks[:, c.SERIAL].min() < serials_before]
        self._associator.forget(old)
        for number in old:
            del self._reports[number]
            self._open.pop(number, None)
        self._unsent = {pick for pick in self._unsent if self._context.pool.serials.get(pick, 0) >= serials_before}
        self._founders = {pick: serial for pick, serial in self._founders.items() if serial >= serials_before}

    def _wake(self, report: Report, due: float) -> None:
        report.due = min(report.due, due)
        self._open[report.candidate.number] = report

    def _follow(self) -> None:
        """Acts on the candidates whose picks have changed."""
        now, touched = self._context.now, self._associator.touched
        if not touched:
            return
        self._associator.touched = {}
        for candidate in sorted(touched.values(), key=lambda one: one.gone):
            if candidate.gone:
                self._withdraw(candidate)
                continue
            report = self._reports.get(candidate.number) or Report(self._context, candidate)
            self._reports[candidate.number] = report
            if report.settled:
                self._wake(report, now + _GATHER_S)
                continue
            report.due = math.inf
            self._wake(report, max(self._settles_at(candidate), now + 1))
            if self._is_news(report):
                self._send(report, report.decision())

    def _is_news(self, report: Report) -> bool:
        solution, event = report.candidate.solution, report.event
        if event:
            grown = len(solution.picks) >= _GROWTH * len(event.picks)
            return grown and report.sent_at + _PAUSE_S <= self._context.now < report.due - _PAUSE_S
        if solution.looks_distant and not solution.distant:
            return False
        return solution.score >= max(self._least_score(report), solution.rival) + _CLEAR_MARGIN

    def _least_score(self, report: Report) -> float:
        """Earthquakes cluster, so less evidence is needed beside events of the last minutes that are beyond doubt."""
        solution, least = report.candidate.solution, self._context.settings.network.min_score
        if solution.distant or solution.score >= least + _CLEAR_MARGIN:
            return least
        odds = 1.0
        for one in self._associator.between(solution.time - _SEQUENCE_S, solution.time):
            other = one.solution
            if one is not report.candidate and not other.distant and other.score >= least + _BEYOND_DOUBT:
                apart_km = math.dist(one.point, report.candidate.point)
                odds += _SEQUENCE_ODDS * math.exp(-((apart_km / (0.4 * solution.limits[c.SPACING])) ** 2) / 2)
        return least - math.log(odds)

    def _settles_at(self, candidate: Candidate) -> float:
        solution = candidate.solution
        if solution.distant:
            return float(solution.picks[:, c.TIME].max()) + 2 * _SETTLE_S
        farthest_km = min(1.2 * candidate.front_km, solution.limits[c.REACH])
        return solution.time + self._context.travel.time(1, farthest_km, solution.source[c.DEPTH]) + _SETTLE_S

    def _settle(self, report: Report) -> None:
        candidate, context = report.candidate, self._context
        if candidate.gone:
            return
        if not report.settled:
            report.settled = True
            self._associator.reconsider(candidate, context.now)
            if candidate.gone:
                return
        decision = report.decision()
        if not decision.vetoed and not candidate.solution.distant and context.settings.network.search_again:
            self._search_again(report, decision)
            if candidate.gone:
                return
        self._associator.touched.pop(candidate.number, None)
        self._send(report, decision)
        del self._open[candidate.number]
        report.due = math.inf
        if context.now < report.sizing.due < math.inf and not context.ended:
            self._wake(report, report.sizing.due)

    def _search_again(self, report: Report, decision: Decision) -> None:
        """S waits for the class where one of the model's classes has none."""
        context, candidate = self._context, report.candidate
        classes = context.model.classes if context.model and not decision.verdict and not context.ended else ()
        wants_s = all(context.rules.of_class(label).uses_s for label in classes)
        phases = {0, 1} if wants_s and context.rules.of(decision.verdict).uses_s else {0}
        found: dict[int, Pick] = {}
        for phase in sorted(phases - report.searched):
            for site, pick in self._research.picks(candidate.solution, phase, context.now):
                if (rarity := context.rates.rarity(pick, sought=True)) is not None:
                    found[context.enter(pick, site, rarity, sure=True)] = pick
        report.searched |= phases
        if found:
            self._associator.improve(candidate, context.now)
        for serial, pick in found.items():
            if context.pool.owner(pick.id) > 0:
                self._unsent.add(pick.id)
            else:
                context.pool.row(serial)[c.OWNER] = c.BARRED

    def _send(self, report: Report, decision: Decision) -> None:
        now, solution = self._context.now, report.candidate.solution
        weak = solution.score < self._least_score(report) - (_CLEAR_MARGIN if report.event else 0)
        if weak or decision.vetoed or self._is_later_phase(report) or self._associator.solver.is_glitch(solution):
            if report.event:
                event = replace(report.event, verdict=decision.verdict, reasoning=decision.reasoning)
                self._changes.append(Change("retract", event, now))
                report.event, report.id = None, ""
            return
        if not report.id:
            picks = sorted(zip(report.picks(), solution.serials, strict=True), key=lambda one: (one[0].time, one[0].id))
            founder, serial = next((one for one in picks if one[0].id not in self._founders), picks[0])
            name = founder.id if founder.id not in self._founders else f"{founder.id}@{now:.0f}"
            self._founders[founder.id] = serial
            report.id = ids.event_id(self._context.settings.instance, name, founder.time)
        event = report.describe(decision)
        for pick in event.picks:
            if pick.id in self._unsent:
                self._unsent.remove(pick.id)
                self._changes.append(Change("add", pick, now))
        if event != report.event:
            self._changes.append(Change("revise" if report.event else "add", event, now))
            report.event, report.sent_at = event, now

    def _is_later_phase(self, report: Report) -> bool:
        """A plane wave that is too slow for P, or follows another, is no event of its own."""
        solution = report.candidate.solution
        if not solution.distant:
            return False
        earlier = self._associator.between(solution.time - _LATER_PHASES_S, solution.time)
        least = max(self._context.settings.network.min_score, solution.score / 2)
        leaders = (one.solution for one in earlier if one.solution.distant and one.solution.score >= least)
        return solution.slowness_s_km > _SLOWEST_P_S_KM or any(_leads(one, solution) for one in leaders)

    def _withdraw(self, candidate: Candidate) -> None:
        self._open.pop(candidate.number, None)
        report = self._reports.pop(candidate.number, None)
        if report is None or report.event is None:
            return
        heir = self._reports.get(candidate.heir.number) if candidate.heir else None
        if heir and heir.event:
            self._changes.append(Change("merge", report.event, self._context.now, heir.id))
        else:
            self._changes.append(Change("retract", report.event, self._context.now))


def _leads(first: Solution, second: Solution) -> bool:
    """Whether one plane wave came shortly before another, from much the same side."""
    along = sum(first.source[axis] * second.source[axis] for axis in (c.EASTWARD, c.NORTHWARD))
    delay_s = second.picks[:, c.TIME].min() - first.picks[:, c.TIME].min()
    return bool(0 < delay_s <= _LATER_PHASES_S and (along > 0 or delay_s < _LATER_PHASES_S / 3))
