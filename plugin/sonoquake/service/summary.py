"""Results in a line of text, for the terminal."""

from pathlib import Path

from sonoquake.review.wording import plural
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Event
from sonoquake_schemas.times import format_time


def event_line(event: Event) -> str:
    origin, magnitude, verdict = event.origin, event.magnitude, event.verdict
    place: str = event.scope if event.scope != "local" else "not located"
    if origin:
        depth = "" if origin.depth_km is None else f"{origin.depth_km:5.1f} km"
        place = f"{origin.latitude:8.4f} {origin.longitude:9.4f} {depth}"
    elif event.back_azimuth_deg is not None:
        place += f" from {event.back_azimuth_deg:.0f} deg"
    size = f"{magnitude.kind} {magnitude.value:4.1f}" if magnitude else ""
    label = f"{_printable(verdict.label)} {verdict.probability:.2f}" if verdict else ""
    picks = f"{len(event.picks):3d} {'pick ' if len(event.picks) == 1 else 'picks'}"
    return f"{format_time(event.time)[:22]}Z  {place:<27}  {size:<7}  {picks}  {label}".rstrip()


def summary(folder: Path, channels: int) -> str:
    with Store(folder, create=False) as store:
        events = store.summaries(limit=None)
    located = sum(event.latitude is not None for event in events)
    return f"{plural(len(events), 'event')}, {located} of them located, on {plural(channels, 'channel')}: see {folder}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)
