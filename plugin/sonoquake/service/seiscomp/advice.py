"""The settings of the host's own modules that suit ours. `doctor` recommends them, and `setup` offers to make them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.seiscomp.cfg import format_values
from sonoquake_schemas.scml.results import ANALYST_CLASS

ROOMY_PATTERN = "%p%Y%06c"
_LONGEST_SLOT_S = 1.0
_YEAR_S = 366 * 86400
_BASES = {"c": 26, "C": 26, "d": 10, "x": 16, "X": 16}


@dataclass(frozen=True, slots=True)
class Advice:
    """`reason` says what goes wrong without these assignments."""

    module: str
    reason: str
    assignments: dict[str, Sequence[str]]

    def lines(self) -> list[str]:
        return [f"{name} = {format_values(values)}" for name, values in self.assignments.items()]


def id_slot_s(pattern: str) -> float:
    """scevent divides the year evenly among the IDs that its pattern can spell."""
    found = re.search(r"%(\d{1,2})([cCdxX])", pattern)
    return _YEAR_S / _BASES[found[2]] ** int(found[1]) if found else _YEAR_S


def for_scevent(site: Site) -> Iterator[Advice]:
    config, settings = site.host.config("scevent"), site.settings
    pattern = config.text("eventIDPattern") or "%p%Y%04c"
    if (slot_s := id_slot_s(pattern)) > _LONGEST_SLOT_S:
        reason = f"The event-ID pattern {pattern} has one ID for every {slot_s:.0f} s, and runs out in a swarm."
        yield Advice("scevent", reason, {"eventIDPattern": [ROOMY_PATTERN]})
    if settings.mode != "detect" or settings.publish != "all":
        return
    group = "eventAssociation."
    if (phases := config.number(f"{group}minimumDefiningPhases", 10)) > 4:
        reason = f"An origin needs {phases:g} phases to make an event, so small events never reach the list."
        yield Advice("scevent", reason, {f"{group}minimumDefiningPhases": ["4"]})
    span_s, degrees = config.number(f"{group}maximumTimeSpan", 60), config.number(f"{group}maximumDistance", 5)
    if span_s > 10:
        reason = f"Origins within {span_s:g} s and {degrees:g} degrees become one event, so a swarm's events merge."
        yield Advice("scevent", reason, {f"{group}maximumTimeSpan": ["4"]})
    if config.number(f"{group}maximumMatchingArrivalTimeDiff", -1) < 0:
        reason = "Picks match only by ID, so an origin from other picks that is some seconds off makes a second event."
        assignments = {f"{group}maximumMatchingArrivalTimeDiff": ["0.5"], f"{group}compareAllArrivalTimes": ["false"]}
        yield Advice("scevent", reason, dict(assignments))
    priorities = config.texts(f"{group}priorities", ["AGENCY", "STATUS"])
    if next((name for name in priorities if name != "AGENCY"), "STATUS") not in ("STATUS", "MODE"):
        first = ["AGENCY"] * ("AGENCY" in priorities) + ["STATUS"]
        reason = "STATUS does not lead the priorities, so an automatic origin can displace a manual one."
        yield Advice("scevent", reason, {f"{group}priorities": first + [n for n in priorities if n not in first]})


def for_scolv(site: Site, classes: Sequence[str] = ()) -> Iterator[Advice]:
    """scolv has one custom column; where it is in use, it is left alone."""
    config = site.host.config("scolv")
    column = "eventlist.customColumn"
    if not (config.text(f"{column}.name") or config.text(column)):
        assignments: dict[str, Sequence[str]] = {f"{column}.name": ["Class"], f"{column}.pos": ["3"]}
        assignments[f"{column}.eventCommentID"] = [f"{site.name}:summary"]
        yield Advice("scolv", "The event list has no column for the class and its probability.", assignments)
    profiles, profile = config.texts("olv.originComments"), f"olv.originComments.{ANALYST_CLASS}"
    known = config.texts(f"{profile}.options")
    options = list(dict.fromkeys([*known, *(classes or site.settings.class_types)])) or ["earthquake"]
    if ANALYST_CLASS not in profiles or options != known:
        assignments = {"olv.originComments": list(dict.fromkeys([*profiles, ANALYST_CLASS]))}
        values = {"id": [ANALYST_CLASS], "label": ["Class"], "options": options, "allowFreeText": ["true"]}
        assignments |= {f"{profile}.{name}": value for name, value in values.items()}
        yield Advice(
            "scolv", "The commit dialog has no list of your classes for an analyst to choose from.", assignments
        )
