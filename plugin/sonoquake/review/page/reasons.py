"""Why the model in force gives an event its class, as a piece of the page."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from sonoquake.learning.onsets import find_onset
from sonoquake.learning.verdicts import explain_event
from sonoquake.review.drawings.axes import Colours
from sonoquake.review.drawings.sonograms import figure, kohonen_place, sonogram_and_pattern, state_path
from sonoquake.review.drawings.traces import thumbnail
from sonoquake.review.folder import Folder
from sonoquake.review.markup import Markup, event_link, joined, table, tag
from sonoquake.review.records import signal_span
from sonoquake.service.cutting import Cutter
from sonoquake_adapters.examples import examples_from
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import Event
from sonoquake_schemas.tables import LabelRow, read_labels
from sonoquake_schemas.waveforms import Example

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

log = logging.getLogger(__name__)


def reasons(folder: Folder, event: Event, seed_id: str) -> dict[str, Any]:
    """The plots are of the station of `seed_id`, or else of the one that counts most."""
    model, records = folder.model(), _records(folder, event)
    if not records:
        return {"plots": "", "details": "", "seed_id": ""}
    told = explain_event(model, records) if model else {"stations": []}
    stations = {station["seed_id"]: station for station in told["stations"]}

    def rank(record: Example) -> tuple[bool, float]:
        return station_of(record.window.seed_id) != station_of(seed_id), -stations.get(record.window.seed_id, {}).get(
            "weight", 0
        )

    records.sort(key=rank)
    window, station = records[0].window, stations.get(records[0].window.seed_id, {})
    onset = station.get("onset") or records[0].onset or event.time
    length_s = signal_span(event, 1)[1] - onset
    plots: list[Markup | None] = [sonogram_and_pattern(window, onset, model, length_s)]
    details = []
    if model and station:
        colours = folder.colours()
        opinions = [station, *station.get("members", {}).values()]
        if chain := next((one for one in reversed(opinions) if one["evidence"].get("path")), None):
            label = max(chain["probabilities"], key=chain["probabilities"].get)
            plots.append(state_path(window, onset, chain["evidence"]["path"], label, colours[label]))
        plots.append(kohonen_place(model, records, colours))
        details = [
            _nearest(folder, model, told["nearest"], records, length_s, colours),
            _votes(model, event, told, station, colours),
        ]
    return {"plots": joined(plots), "details": joined(details), "seed_id": window.seed_id}


def _records(folder: Folder, event: Event) -> list[Example]:
    model, source = folder.model(), folder.source()
    before_s, after_s = (model.before_s + 1, model.after_s + 1) if model else (0.0, 0.0)
    try:
        cutter = Cutter(source, folder.setup.stations, (), max(before_s, 20.0), max(after_s, 120.0))
        return cutter.examples(event, "") or folder.store.examples(event.id)
    except (InputError, OSError) as error:
        log.warning("There are no waveforms to show: %s", error)
        return []


def _votes(model: Model, event: Event, told: dict[str, Any], station: dict[str, Any], colours: Colours) -> Markup:
    words = [f"Model {model.id} says ", colours.chip(told["class"]), f"{told['probability']:.2f}."]
    if event.verdict and event.verdict.model_id not in ("", model.id):
        words.append(f" The stored class is from {event.verdict.model_id}.")
    if learned := model.card.get("reviewed", {}).get(event.id):
        words.append(f" It has learned this event as {learned}.")
    rows = [
        (name, colours.chip(one["class"]), f"{max(one['probabilities'].values()):.2f}", f"{one['weight']:.0%}")
        for name, one in station.get("members", {}).items()
    ]
    votes = rows and table((station["seed_id"], "says", "", "weight"), rows, class_="votes")
    return tag("section", tag("h3", "The model in force"), tag("p", words, id="in-force"), votes or None)


def _nearest(
    folder: Folder,
    model: Model,
    nearest: Sequence[dict[str, Any]],
    records: Sequence[Example],
    length_s: float,
    colours: Colours,
) -> Markup | None:
    if not nearest:
        return None
    own = records[0]
    figures = [figure(f"This event at {own.window.seed_id}", thumbnail(own.window, _onset(own), length_s))]
    for entry in nearest:
        name = entry["event_id"]
        example = _example(folder, model, name, entry["seed_id"])
        link = tag("a", name, href=event_link(name)) if folder.store.summary(name) else name
        caption = tag(
            "figcaption", colours.chip(entry["class"]), link, title=f"{entry['seed_id']}, distance {entry['distance']}"
        )
        figures.append(tag("figure", caption, example and thumbnail(example.window, _onset(example), length_s)))
    return tag("section", tag("h3", "Nearest training examples"), tag("div", figures, class_="examples"), id="nearest")


def _onset(example: Example) -> float:
    return find_onset(example.window) if example.onset is None else example.onset


def _example(folder: Folder, model: Model, event_id: str, seed_id: str) -> Example | None:
    """From the reviews, or else from the table that the model was trained on, if that is still there."""
    found = [example for example in folder.store.examples(event_id) if example.window.seed_id == seed_id]
    path = folder.setup.settings.learning.labels or model.card.get("labels", "")
    try:
        row = _rows(path, model.id).get((event_id, seed_id)) if path and not found else None
        return next(iter(examples_from([row], path) if row else found), None)
    except InputError:
        return None


@lru_cache(maxsize=2)
def _rows(path: str, model_id: str) -> dict[tuple[str, str], LabelRow]:
    return {(row.event_id, row.seed_id): row for row in read_labels(path)}
