"""Scans waveform files into a folder: the store, the tables, QuakeML and the bulletin."""

from __future__ import annotations

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import astuple, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sonoquake import __version__
from sonoquake.engine.lanes import Counts
from sonoquake.service import jobs as runners
from sonoquake.service.chunks import Chunk, Outcome, plan, reach, scan_chunk
from sonoquake.service.episodes import episodes_of
from sonoquake.service.groups import station_groups
from sonoquake.service.kept import keep_geometry
from sonoquake.service.setup import build_engine, keep_settings, load_model
from sonoquake_adapters.files import Archive
from sonoquake_adapters.inventory import warn_of_missing_metadata
from sonoquake_adapters.ports import Setup
from sonoquake_adapters.store import FILE_NAME, Store
from sonoquake_schemas.atomic import make_folder
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import digest
from sonoquake_schemas.quakeml import write_quakeml
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import write_events, write_picks, write_table

if TYPE_CHECKING:
    from sonoquake.learning.model import Model

log = logging.getLogger(__name__)

Progress = Callable[[float], None]
_VERSION = 1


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
        work = _Work(archive, setup, model, store, jobs)
        outcomes = runner(scan_chunk, work.tasks()) if runner and len(work.waiting) > 1 else work.in_turn(progress)
        for outcome in outcomes:
            work.keep(outcome)
            progress(work.share_done())
        store.commit(episodes_of(store, setup.settings))
        if model:
            _report_families(store, setup.settings, archive.end)
        write_catalogue(store, setup.settings, folder)
        if setup.settings.beam.stations:
            from sonoquake.service.beams import write_beams

            write_beams(folder / "beams.csv", store.notices("beam"))
        work.write_channels(folder / "channels.csv")


def write_catalogue(store: Store, settings: Settings, folder: Path) -> None:
    write_events(folder / "events.csv", store.iter_events())
    write_picks(folder / "picks.csv", store.iter_picks(), store.iter_events())
    write_quakeml(folder / "events.xml", store.iter_events(), settings)


def _report_families(store: Store, settings: Settings, end: float) -> None:
    """Families of unknown events grow over days, so they are sought once all chunks are in."""
    from sonoquake.learning.families import FamilyWatcher

    for change in store.commit(FamilyWatcher(settings).take(end, store.iter_station_events())):
        if isinstance(change.item, Notice) and change.action == "add":
            log.warning("%s", change.item.text)


class _Work:
    """The chunks of one scan. Each is stored in one transaction with the note that it is done."""

    def __init__(self, archive: Archive, setup: Setup, model: Model | None, store: Store, jobs: int) -> None:
        self._archive, self._setup, self._model, self._store = archive, setup, model, store
        self._engine = engine = build_engine(setup, model)
        self._groups = station_groups(archive.spans, setup.stations) if archive.spans else []
        if "clock" in (store.position() or {}):
            raise InputError(f"{store.path.parent} holds the state of a live run; scan into another folder.")
        fingerprint = _fingerprint(archive, setup, model)
        if store.get("scan", {}).get("fingerprint") != fingerprint:
            chunks = plan(archive, self._groups, engine.memory_s + engine.foresight_s, jobs)
            with store.transaction():
                store.forget_automatic()
                store.put(
                    "scan", {"version": _VERSION, "fingerprint": fingerprint, "chunks": list(map(astuple, chunks))}
                )
        store.put("source", archive.inputs)
        keep_settings(store, setup.settings)
        keep_geometry(store, setup)
        self._chunks = {Chunk(*values): number for number, values in enumerate(store.get("scan")["chunks"])}
        position = store.position() or {"done": [], "counts": {}, "remarks": {}}
        self._done: list[int] = position["done"]
        self._counts = defaultdict(Counter, {name: Counter(counts) for name, counts in position["counts"].items()})
        self._remarks: dict[str, str] = position["remarks"]
        done = set(self._done)
        self.waiting = [chunk for chunk, number in self._chunks.items() if number not in done]

    def tasks(self) -> Iterator[tuple[Any, ...]]:
        for chunk in self.waiting:
            part = self._archive.part(*reach(chunk, self._engine), self._groups[chunk.group])
            yield chunk, part, self._setup, self._model

    def in_turn(self, progress: Progress) -> Iterator[Outcome]:
        for task in self.tasks():

            def tell(time: float, chunk: Chunk = task[0]) -> None:
                inside = min(max((time - chunk.start) / (chunk.end - chunk.start), 0), 1)
                progress(self.share_done() + inside / len(self._chunks))

            yield scan_chunk(*task, progress=tell)  # type: ignore[misc]

    def share_done(self) -> float:
        return len(self._done) / len(self._chunks)

    def keep(self, outcome: Outcome) -> None:
        self._done.append(self._chunks[outcome.chunk])
        for seed_id, counts in outcome.counts.items():
            self._counts[seed_id].update(counts)
        for seed_id, remark in outcome.remarks.items():
            if seed_id not in self._remarks:
                self._remarks[seed_id] = remark
                log.warning("%s: %s.", seed_id, remark)
        counts = {name: dict(total) for name, total in self._counts.items()}
        changes = (Change("add", item, item.time) for item in outcome.results)
        self._store.commit(changes, {"done": self._done, "counts": counts, "remarks": self._remarks})

    def write_channels(self, path: Path) -> None:
        names = [field.name for field in fields(Counts) if field.name != "duplicates"]
        rows: list[Sequence[Any]] = [
            (seed_id, rate_hz, *(self._counts[seed_id][name] for name in names), self._remarks.get(seed_id, ""))
            for seed_id, rate_hz in self._archive.channels.items()
        ]
        rows += [(name, None, *[None] * len(names), f"skipped: {why}") for name, why in self._archive.skipped.items()]
        write_table(path, ("seed_id", "rate_hz", *names, "remark"), rows)


def _fingerprint(archive: Archive, setup: Setup, model: Model | None) -> str:
    """Changes with anything that changes the results."""
    templates: Iterable[Path] = [Path(setup.settings.templates)] if setup.settings.templates else []
    files = [
        (str(path), status.st_size, status.st_mtime_ns)
        for path in (*archive.paths, *templates)
        if (status := path.stat())
    ]
    metadata = list(setup.stations), setup.layers
    return digest(__version__, files, setup.settings.model_dump_json(), metadata, model and model.id, length=32)
