"""The bulletin: one page without scripts that needs no other file and no network."""

from __future__ import annotations

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from urllib.parse import unquote

from sonoquake import __version__
from sonoquake.review.drawings.counts import DAY_S, bars, step_for
from sonoquake.review.drawings.maps import epicentres
from sonoquake.review.drawings.sonograms import figure, sonogram_and_pattern
from sonoquake.review.drawings.traces import traces
from sonoquake.review.drums import drum
from sonoquake.review.folder import Folder, busiest_channels
from sonoquake.review.markup import Markup, clock, event_link, joined, number, static_text, table, tag
from sonoquake.review.records import fetch_or_nothing, first_picks, sensor_pattern, sensor_windows, signal_span
from sonoquake.review.wording import SCOPES, facts, plural
from sonoquake_adapters.ports import Fetch
from sonoquake_adapters.store import EventFilter, EventSummary
from sonoquake_schemas.atomic import make_folder, write_atomic
from sonoquake_schemas.quakeml import write_quakeml
from sonoquake_schemas.records import Event, Pick
from sonoquake_schemas.tables import write_events, write_table

log = logging.getLogger(__name__)

PLOTTED = 100
"""How many events are plotted in full, unless another number is asked for."""

_MOST_LISTED, _MOST_MAPPED, _MOST_NOTICES, _MOST_STATIONS = 20_000, 3000, 200, 6
_SECONDS_A_PLOT = 0.05
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_ENDINGS = {".html": "bulletin.html", ".csv": "events.csv", ".xml": "events.xml", ".quakeml": "events.xml"}
_HEADS = ("Time (UTC)", "Class", "Probability", "Latitude", "Longitude", "Depth (km)", "Magnitude", "Picks", "Status")


def leave_bulletin(path: str | Path, source: Fetch | None = None) -> Path | None:
    """Write bulletin.html after a run, from local waveforms. Whatever goes wrong, the run's results stand."""
    try:
        with Folder(path, source, offline=True) as folder:
            write_atomic(folder.path / "bulletin.html", Bulletin(folder).html())
            return folder.path / "bulletin.html"
    except Exception as error:
        log.warning("The bulletin was not written: %s", error, exc_info=log.isEnabledFor(logging.DEBUG))
        return None


