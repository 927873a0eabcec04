"""IDs come from content, so a restart or a replay makes the same ones. They hold only `A-Za-z0-9._-`."""

import hashlib
import re
import time as clock
from functools import lru_cache


def _stamp(time: float) -> str:
    seconds, milliseconds = divmod(round(time * 1000), 1000)
    return f"{clock.strftime('%Y%m%dT%H%M%S', clock.gmtime(seconds))}.{milliseconds:03d}"


@lru_cache(maxsize=65536)
def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9._-]", "_", text)


def digest(*parts: object, length: int = 8) -> str:
    return hashlib.sha256("|".join(map(str, parts)).encode()).hexdigest()[:length]


def pick_id(instance: str, seed_id: str, phase: str, time: float) -> str:
    return f"{_plain(instance)}-{_stamp(time)}-{_plain(seed_id)}-{_plain(phase)}"


def event_id(instance: str, founding_pick_id: str, founding_time: float) -> str:
    return f"{_plain(instance)}-{_stamp(founding_time)[:-4]}-{digest(founding_pick_id, length=6)}"


def origin_id(event: str, *content: object) -> str:
    """`content` is whatever tells this origin from the event's others, such as its pick IDs."""
    return f"{event}-o{digest(*content)}"


def station_of(seed_id: str) -> str:
    """`NET.STA` of `NET.STA.LOC.CHA`."""
    return ".".join(seed_id.split(".")[:2])
