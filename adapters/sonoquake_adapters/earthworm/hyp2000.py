"""The archive format of Hypoinverse (Klein 2002), as TYPE_HYP2000ARC carries it.

A summary line, a line for each phase and a last line, each followed by a shadow line that begins with `$`. Fields
are fixed columns, here counted from 0, and numbers have no decimal point.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from sonoquake_adapters.earthworm.messages import FIRST_MOTIONS, host_pick, minute_of, scnl, stamp
from sonoquake_schemas.ids import digest, station_of
from sonoquake_schemas.records import Arrival, Event, Magnitude, Origin, Pick
from sonoquake_schemas.sensors import clean_seed_id

MOST_PHASES = 250
"""The host's modules have room for no more."""
PRELIMINARY, FINAL = 0, 2

_SUMMARY_WIDTH, _PHASE_WIDTH, _SHADOW_WIDTH = 164, 120, 95
_MAGNITUDE_LETTERS = {"ml": "L", "md": "D", "mw": "W"}
_MAGNITUDE_KINDS = {"L": "ML", "X": "ML", "D": "Md", "Z": "Md", "E": "Md", "W": "Mw"}
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)", re.ASCII)
_SUMMARY = re.compile(r"[12]\d{3}[ \d]{12}[ \d]{2}[ NnSs][ \d]{7}[ EeWw]")


@dataclass(frozen=True)
class Archived:
    """`letter` is the remark in column 81."""

    event: Event
    letter: str


class _Card:
    def __init__(self, width: int) -> None:
        self._columns = [" "] * width

    def text(self, at: int, width: int, text: str) -> None:
        self._columns[at : at + width] = re.sub(r"[^ -~]", "_", text[:width]).ljust(width)

    def number(self, at: int, width: int, value: float | None, scale: float = 1) -> None:
        """A value beyond the field's range becomes its limit."""
        if value is not None and math.isfinite(value):
            whole = min(max(round(value * scale), 1 - 10 ** (width - 1)), 10**width - 1)
            self.text(at, width, str(whole).rjust(width))

    def angle(self, at: int, width: int, degrees: float, letters: str) -> None:
        whole, minutes = divmod(round(abs(degrees) * 6000), 6000)
        self.text(at, width + 5, f"{whole:{width}d}{letters[degrees < 0]}{minutes:4d}")

    def __str__(self) -> str:
        return "".join(self._columns)


def archive_message(event: Event, origin: Origin, number: int, version: int, letter: str = "") -> bytes:
    picks = {pick.id: pick for pick in event.picks}
    phases = sorted(((picks[a.pick_id], a) for a in origin.arrivals if a.pick_id in picks), key=lambda p: p[0].time)
    lines = [str(_summary(event, origin, phases, number, version, letter)), "$1".ljust(_SHADOW_WIDTH)]
    for pick, arrival in phases[:MOST_PHASES]:
        lines += [str(_phase(pick, arrival, event.magnitude)), "$".ljust(_SHADOW_WIDTH)]
    return "\n".join([*lines, f"{number:72d}", f"${number:71d}", ""]).encode()


def _summary(
    event: Event, origin: Origin, phases: list[tuple[Pick, Arrival]], number: int, version: int, letter: str
) -> _Card:
    card, used = _Card(_SUMMARY_WIDTH), [(pick, arrival) for pick, arrival in phases if arrival.weight > 0.1]
    card.text(0, 16, stamp(origin.time, "%Y%m%d%H%M%S", 2).replace(".", ""))
    card.angle(16, 2, origin.latitude, " S")
    card.angle(23, 3, (origin.longitude + 180) % 360 - 180, "EW")
    card.number(31, 5, origin.depth_km or 0.0, 100)
    card.number(39, 3, len(used))
    card.number(42, 3, origin.gap_deg)
    card.number(45, 3, min((arrival.distance_km for _, arrival in phases), default=None))
    card.number(48, 4, origin.rms_s, 100)
    if origin.major_km is not None and origin.major_azimuth_deg is not None:
        axes = [(origin.major_km, origin.major_azimuth_deg, 0), (origin.minor_km, origin.major_azimuth_deg + 90, 0)]
        ordered = sorted([*axes, (origin.depth_error_km, 0, 90)], key=lambda axis: -(axis[0] or 0))
        for at, (size_km, azimuth, dip) in zip((52, 61), ordered, strict=False):
            card.number(at, 3, azimuth % 360)
            card.number(at + 3, 2, dip)
            card.number(at + 5, 4, size_km, 100)
        card.number(76, 4, ordered[2][0], 100)
    card.text(80, 1, letter)
    card.text(81, 1, "-" if origin.depth_fixed or origin.depth_km is None else "")
    card.number(82, 3, sum(arrival.phase.startswith("S") for _, arrival in used))
    card.number(85, 4, origin.major_km, 100)
    card.number(89, 4, origin.depth_error_km, 100)
    card.number(93, 3, sum(bool(pick.polarity) for pick, arrival in used if arrival.phase.startswith("P")))
    card.number(118, 3, len(phases))
    card.number(136, 10, number)
    if magnitude := event.magnitude:
        kind = _MAGNITUDE_LETTERS.get(magnitude.kind.lower(), "")
        value_at, count_at, kind_at = (70, 100, 117) if kind == "D" else (36, 96, 121)
        for value, count, label in ((value_at, count_at, kind_at), (147, 150, 146)):
            card.number(value, 3, magnitude.value, 100)
            card.number(count, 4, len(magnitude.stations), 10)
            card.text(label, 1, kind)
    card.number(162, 1, version)
    return card


