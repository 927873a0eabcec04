"""The page's requests that only read."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace
from typing import Any

from flask import Blueprint, Response, request

from sonoquake.review.bulletin import Bulletin
from sonoquake.review.drawings.counts import bars, step_for
from sonoquake.review.drawings.maps import epicentres
from sonoquake.review.drums import drum
from sonoquake.review.folder import Folder
from sonoquake.review.page import events, families
from sonoquake.review.page.asking import Asked
from sonoquake.review.page.decisions import Retraining, existing
from sonoquake.review.page.reasons import reasons
from sonoquake.review.page.stations import is_replay, stations
from sonoquake.service.health import active_alerts, health, metrics
from sonoquake_adapters.store import EventFilter
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.quakeml import quakeml_bytes
from sonoquake_schemas.records import Notice
from sonoquake_schemas.tables.outputs import EVENT_COLUMNS, event_row, table_text

Json = dict[str, Any]

_MOST_MAPPED = 1500
_HOUR_S = 3600


def listing(folder: Folder, retraining: Retraining, author: str) -> Blueprint:
    """The state that the page polls, the list, the map and the exports."""
    views, store = Blueprint("listing", __name__), folder.store

    @views.get("/api/state")
    def state() -> Json:
        model, live, colours = folder.model(), health(store), folder.colours()
        return {
            "name": folder.path.resolve().name,
            "author": author,
            "revision": store.revision(),
            "waiting": folder.waiting(),
            "classes": folder.classes(),
            "colours": list(colours.items()),
            "bands": list(events.BANDS_HZ),
            "model": model and model.id,
            "retraining": retraining.state(),
            "alerts": [_notice(alert) for alert in active_alerts(store)],
            "families": [_notice(one) for one in store.notices("new-family")[-3:] if is_unnamed(one)],
            "silent_s": time.time() - live["time"] if live else None,
            "replay": is_replay(store),
            "lag_s": live.get("lag_s"),
            "ailing": sum(channel["state"] != "ok" for channel in live.get("channels", {}).values()),
        }

    def is_unnamed(family: Notice) -> bool:
        """Whether events of the time of its last member still wait for a review."""
        return bool(store.count(family.time - 60, family.time + 1, EventFilter(statuses=("automatic",))))

    @views.get("/api/events")
    def rows() -> Json:
        asked = Asked(request.args)
        selection, limit = asked.selection(), int(asked.number("limit", 1, 5000) or 200)
        found = store.summaries(*selection, asked.text("order", "-time"), limit)
        return {"total": store.count(*selection), "rows": [row._asdict() for row in found]}

    @views.get("/api/map")
    def chart() -> Json:
        asked = Asked(request.args)
        start, end, filters = asked.selection()
        sides = [asked.number(side) for side in ("south", "north", "west", "east")]
        box = None if None in sides else tuple(sides)
        located = replace(filters, min_latitude=-90 if sides[0] is None else sides[0])
        found = store.summaries(start, end, located, "-time", _MOST_MAPPED)
        drawn = epicentres(found, folder.setup.stations, folder.colours(), _size(asked), box)  # type: ignore[arg-type]
        return {"html": drawn or "", "shown": len(found), "located": store.count(start, end, located)}

    @views.get("/api/counts")
    def counts() -> Json:
        asked = Asked(request.args)
        selection = asked.selection()
        times = [row.time for order in ("time", "-time") for row in store.summaries(*selection, order, 1)] or [0.0]
        step_s, step = step_for(times[-1] - times[0])
        counted = store.counts(*selection, step_s)
        totals: Counter[str] = Counter()
        for _, label, count in counted:
            totals[label] += count
        drawn = bars(counted, step_s, folder.colours(), _size(asked))
        return {"html": drawn or "", "step": step, "totals": sorted(totals.items())}

    @views.get("/export/<any('bulletin.html', 'events.csv', 'events.xml'):name>")
    def export(name: str) -> Response:
        selection = Asked(request.args).selection()
        content: str | bytes
        if name == "bulletin.html":
            content = Bulletin(folder, *selection).html()
        elif name == "events.csv":
            content = table_text(EVENT_COLUMNS, map(event_row, store.iter_events(*selection)))
        else:
            content = quakeml_bytes(store.iter_events(*selection), folder.setup.settings)
        headers = {"Content-Disposition": f"attachment; filename={name}"}
        return Response(content, headers=headers, mimetype="application/octet-stream")

    @views.get("/metrics")
    def prometheus() -> Response:
        return Response(metrics(store), content_type="text/plain; version=0.0.4; charset=utf-8")

    return views


def plotting(folder: Folder) -> Blueprint:
    """One event, and the views that need waveforms or noise measurements."""
    views, store = Blueprint("plotting", __name__, url_prefix="/api"), folder.store

    @views.get("/event")
    def event() -> Json:
        return events.describe(folder, existing(folder, request.args.get("id", "")))

    @views.get("/traces")
    def traces() -> Json:
        asked = Asked(request.args)
        band, three = asked.choice("band", events.BANDS_HZ), asked.choice("three", {"false": False, "true": True})
        return events.waveforms(folder, existing(folder, asked.text("id")), band, three)

    @views.get("/reasons")
    def why() -> Json:
        return reasons(folder, existing(folder, request.args.get("id", "")), request.args.get("channel", ""))

    @views.get("/families")
    def alike() -> Json:
        asked = Asked(request.args)
        start, end, filters = asked.selection()
        waiting = replace(filters, statuses=("automatic",))
        latest = store.events(start, end, waiting, "-time", families.MOST_EVENTS)
        found = families.families(folder, latest, asked.choice("likeness", families.RADII))
        return {"families": found, "compared": len(latest), "total": store.count(start, end, waiting)}

    @views.get("/helicorder")
    def helicorder() -> Json:
        asked = Asked(request.args)
        channels, span_s = folder.channels(), (asked.number("hours", 0.1, 24) or 6) * _HOUR_S
        seed_id, end = asked.text("channel", channels[0] if channels else ""), asked.time("end")
        if end is None:
            latest = [row.time for row in store.summaries(order="-time", limit=1)]
            end = (max([*latest, store.last_notice_time("noise") or -1e10]) // _HOUR_S + 1) * _HOUR_S
        if any(letter in seed_id for letter in "*?["):
            raise InputError("A helicorder shows one channel; leave out the wildcards.")
        gain = asked.number("gain", 1e-3, 1e3) or 1.0
        drawn = drum(folder, seed_id, end - span_s, end, folder.colours(), gain) if seed_id else None
        earlier, later = store.summaries(None, end - span_s, None, "-time", 1), store.summaries(end, limit=1)
        near = {"earlier": earlier[0].time if earlier else None, "later": later[0].time if later else None}
        return {"html": drawn or "", "channels": sorted(channels), "channel": seed_id, "end": end, **near}

    @views.get("/stations")
    def health_of_stations() -> Json:
        asked = Asked(request.args)
        span_s = (asked.number("hours", 0.1, 24 * 31) or 24) * _HOUR_S
        return stations(store, asked.text("channel"), asked.time("end"), span_s)

    @views.get("/notices")
    def notices() -> Json:
        return {"notices": [_notice(notice) for notice in store.messages(limit=500)]}

    return views


def _size(asked: Asked) -> tuple[int, int]:
    return int(asked.number("width", 100, 8000) or 520), int(asked.number("height", 100, 8000) or 380)


def _notice(notice: Notice) -> Json:
    return {name: getattr(notice, name) for name in ("time", "end", "kind", "level", "text", "subject")}
