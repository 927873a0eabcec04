"""Scans waveform files into a folder: the store, the tables, QuakeML and the bulletin."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoquake.engine.lanes import Counts
from sonoquake.service import jobs as runners
from sonoquake.service.chunks import Chunk, Outcome, scan_chunk
from sonoquake.service.episodes import episodes_of
from sonoquake.service.heap import settled_heap
from sonoquake.service.kept import keep_geometry
from sonoquake.service.ledger import Ledger
from sonoquake.service.setup import build_engine, keep_settings, load_model
from sonoquake_adapters.files import Archive
from sonoquake_adapters.inventory import warn_of_missing_metadata
from sonoquake_adapters.ports import Setup
from sonoquake_adapters.store import FILE_NAME, Store
from sonoquake_schemas.atomic import make_folder
from sonoquake_schemas.quakeml import write_quakeml
from sonoquake_schemas.records import Notice
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import write_events, write_picks, write_table

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

log = logging.getLogger(__name__)

Progress = Callable[[float], None]
_EVENTS_IN_MEMORY = 2000


@settled_heap()
def scan(
    archive: Archive,
    setup: Setup,
    folder: Path,
    jobs: int = 1,
    scheduler: str = "",
    progress: Progress = lambda share: None,
) -> None:
    """Fill the folder's store and write its tables. A scan that was cut short goes on with its unfinished chunks."""
    setup = Setup(setup.settings.model_copy(update={"mode": "detect"}), setup.stations, setup.layers)
    model = load_model(setup.settings)
    warn_of_missing_metadata(setup.stations, archive.spans)
    with Store(make_folder(folder) / FILE_NAME, exclusive=True) as store, ExitStack() as stack:
        runner = None
        if scheduler:
            runner, jobs = stack.enter_context(runners.cluster(scheduler))
        elif jobs > 1:
            runner = stack.enter_context(runners.processes(jobs))
        ledger = Ledger(archive, setup, build_engine(setup, model), store, jobs)
        store.put("source", archive.inputs)
        keep_settings(store, setup.settings)
        keep_geometry(store, setup)
        outcomes = _in_turn(ledger, setup, model, progress)
        if runner and (scheduler or len(ledger.waiting) > 1):
            outcomes = runner(scan_chunk, ((chunk, ledger.part(chunk), setup, model) for chunk in ledger.waiting))
        for done, outcome in enumerate(outcomes, len(ledger.chunks) - len(ledger.waiting) + 1):
            ledger.keep(outcome)
            progress(done / len(ledger.chunks))
        for seed_id, remark in sorted(ledger.remarks.items()):
            log.warning("%s: %s.", seed_id, remark)
        store.commit(episodes_of(store, setup.settings))
        if model:
            _report_families(store, setup.settings, archive.end)
        write_catalogue(store, setup.settings, folder)
        if setup.settings.beam.stations:
            from sonoquake.service.beams import write_beams

            write_beams(folder / "beams.csv", store.notices("beam"))
        _write_channels(folder / "channels.csv", archive, ledger)


def write_catalogue(store: Store, settings: Settings, folder: Path) -> None:
    few = store.events() if store.count() <= _EVENTS_IN_MEMORY else None
    write_events(folder / "events.csv", few or store.iter_events())
    write_picks(folder / "picks.csv", store.iter_picks(), few or store.iter_events())
    write_quakeml(folder / "events.xml", few or store.iter_events(), settings)


def _report_families(store: Store, settings: Settings, end: float) -> None:
    """Families of unknown events grow over days, so they are sought once all chunks are in."""
    from sonoquake.learning.families import FamilyWatcher

    for change in store.commit(FamilyWatcher(settings).take(end, store.iter_station_events())):
        if isinstance(change.item, Notice) and change.action == "add":
            log.warning("%s", change.item.text)


def _in_turn(ledger: Ledger, setup: Setup, model: Model | None, progress: Progress) -> Iterator[Outcome]:
    for done, chunk in enumerate(ledger.waiting, len(ledger.chunks) - len(ledger.waiting)):

        def tell(time: float, chunk: Chunk = chunk, done: int = done) -> None:
            inside = min(max((time - chunk.start) / (chunk.end - chunk.start), 0), 1)
            progress((done + inside) / len(ledger.chunks))

        yield scan_chunk(chunk, ledger.part(chunk), setup, model, tell)


def _write_channels(path: Path, archive: Archive, ledger: Ledger) -> None:
    names = [field.name for field in fields(Counts) if field.name != "duplicates"]
    rows: list[Sequence[Any]] = [
        (seed_id, rate_hz, *(ledger.counts[seed_id][name] for name in names), ledger.remarks.get(seed_id, ""))
        for seed_id, rate_hz in archive.channels.items()
    ]
    rows += [(name, None, *[None] * len(names), f"skipped: {why}") for name, why in archive.skipped.items()]
    write_table(path, ("seed_id", "rate_hz", *names, "remark"), rows)
