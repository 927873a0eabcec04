"""A read-only event service after the FDSN's specification fdsnws-event 1.2."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import islice

from flask import Blueprint, Response, abort, request
from werkzeug.exceptions import HTTPException

from sonoquake.review.folder import Folder
from sonoquake.review.page.asking import Asked
from sonoquake_adapters.store import EventFilter, EventSummary, Store
from sonoquake_schemas.classtypes import QUAKEML_TYPES
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.quakeml import quakeml_bytes
from sonoquake_schemas.records import Event
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.text import excerpt
from sonoquake_schemas.times import format_time
from sonoquake_schemas.xmltext import escape

ROOT = "/fdsnws/"

_VERSION = "1.2.0"
_MOST_EVENTS = 20_000
_TYPES = {
    "dateTime": "starttime endtime",
    "double": "minlatitude maxlatitude minlongitude maxlongitude latitude longitude minradius maxradius"
    " mindepth maxdepth minmagnitude maxmagnitude",
    "boolean": "includeallorigins includeallmagnitudes includearrivals",
    "int": "limit offset nodata",
    "string": "magnitudetype eventtype eventid orderby catalog contributor format",
}
_PARAMETERS = {name: kind for kind, names in _TYPES.items() for name in names.split()}
_SHORT = {
    "start": "starttime",
    "end": "endtime",
    "lat": "latitude",
    "lon": "longitude",
    "magtype": "magnitudetype",
    **{side + name[:3]: side + name for side in ("min", "max") for name in ("latitude", "longitude", "magnitude")},
}
_ORDERS = {"time": "-time", "time-asc": "time", "magnitude": "-magnitude", "magnitude-asc": "magnitude"}
_TEXT_HEAD = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude|MagAuthor"
    "|EventLocationName|EventType"
)


def event_service(folder: Folder) -> Blueprint:
    service = Blueprint("fdsn", __name__, url_prefix=f"{ROOT}event/1")
    settings = folder.setup.settings
    names = {"catalog": settings.instance, "contributor": settings.agency or settings.author}

    @service.get("/query")
    def query() -> Response:
        values = {_SHORT.get(name, name): value for name, value in request.args.items()}
        if unknown := sorted(values.keys() - _PARAMETERS.keys() - {"token"}):
            raise InputError(f"There is no parameter {excerpt(unknown[0])}.")
        asked = Asked(values)
        as_text = asked.choice("format", {"xml": False, "text": True})
        no_data = asked.choice("nodata", {"204": 204, "404": 404})
        ours = all(asked.text(key, name) == name for key, name in names.items())
        if not (events := _select(folder.store, asked) if ours else []):
            return Response(status=no_data)
        if as_text:
            lines = [_TEXT_HEAD, *(_line(event, settings) for event in events), ""]
            return Response("\n".join(lines), mimetype="text/plain")
        return Response(quakeml_bytes(events, settings), mimetype="application/xml")

    @service.get("/version")
    def version() -> Response:
        return Response(_VERSION, mimetype="text/plain")

    @service.get("/<any(catalog, contributor):kind>s")
    def listing(kind: str) -> Response:
        name = kind.capitalize()
        return Response(f"<{name}s><{name}>{escape(names[kind])}</{name}></{name}s>", mimetype="application/xml")

    @service.get("/application.wadl")
    def description() -> Response:
        each = "".join(f'<param name="{name}" style="query" type="xs:{kind}"/>' for name, kind in _PARAMETERS.items())
        return Response(
            '<application xmlns="http://wadl.dev.java.net/2009/02" xmlns:xs="http://www.w3.org/2001/XMLSchema">'
            f'<resources base="{escape(request.host_url)}fdsnws/event/1/"><resource path="query">'
            f'<method name="GET" id="query"><request>{each}</request></method></resource></resources></application>',
            mimetype="application/xml",
        )

    @service.errorhandler(InputError)
    @service.errorhandler(413)
    def refuse(error: Exception) -> Response:
        status, title, cause = 400, "Bad Request", str(error)
        if isinstance(error, HTTPException):
            status, title, cause = 413, error.name, str(error.description)
        words = f"Error {status}: {title}\n\n{cause}\n\nService version:\n{_VERSION}\n"
        return Response(words, status, mimetype="text/plain")

    return service


def _select(store: Store, asked: Asked) -> list[Event]:
    """Times and ranges include both their ends, and `offset` counts from 1."""
    start, end = asked.time("starttime"), asked.time("endtime")
    event_id, kinds = asked.text("eventid").removeprefix("smi:local/"), asked.text("eventtype").lower().split(",")
    types = [kind for kind in (*QUAKEML_TYPES, "") if any(fnmatchcase(kind or "unknown", k.strip()) for k in kinds)]
    filters = EventFilter(
        ids=[event_id] if event_id else None,
        event_types=types if any(kinds) else None,
        min_magnitude=asked.number("minmagnitude"),
        max_magnitude=asked.number("maxmagnitude"),
        min_latitude=asked.number("minlatitude", -90, 90),
        max_latitude=asked.number("maxlatitude", -90, 90),
        min_longitude=asked.number("minlongitude", -180, 180),
        max_longitude=asked.number("maxlongitude", -180, 180),
        min_depth_km=asked.number("mindepth"),
        max_depth_km=asked.number("maxdepth"),
    )
    rows = store.summaries(start, end if end is None else end + 1e-6, filters, asked.choice("orderby", _ORDERS))
    found = (event for row in _within(rows, asked) if (event := store.event(row.id)))
    if (kind := asked.text("magnitudetype", "all").lower()) not in ("all", "preferred"):
        found = (event for event in found if event.magnitude and event.magnitude.kind.lower() == kind)
    first, limit = int(asked.number("offset", 1) or 1) - 1, int(asked.number("limit", 1) or _MOST_EVENTS + 1)
    events = list(islice(found, first, first + min(limit, _MOST_EVENTS + 1)))
    if len(events) > _MOST_EVENTS:
        abort(413, f"More than {_MOST_EVENTS} events match; ask for a shorter span, or use limit and offset.")
    return events


def _within(rows: list[EventSummary], asked: Asked) -> Iterator[EventSummary]:
    least, most = asked.number("minradius", 0, 180), asked.number("maxradius", 0, 180)
    north = math.radians(asked.number("latitude", -90, 90) or 0.0)
    east = asked.number("longitude", -180, 180) or 0.0
    for row in rows:
        if least is None and most is None:
            yield row
        elif row.latitude is not None and row.longitude is not None:
            own, apart = math.radians(row.latitude), math.radians(row.longitude - east)
            cosine = math.sin(north) * math.sin(own) + math.cos(north) * math.cos(own) * math.cos(apart)
            if (least or 0) <= math.degrees(math.acos(min(max(cosine, -1), 1))) <= (180 if most is None else most):
                yield row


def _line(event: Event, settings: Settings) -> str:
    origin, magnitude = event.origin, event.magnitude
    place = (origin.latitude, origin.longitude, origin.depth_km) if origin else (None,) * 3
    cells = [
        *(event.id, format_time(event.time)[:-1], *("" if value is None else f"{value:.5f}" for value in place)),
        *(settings.author, settings.instance, settings.agency or settings.author, event.id),
        *((magnitude.kind, f"{magnitude.value:.2f}", settings.author) if magnitude else ("",) * 3),
        *(event.region, event.event_type),
    ]
    return "|".join(" ".join(cell.replace("|", " ").split()) for cell in cells)