class Bulletin:
    """The events of a span of time. `channel` is that of the helicorder; empty means the one with most picks."""

    def __init__(
        self,
        folder: Folder,
        start: float | None = None,
        end: float | None = None,
        filters: EventFilter | None = None,
        channel: str = "",
    ) -> None:
        self._folder, self._store, self._channel = folder, folder.store, channel
        self._start, self._end, self._filters = start, end, filters
        self._events = self._store.summaries(start, end, filters)
        self._colours = folder.colours()

    def __len__(self) -> int:
        return len(self._events)

    def write(self, output: Path, plotted: int = PLOTTED) -> list[Path]:
        """One file of the form that its ending names, or else a folder with every form. Returns the files."""
        store, selection = self._store, (self._start, self._end, self._filters)
        writers: dict[str, Callable[[Path], None]] = {
            "bulletin.html": lambda path: write_atomic(path, self.html(plotted)),
            "events.csv": lambda path: write_events(path, store.iter_events(*selection)),
            "events.xml": lambda path: write_quakeml(path, store.iter_events(*selection), self._folder.setup.settings),
        }
        if (name := _ENDINGS.get(output.suffix.lower())) and not output.is_dir():
            writers[name](output)
            return [output]
        writers["counts.csv"] = self._write_counts
        for name, write in writers.items():
            write(make_folder(output) / name)
        return [output / name for name in writers]

    def _write_counts(self, path: Path) -> None:
        counts = Counter((e.time // DAY_S * DAY_S, e.label, e.status) for e in self._events)
        rows = []
        for day, label in sorted({key[:2] for key in counts}):
            reviewed, automatic = counts[day, label, "reviewed"], counts[day, label, "automatic"]
            rows.append((clock(day)[:10], label, reviewed + automatic, reviewed, automatic))
        write_table(path, ("day", "class", "events", "reviewed", "automatic"), rows)

    def html(self, plotted: int = PLOTTED) -> str:
        plots = self._plots(plotted)
        parts = [
            tag("h1", "Seismic bulletin"),
            tag("p", self._headline(), class_="lead"),
            _guarded("map and counts", self._overview),
            _guarded("table of counts", self._days),
            _guarded("notices", self._notices),
            _guarded("helicorder", self._helicorder),
            self._list(plots),
            [tag("h2", "Events in full"), *plots.values()] if plots else None,
            tag("footer", f"Made by sonoquake {__version__}. No person has checked the events marked automatic."),
        ]
        head = (
            f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
            f"<title>Seismic bulletin</title><style>{static_text('base.css')}{static_text('bulletin.css')}</style>"
        )
        return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{joined(parts)}</body></html>\n'

    def _headline(self) -> str:
        events, agency = self._events, self._folder.setup.settings.agency
        start = events[0].time if self._start is None and events else self._start
        end = events[-1].time if self._end is None and events else self._end
        span = "".join(f" {word} {clock(t)}" for word, t in (("from", start), ("to", end)) if t is not None)
        words = f"{agency}{': ' * bool(agency)}{plural(len(events), 'event')}{span}{' UTC' * bool(span)}."
        if not events:
            return words
        reviewed = sum(event.status == "reviewed" for event in events)
        located = sum(event.latitude is not None for event in events)
        return f"{words} {reviewed:,} reviewed and {len(events) - reviewed:,} automatic; {located:,} located."

    def _overview(self) -> Markup:
        events, parts = self._events, []
        located = [event for event in events if event.latitude is not None]
        mapped = sorted(located, key=_rank)[:_MOST_MAPPED]
        if chart := epicentres(mapped, self._folder.setup.stations, self._colours):
            some = f"The {_MOST_MAPPED:,} largest epicentres" if len(located) > len(mapped) else "Epicentres"
            parts.append(figure(f"{some} and the stations; reviewed events have an outline", chart))
        if events:
            step_s, step = step_for(events[-1].time - events[0].time)
            counts = self._store.counts(self._start, self._end, self._filters, step_s)
            size = (520, 380) if parts else (1060, 260)
            parts.append(figure(f"Events per {step}", bars(counts, step_s, self._colours, size)))
        return joined([self._colours.legend(event.label for event in events), tag("div", parts, class_="pair")])

    def _days(self) -> Markup | None:
        days: dict[float, Counter[str]] = defaultdict(Counter)
        for event in self._events:
            days[event.time // DAY_S * DAY_S][event.label] += 1
        if not days:
            return None
        totals = Counter(event.label for event in self._events)
        labels = sorted(totals)
        named = [*((clock(day)[:10], counts) for day, counts in days.items()), ("All days", totals)]
        rows = [(name, *(counts[label] or "" for label in labels), counts.total()) for name, counts in named]
        counted = table(["Day", *map(self._colours.chip, labels), "All"], rows, id="counts")
        summary = tag("summary", f"Counts by class and day ({plural(len(days), 'day')} with events)")
        return tag("details", summary, counted, open="" if len(days) <= 31 else None)

    def _notices(self) -> Markup | None:
        notices = self._store.messages(self._start, self._end, _MOST_NOTICES)[::-1]
        levels = {"warning": "alert", "clear": "all-clear"}
        rows = [(clock(one.time), levels.get(one.level, one.kind), one.text) for one in notices]
        title = f"The last {_MOST_NOTICES} alerts and episodes" if len(rows) == _MOST_NOTICES else "Alerts and episodes"
        return joined([tag("h2", title), table(("Time (UTC)", "What", ""), rows, class_="words")]) if rows else None

    def _helicorder(self) -> Markup | None:
        """The last 24 hours of the span that hold an event."""
        channels = [self._channel] if self._channel else busiest_channels(self._store, self._start, self._end)
        last = self._events[-1].time if self._events else self._end
        if not channels or last is None:
            return None
        end = (last // 3600 + 2) * 3600 if self._end is None else min((last // 3600 + 2) * 3600, self._end)
        start = end - DAY_S if self._start is None else max(end - DAY_S, self._start)
        drawn = next(filter(None, (drum(self._folder, name, start, end, self._colours) for name in channels[:5])), None)
        if drawn is None and self._channel:
            log.warning("There is no helicorder, since %s has no data up to %s.", self._channel, clock(end))
        return drawn and joined([tag("h2", "Helicorder"), drawn])

    def _list(self, plots: dict[str, Markup]) -> Markup | None:
        events = self._events
        if not events:
            return None
        note = "Click a time for the event's plots." if plots else ""
        if 0 < len(plots) < len(events):
            note = f"The {len(plots):,} largest events are plotted in full: click a time. The review page shows all."
        if len(events) > _MOST_LISTED:
            events = sorted(sorted(events, key=_rank)[:_MOST_LISTED], key=lambda event: event.time)
            note += f" The {_MOST_LISTED:,} largest are listed; events.csv has them all."
        chips = {label: self._colours.chip(label) for label in {event.label for event in events} if label}
        rows = (
            (
                tag("a", clock(e.time, 1), href=event_link(e.id)) if e.id in plots else clock(e.time, 1),
                chips.get(e.label),
                number(e.probability, 2),
                SCOPES.get(e.scope, e.scope) if e.latitude is None else number(e.latitude, 4),
                *(number(e.longitude, 4), number(e.depth_km, 1), number(e.magnitude, 1), e.picks),
                tag("b", e.status) if e.status == "reviewed" else e.status,
            )
            for e in events
        )
        listed = tag("div", table(_HEADS, rows, id="events"), class_="scrolling")
        return joined([tag("h2", "Events", id="list"), tag("p", note), listed])

    def _plots(self, most: int) -> dict[str, Markup]:
        """In order of time. A format that is slow to read gets fewer plots, not a slow bulletin."""
        plots, until = {}, time.process_time() + 2 + most * _SECONDS_A_PLOT
        for summary in sorted(self._events, key=_rank)[:most]:
            if time.process_time() < until and (event := self._store.event(summary.id)):
                plots[event.id] = self._in_full(event)
        return {event.id: plots[event.id] for event in self._events if event.id in plots}

    def _in_full(self, event: Event) -> Markup:
        verdict = event.verdict
        label = verdict and [self._colours.chip(verdict.label), f"{verdict.probability:.2f}"]
        status = tag("span", "reviewed" if event.reviewed else "automatic", class_="badge")
        heading = tag("h3", clock(event.time, 2), " ", label, status, tag("a", "list", href="#list"))
        numbers = tag("p", [tag("span", tag("i", name), f" {value}") for name, value in facts(event)], class_="facts")
        reasons = tag("p", " ".join(event.reasoning), f" ID {event.id}", class_="quiet")
        plots = _guarded(f"plots of {event.id}", lambda: self._waveforms(event))
        return tag("section", heading, numbers, plots, reasons, id=unquote(event_link(event.id)[1:]))

    def _waveforms(self, event: Event) -> Markup:
        model, picks = self._folder.model(), first_picks(event)[:_MOST_STATIONS]
        start, end = signal_span(event, _MOST_STATIONS)
        onset = picks[0].time if picks else event.time
        reach = min(start, onset - 16), max(end, onset + (model.after_s if model else 0.0))
        windows = sensor_windows(
            fetch_or_nothing(self._folder.source(), _patterns(picks), *reach), [p.seed_id for p in picks], *reach
        )
        if not windows:
            return tag("p", "Its waveforms are not at hand.", class_="quiet")
        onset = next(pick.time for pick in picks if pick.seed_id[:-1] == windows[0].seed_id[:-1])
        images = sonogram_and_pattern(windows[0], onset, model, end - onset)
        return tag("div", figure("", traces(event, windows, start, end)), images, class_="plots")


def _patterns(picks: Sequence[Pick]) -> list[str]:
    """Only the sonogram of the first needs horizontals, but a pick on a horizontal does not name its vertical."""
    return [p.seed_id if rank and p.phase == "P" else sensor_pattern(p.seed_id) for rank, p in enumerate(picks)]


def _rank(event: EventSummary) -> tuple[bool, float, int]:
    """The largest first: located ones by magnitude, then by their number of picks."""
    return event.latitude is None, 99.0 if event.magnitude is None else -event.magnitude, -event.picks


def _guarded(what: str, draw: Callable[[], Markup | None]) -> Markup | None:
    """One part that fails leaves the others."""
    try:
        return draw()
    except Exception as error:
        log.warning("The bulletin lacks the %s: %s", what, error, exc_info=log.isEnabledFor(logging.DEBUG))
        return None
