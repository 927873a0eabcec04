"""The module without messaging: `--offline` prints the results, and `--ep` writes them as SCML."""

from __future__ import annotations

import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from sonoquake.engine.offline import Results
from sonoquake.service.follower import Follower
from sonoquake.service.seiscomp.site import Site
from sonoquake.service.setup import build_engine, load_model
from sonoquake_adapters.ports import Setup
from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.settings import stream_patterns
from sonoquake_adapters.seiscomp.snapshot import Snapshot
from sonoquake_adapters.seiscomp.sources import feed_from, fetch_from
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event, Pick
from sonoquake_schemas.scml.objects import document
from sonoquake_schemas.scml.results import ANALYST_CLASS
from sonoquake_schemas.times import format_time


def run_offline(site: Site, setup: Setup, flags: Namespace, stop: threading.Event) -> None:
    writer = site.writer(setup)
    if flags.ep:
        nodes = []
        for event in Results.of(_classified(site, setup, Path(flags.ep))).events:
            nodes += [node for _, _, comments in writer.annotations(event) for node in comments]
            if event.origin and event.origin.id != event.id:
                nodes += writer.comments(event.id, event.verdict)
        sys.stdout.buffer.write(document(nodes, onto=Path(flags.ep)))
    elif flags.ep is None:
        for change in _detected(site, setup, flags, stop):
            if line := _line(change):
                print(line, flush=True)
    else:
        results = Results.of(_detected(site, setup, flags, stop))
        nodes = [node for pick in results.picks for node in writer.pick(pick)]
        sys.stdout.buffer.write(document(nodes + [node for event in results.events for node in writer.event(event)]))
    sys.stdout.flush()


def _detected(site: Site, setup: Setup, flags: Namespace, stop: threading.Event) -> Iterator[Change]:
    engine = build_engine(setup, load_model(setup.settings))
    patterns = stream_patterns(setup.settings) if setup.settings.stations else ["*.*.*.*"]
    with closing(feed_from(site.record_stream, site.host, patterns, flags.start_time, flags.end_time)) as feed:
        feed.start(None, None)
        while not stop.is_set() and (packets := feed.poll(0.5)) is not None:
            yield from engine.feed(packets)
    yield from engine.finish()


def _classified(site: Site, setup: Setup, path: Path) -> list[Change]:
    """The file's events, and its origins that are in none."""
    if (model := load_model(setup.settings)) is None:
        raise InputError(f"{path} cannot be classified without a model; give --model=FILE.")
    tables = Snapshot([path])
    events = catalogue.read_events(tables, catalogue.changed_since(tables, 0, [ANALYST_CLASS]), [ANALYST_CLASS])
    events += catalogue.lone_events(tables, 0, tables.newest(), [ANALYST_CLASS])
    source = fetch_from(site.record_stream, site.host)
    follower = Follower(setup, build_engine(setup, model), source)
    follower.follow(catalogue.as_records(tables, events))
    return follower.step(everything=True)


def _line(change: Change) -> str:
    item = change.item
    if isinstance(item, Pick) and change.action == "add":
        return f"{format_time(item.time)} pick {item.seed_id} {item.phase}"
    if not isinstance(item, Event):
        return ""
    place = f" {item.origin.latitude:.4f} {item.origin.longitude:.4f}" if item.origin else ""
    verdict = f" {item.verdict.label} {item.verdict.probability:.2f}" if item.verdict else ""
    return f"{format_time(item.time)} event {change.action} {item.id}{place}{verdict}"
