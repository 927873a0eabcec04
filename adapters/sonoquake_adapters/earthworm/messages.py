"""The short text messages: picks, codas and trigger lists."""

from __future__ import annotations

import calendar
import re
import time as clock
from collections.abc import Iterable

from sonoquake_adapters.earthworm.batches import Logo
from sonoquake_schemas.ids import pick_id
from sonoquake_schemas.records import Pick, Polarity
from sonoquake_schemas.sensors import clean_seed_id

PICK_NUMBERS = 1_000_000
"""The host's pick numbers go round at this."""
MOST_TRIGGER_LINES = 500

_DOUBTS = (0.9, 0.7, 0.45)
"""At or below these confidences, a pick has at best the weight 1, 2 and 3."""

FIRST_MOTIONS = {"positive": "U", "negative": "D"}
_POLARITIES: dict[str, Polarity] = {"U": "positive", "C": "positive", "+": "positive", "D": "negative", "-": "negative"}
_PICK = re.compile(r"\s*(?:\d+ +){4}([!-~]+) +(\S?)(\d) +(\d{12})(\d\d\.\d+)(?:\s|$)", re.ASCII)


def scnl(seed_id: str) -> tuple[str, str, str, str]:
    """Station, channel, network and location, with `--` for an empty code."""
    network, station, location, channel = (code or "--" for code in [*seed_id.split("."), "", "", ""][:4])
    return station, channel, network, location


def stamp(time: float, form: str, decimals: int) -> str:
    """`form` ends with the seconds."""
    seconds, fraction = divmod(round(time * 10**decimals), 10**decimals)
    return f"{clock.strftime(form, clock.gmtime(seconds))}.{fraction:0{decimals}d}"


def minute_of(text: str) -> float:
    """The time of `YYYYMMDDhhmm`, in which blanks may stand for zeros. Raises ValueError."""
    year, month, day, hour, minute = (int(text[a:b]) for a, b in ((0, 4), (4, 6), (6, 8), (8, 10), (10, 12)))
    if not (1800 <= year <= 2300 and 1 <= day <= 31 and 0 <= hour <= 24 and 0 <= minute <= 60):
        raise ValueError(f"{text!r} is not a time")
    return float(calendar.timegm((year, month, day, hour, minute, 0)))


def pick_message(pick: Pick, number: int, logo: Logo) -> bytes:
    """Our one amplitude stands for each of the first three peaks, of which the host takes the mean.

    The weight is all that the host learns of a pick's quality, so doubt that the phase is real raises it too.
    """
    weight = min(max(pick.weight, sum(pick.confidence <= limit for limit in _DOUBTS)), 4)
    peak = min(round(abs(pick.amplitude or 0)), 99_999_999)
    onset = f"{FIRST_MOTIONS.get(pick.polarity, '?')}{weight}"
    return _line(logo, number, pick.seed_id, onset, stamp(pick.time, "%Y%m%d%H%M%S", 3), peak, peak, peak)


def coda_message(seed_id: str, duration_s: float, number: int, logo: Logo) -> bytes:
    """The six mean amplitudes are 0, which means not measured."""
    return _line(logo, number, seed_id, *[0] * 6, min(round(duration_s), 9999))


def _line(logo: Logo, number: int, seed_id: str, *fields: object) -> bytes:
    return (" ".join(map(str, (*logo, number % PICK_NUMBERS, ".".join(scnl(seed_id)), *fields))) + "\n").encode()


def host_pick(seed_id: str, phase: str, time: float, first_motion: str, weight: int) -> Pick:
    """Its ID comes from the time in hundredths, so that it is the same in a pick and in an archive message."""
    name = pick_id("ew", seed_id, phase, round(time * 100 + 0.01) / 100)
    polarity = _POLARITIES.get(first_motion.upper(), "")
    return Pick(name, seed_id, phase, round(time, 3), polarity=polarity, weight=min(weight, 4), method="earthworm")


def read_pick(body: bytes) -> Pick:
    """Raises ValueError."""
    match = _PICK.match(body[:500].decode("latin-1"))
    if not match or match[1].count(".") != 3:
        raise ValueError("is not laid out as a pick")
    station, channel, network, location = match[1].split(".")
    seed_id = clean_seed_id(network, station, location, channel)
    return host_pick(seed_id, "P", minute_of(match[4]) + float(match[5]), match[2], int(match[3]))


def trigger_list(number: int, logo: Logo, onsets: Iterable[tuple[str, float]], start: float, end: float) -> bytes:
    """Asks for all components of the sensors, which `onsets` names by one channel each, from `start` to `end`."""
    ordered = sorted(onsets, key=lambda onset: onset[1])[:MOST_TRIGGER_LINES]
    saved = f"save: {_trigger_time(start)} {max(round(end - start), 1):8d}"
    lines = [
        f"v2.0 EVENT DETECTED     {_trigger_time(ordered[0][1])} UTC EVENT ID: {number} "
        f"AUTHOR: {logo.type:03d}{logo.module:03d}{logo.installation:03d}",
        "",
        "Sta/Cmp/Net/Loc   Date   Time                       start save       duration in sec.",
        "---------------   ------ ---------------    ------------------------------------------",
    ]
    for seed_id, time in ordered:
        station, _, network, location = scnl(seed_id)
        lines.append(f" {station} * {network} {location} P {_trigger_time(time)} UTC    {saved}")
    return "\n".join([*lines, ""]).encode()


def _trigger_time(time: float) -> str:
    return stamp(time, "%Y%m%d %H:%M:%S", 2)
