"""The state of a live run and its channels: noted in the store, and read by the review page and Prometheus."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from sonoquake.engine.channels import Channel
from sonoquake.engine.engine import Engine
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Notice

HEALTH = "health"
_SILENT_S = 120.0
_STATES = ("ok", "sick", "dead", "lost")


def last_sound(channel: Channel) -> float:
    return max((run.sound_time for run in channel.runs), default=-math.inf)


def snapshot(engine: Engine, noise: Mapping[str, Notice], now: float) -> dict[str, Any]:
    """`noise` is each sensor's latest measurement, and `now` the wall clock."""
    channels = {}
    for seed_id, (channel, _) in engine.stage.channels.items():
        state = "sick" if engine.buffers.sick(seed_id, engine.clock) else "ok"
        if last_sound(channel) < channel.newest - _SILENT_S:
            state = "dead"
        if channel.newest < engine.clock - _SILENT_S:
            state = "lost"
        channels[seed_id] = {"state": state, "latency_s": round(now - channel.newest, 1), **asdict(channel.counts)}
    sensors = {
        seed_id: {
            "rsam": notice.data["rsam"][-1],
            "unit": notice.data["unit"],
            "picks_per_hour": round(60 * sum(notice.data["picks"]) / len(notice.data["picks"])),
            "clipped": notice.data["clipped"],
        }
        for seed_id, notice in noise.items()
    }
    lag_s = round(now - engine.clock - engine.lag_s, 1)
    waiting = engine.stage.classing.waiting
    return {
        "version": 1,
        "time": now,
        "lag_s": lag_s,
        "classes_waiting": waiting,
        "channels": channels,
        "sensors": sensors,
    }


def health(store: Store) -> dict[str, Any]:
    """The last `snapshot` of the live run in this store; empty for a scan."""
    return store.get(HEALTH, {})


def active_alerts(store: Store) -> list[Notice]:
    alerts = store.get("monitoring", {}).get("alerts", [])
    return [Notice("", a["raised_at"], a["kind"], a["text"], a["subject"], "warning") for a in alerts if a["active"]]


def metrics(store: Store) -> str:
    """The text format of Prometheus."""
    lines = []
    for name, kind, text, samples in _families(store):
        lines += [f"# HELP sonoquake_{name} {text}", f"# TYPE sonoquake_{name} {kind}"]
        lines += [f"sonoquake_{name}{_labels(labels)} {value}" for labels, value in samples if value is not None]
    return "\n".join(lines) + "\n"


def _families(store: Store) -> Iterator[tuple[str, str, str, list[tuple[dict[str, str], Any]]]]:
    state = health(store)

    def each(group: str, field: str) -> list[tuple[dict[str, str], Any]]:
        return [({"channel": seed_id}, values[field]) for seed_id, values in state.get(group, {}).items()]

    yield "last_report_seconds", "gauge", "When the run last noted its health.", [({}, state.get("time"))]
    yield "lag_seconds", "gauge", "How far the data is behind the wall clock.", [({}, state.get("lag_s"))]
    yield "classes_waiting", "gauge", "Station events held back by overload.", [({}, state.get("classes_waiting"))]
    yield (
        "alert",
        "gauge",
        "Alerts in force.",
        [({"kind": a.kind, "subject": a.subject}, 1) for a in active_alerts(store)],
    )
    counts = store.counts(step_s=1e12)
    yield "events", "gauge", "Events in the store, by class.", [({"class": label}, n) for _, label, n in counts]
    states = [
        (own | {"state": name}, int(name == value)) for own, value in each("channels", "state") for name in _STATES
    ]
    yield "channel_state", "gauge", "Whether a channel is in this state.", states
    yield "channel_latency_seconds", "gauge", "The age of the newest sample.", each("channels", "latency_s")
    for field in ("samples", "gaps", "duplicates", "unsound", "spikes", "steps"):
        yield f"channel_{field}_total", "counter", f"{field.capitalize()} since the start.", each("channels", field)
    yield "rsam", "gauge", "RSAM of the last minute, in ground units or else counts.", each("sensors", "rsam")
    yield "picks_per_hour", "gauge", "The rate of P picks.", each("sensors", "picks_per_hour")
    yield "clipped_minutes", "gauge", "Clipped minutes of the current ten.", each("sensors", "clipped")


def _labels(labels: Mapping[str, str]) -> str:
    escaped = {
        name: text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") for name, text in labels.items()
    }
    return "{" + ",".join(f'{name}="{text}"' for name, text in escaped.items()) + "}" if labels else ""