def _phase(pick: Pick, arrival: Arrival, magnitude: Magnitude | None) -> _Card:
    card, (station, channel, network, location) = _Card(_PHASE_WIDTH), scnl(pick.seed_id)
    minute, hundredths = divmod(round(pick.time * 100), 6000)
    for at, width, text in ((0, 5, station), (5, 2, network), (9, 3, channel), (111, 2, location)):
        card.text(at, width, text)
    card.text(17, 12, stamp(60 * minute, "%Y%m%d%H%M", 1))
    if arrival.phase.startswith("S"):
        card.text(16, 1, "4")
        card.number(29, 5, 0)
        card.text(46, 4, f" S {pick.weight}")
        time_at, residual_at, weight_at = 41, 50, 63
    else:
        card.text(13, 4, f" P{FIRST_MOTIONS.get(pick.polarity, ' ')}{pick.weight}")
        card.number(41, 5, 0)
        card.text(49, 1, "0")
        time_at, residual_at, weight_at = 29, 34, 38
    card.number(time_at, 5, hundredths)
    card.number(residual_at, 4, arrival.residual_s, 100)
    card.number(weight_at, 3, arrival.weight, 100)
    card.number(74, 4, arrival.distance_km, 10)
    card.number(78, 3, arrival.takeoff_deg)
    card.number(91, 3, arrival.azimuth_deg)
    if magnitude and magnitude.kind.lower() == "md" and not arrival.phase.startswith("S"):
        for own in (s for s in magnitude.stations if station_of(s.seed_id) == station_of(pick.seed_id)):
            card.text(82, 1, "0")
            card.number(87, 4, own.amplitude)
            card.number(94, 3, own.value, 100)
    card.text(108, 1, "W")
    return card


def is_archive(text: str) -> bool:
    return bool(_SUMMARY.match(text))


def read_archive(text: str, prefix: str = "") -> list[Archived]:
    """The events of a message or a file, under the host's numbers with `prefix`. Raises ValueError."""
    events: list[list[str]] = []
    is_open = False
    for line in text.replace("\0", "").splitlines():
        if line.startswith("$"):
            continue
        if not line[:5].strip():
            is_open = False
        elif is_archive(line):
            events.append([line])
            is_open = True
        elif is_open:
            events[-1].append(line)
        else:
            raise ValueError(f"has a line {line[:30]!r} where the summary of an event should be")
    if not events:
        raise ValueError("holds no event")
    return [_event(summary.ljust(_SUMMARY_WIDTH), phases, prefix) for summary, *phases in events]


def _value(line: str, at: int, width: int, scale: float = 1) -> float | None:
    """None for a field that is blank or has overflowed. A decimal point overrides the scale, as in Fortran."""
    text = line[at : at + width].strip()
    return (float(text) if "." in text else int(text) / scale) if _NUMBER.fullmatch(text) else None


def _event(line: str, phase_lines: list[str], prefix: str) -> Archived:
    time = minute_of(line) + (_value(line, 12, 4, 100) or 0)
    latitude = ((_value(line, 16, 2) or 0) + (_value(line, 19, 4, 100) or 0) / 60) * (-1 if line[18] in "Ss" else 1)
    longitude = ((_value(line, 23, 3) or 0) + (_value(line, 27, 4, 100) or 0) / 60) * (1 if line[26] in "Ee" else -1)
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise ValueError("has a place that is not on the globe")
    number = line[136:146].strip()
    name = prefix + (str(int(number)) if number.isdecimal() else stamp(time, "%Y%m%dT%H%M%S", 2))
    phases = {pick.id: (pick, arrival) for text in phase_lines for pick, arrival in _phases(text.ljust(_PHASE_WIDTH))}
    origin = Origin(
        f"{name}-o{digest(line[:52], *phases)}",
        *(time, round(latitude, 6), round((longitude + 180) % 360 - 180, 6), _value(line, 31, 5, 100)),
        tuple(arrival for _, arrival in phases.values()),
        rms_s=_value(line, 48, 4, 100),
        gap_deg=_value(line, 42, 3),
        major_km=_value(line, 85, 4, 100),
        depth_error_km=_value(line, 89, 4, 100),
        depth_fixed=line[81] == "-",
        method="hypoinverse",
    )
    sizes = ((_value(line, 147, 3, 100), line[146]), (_value(line, 70, 3, 100), "D"), (_value(line, 36, 3, 100), "L"))
    magnitude = next((Magnitude(_MAGNITUDE_KINDS.get(kind, "M"), value) for value, kind in sizes if value), None)
    picks = tuple(pick for pick, _ in phases.values())
    has_place = bool(latitude or longitude)
    event = Event(name, time, picks, origin if has_place else None, magnitude, host_id=name)
    return Archived(event, line[80].strip())


def _phases(line: str) -> Iterator[tuple[Pick, Arrival]]:
    seed_id = clean_seed_id(line[5:7], line[:5], line[111:113], line[9:12].strip() or line[8])
    minute = minute_of(line[17:29])
    columns = (("P", line[13:15], line[15], 16, 29, 34, 38), ("S", line[46:48], "", 49, 41, 50, 63))
    for phase, remark, first_motion, quality_at, time_at, residual_at, weight_at in columns:
        seconds = _value(line, time_at, 5, 100)
        # A missing S has the seconds 0, or 60 where hyp2000 has set the line's minute back.
        if seconds is not None and (remark.strip() or (phase == "S" and seconds % 60)):
            pick = host_pick(seed_id, phase, minute + seconds, first_motion, int(_value(line, quality_at, 1) or 0))
            fit = _value(line, residual_at, 4, 100), _value(line, 74, 4, 10), _value(line, 91, 3)
            residual_s, distance_km, azimuth_deg, weight = (v or 0.0 for v in (*fit, _value(line, weight_at, 3, 100)))
            yield pick, Arrival(pick.id, phase, residual_s, distance_km, azimuth_deg, weight, _value(line, 78, 3))
