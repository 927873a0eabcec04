"""One event for the page: its numbers, its history, and the samples of its traces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sonoquake.review.drawings.traces import filtered
from sonoquake.review.folder import Folder
from sonoquake.review.markup import clock
from sonoquake.review.records import (
    distance_km,
    fetch_or_nothing,
    first_picks,
    phases_of,
    sensor_pattern,
    sensor_windows,
    signal_span,
)
from sonoquake.review.wording import facts
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event, Review
from sonoquake_schemas.waveforms import Window

BANDS_HZ: dict[str, tuple[float | None, float | None]] = {
    "above 1 Hz": (1.0, None),
    "2-15 Hz": (2.0, 15.0),
    "0.5-3 Hz": (0.5, 3.0),
    "above 8 Hz": (8.0, None),
    "unfiltered": (None, None),
}

_MOST_PICKED, _FILLED_TO, _LEAST_UNPICKED = 40, 12, 2
_MOST_SAMPLES = 60_000  # of one trace
_FULL_SCALE = 30_000


def describe(folder: Folder, event: Event) -> dict[str, Any]:
    store, verdict, phases = folder.store, event.verdict, phases_of(event)
    summary, automatic = store.summary(event.id), store.automatic_event(event.id)
    arrivals = {arrival.pick_id: arrival for arrival in event.origin.arrivals} if event.origin else {}
    picks = [
        {
            "seed_id": pick.seed_id,
            "phase": phases[pick.id],
            "time": pick.time,
            "uncertainty_s": pick.uncertainty_s,
            "manual": pick.manual,
            "residual_s": arrivals[pick.id].residual_s if pick.id in arrivals else None,
        }
        for pick in event.picks
    ]
    first = automatic.verdict if automatic and event.reviewed else None
    return {
        "id": event.id,
        "time": event.time,
        "status": summary and summary.status,
        "revision": summary and summary.revision,
        "merged_into": store.merged_into(event.id),
        "label": verdict.label if verdict else "",
        "probability": verdict and verdict.probability,
        "probabilities": sorted(verdict.probabilities.items(), key=lambda item: -item[1]) if verdict else [],
        "automatic": first and f"{first.label} {first.probability:.2f}",
        "facts": facts(event),
        "reasoning": event.reasoning,
        "picks": picks,
        "history": [_told(review) for review in reversed(store.reviews(event.id))],
    }


def _told(review: Review) -> str:
    done = {"confirm": "confirmed it", "reject": "rejected it", "relocate": "changed a pick", "undo": "undid a change"}
    where = "" if review.source == "review" else f", in {review.source}"
    return f"{clock(review.time)} {review.author} {done.get(review.action, f'named it {review.label}')}{where}"


def waveforms(folder: Folder, event: Event, band: tuple[float | None, float | None], three: bool) -> dict[str, Any]:
    """The stations that picked it, then a few that did not. There is more data than the `view` that is shown first."""
    picks = first_picks(event)[:_MOST_PICKED]
    view = signal_span(event, _FILLED_TO)
    length_s = view[1] - view[0]
    start = view[0] - max(0.5 * length_s, 10.0)
    end = max([view[1] + max(length_s, 20.0), *(pick.time + 20 for pick in picks)])
    names = [pick.seed_id for pick in picks]
    names += _unpicked(folder, event)[: max(_FILLED_TO - len(picks), _LEAST_UNPICKED)]
    packets = fetch_or_nothing(folder.source(), [sensor_pattern(name) for name in names], start, end)
    verdicts = {}
    for pick in picks:
        own = folder.store.station_event(pick.id)
        verdicts[station_of(pick.seed_id)] = (own.verdict if own else None) or pick.verdict
    rows: list[dict[str, Any]] = []
    for window in sensor_windows(packets, names, start, end):
        verdict = verdicts.get(station_of(window.seed_id))
        about = {
            "distance_km": _distance_km(folder, event, window.seed_id),
            "label": verdict and verdict.label,
            "probability": verdict and verdict.probability,
        }
        rows += [about | row for row in _rows(window, band, window.channels if three else window.channels[:1])]
    if event.origin:
        rows.sort(key=lambda row: math.inf if row["distance_km"] is None else row["distance_km"])
    return {"view": view, "reach": (start, end), "rows": rows}


def _rows(window: Window, band: tuple[float | None, float | None], channels: Sequence[str]) -> list[dict[str, Any]]:
    """Samples are whole numbers, to be multiplied by `scale`. Data too fast for a browser is filtered and thinned."""
    step = -(-window.samples.shape[1] // _MOST_SAMPLES)
    high_hz = band[1] if step == 1 else min(band[1] or math.inf, 0.3 * window.rate_hz / step)
    rows = []
    for seed_id, raw in zip(channels, window.samples, strict=False):
        samples = filtered(raw, window.rate_hz, band[0], high_hz)[::step]
        scale = float(np.abs(samples).max() or 1.0) / _FULL_SCALE
        timing = {"start": window.start, "rate_hz": window.rate_hz / step, "gaps": window.bridged}
        rows.append(
            {"seed_id": seed_id, **timing, "scale": scale, "samples": np.rint(samples / scale).astype(np.int32)}
        )
    return rows


def _unpicked(folder: Folder, event: Event) -> list[str]:
    """One channel of each other station, the nearest first."""
    taken, names = {station_of(pick.seed_id) for pick in event.picks}, []
    for seed_id in folder.channels():
        if station_of(seed_id) not in taken:
            taken.add(station_of(seed_id))
            names.append(seed_id)
    distances = {name: _distance_km(folder, event, name) for name in names}
    return sorted(names, key=lambda name: (distances[name] is None, distances[name] or 0.0))


def _distance_km(folder: Folder, event: Event, seed_id: str) -> float | None:
    origin, site = event.origin, folder.setup.stations.site(seed_id, event.time)
    return distance_km(origin, site) if origin and site else None
