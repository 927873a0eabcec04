"""The stations view: a row for each sensor, and the noise monitor's plots of one."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sonoquake.monitor.meter import MINUTE_S, NOISE, SLOT_S
from sonoquake.review.drawings.noise import noise_plots, readable
from sonoquake.review.markup import joined
from sonoquake.service.health import health
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Notice
from sonoquake_schemas.sensors import sensor_key

_MOST_NOTICES = 15_000
_WORST_FIRST = ("lost", "dead", "sick", "clipped", "ok")
_LONGEST_EPISODE_S = 30 * 86400.0


def is_replay(store: Store) -> bool:
    """Whether the data came from files, so that the wall clock says nothing about it."""
    return any("://" not in name for name in store.get("source", []))


def stations(store: Store, seed_id: str, end: float | None, span_s: float) -> dict[str, Any]:
    """The `span_s` up to the last measurement before `end`. A large network's table covers only the last part."""
    live, last = health(store).get("channels", {}), store.last_notice_time(NOISE, end)
    if is_replay(store):
        live = {seed_id: state | {"latency_s": None} for seed_id, state in live.items()}
    if last is None:
        return {"rows": _rows({}, live, 0.0, 0.0), "plots": "", "seed_id": ""}
    end = last + SLOT_S
    start = end - math.ceil(span_s / SLOT_S) * SLOT_S
    sensors = len(store.notice_subjects(NOISE, end - 3600, end))
    since = max(start, end - max(_MOST_NOTICES // sensors, 2) * SLOT_S)
    by_sensor: dict[str, list[Notice]] = defaultdict(list)
    for notice in (notices := store.notices(NOISE, since, end)):
        by_sensor[notice.subject].append(notice)
    since, until = _heard(notices) or (since, end)
    rows = _rows(by_sensor, live, since, until)
    seed_id = seed_id if any(row["seed_id"] == seed_id for row in rows) else rows[0]["seed_id"]
    plots = []
    if own := store.notices(NOISE, start, end, seed_id):
        start = min(since, (_heard(own) or (since,))[0])
        tremors = store.notices("tremor", start - _LONGEST_EPISODE_S, end)
        episodes = [one for one in tremors if one.level == "info" and (one.end or end) > start]
        plots = noise_plots(own, episodes, start, until)
    return {"rows": rows, "plots": joined(plots), "seed_id": seed_id, "start": since, "end": until}


def _heard(notices: Sequence[Notice]) -> tuple[float, float] | None:
    """From the first minute that has data to the end of the last."""
    minutes = [one.time + MINUTE_S * i for one in notices for i, share in enumerate(one.data["cover"]) if share > 0.1]
    return (min(minutes), max(minutes) + MINUTE_S) if minutes else None


def _rows(
    by_sensor: dict[str, list[Notice]], live: dict[str, dict[str, Any]], start: float, end: float
) -> list[dict[str, Any]]:
    """The ailing first. A sensor is in the state of its worst channel."""
    channels: dict[str, dict[str, Any]] = defaultdict(dict)
    for seed_id, state in live.items():
        channels[sensor_key(seed_id)][seed_id] = state
    names = {key: max(own) for key, own in channels.items()} | {sensor_key(seed_id): seed_id for seed_id in by_sensor}
    rows = []
    for key, seed_id in names.items():
        row = {"seed_id": seed_id, "state": "ok", **_measured(by_sensor.get(seed_id, ()), end - start)}
        if own := channels.get(key):
            worst = min(own, key=lambda name: _WORST_FIRST.index(own[name]["state"]))
            if own[worst]["state"] != "ok" or row["state"] == "sick":
                row |= {"state": own[worst]["state"], "channel": worst}
            row["latency_s"] = max((one["latency_s"] for one in own.values() if one["latency_s"]), default=None)
        rows.append(row)
    return sorted(rows, key=lambda row: (_WORST_FIRST.index(row["state"]), row["seed_id"]))


def _measured(notices: Sequence[Notice], span_s: float) -> dict[str, Any]:
    if not notices:
        return {}
    last = notices[-1].data
    factor, unit = readable(last["unit"])
    levels = [value for one in notices if one.data["unit"] == last["unit"] for value in one.data["rsam"] if value]
    covered_s = MINUTE_S * sum(sum(one.data["cover"]) for one in notices)
    return {
        "state": "sick" if last["sick"] else "clipped" if last["clipped"] else "ok",
        "rsam": f"{float(f'{statistics.median(levels) * factor:.3g}'):g} {unit}" if levels else "",
        "cover": min(covered_s / max(span_s, MINUTE_S), 1.0),
        "picks_per_hour": 3600 * sum(sum(one.data["picks"]) for one in notices) / max(covered_s, MINUTE_S),
        "clipped": sum(one.data["clipped"] for one in notices),
    }
