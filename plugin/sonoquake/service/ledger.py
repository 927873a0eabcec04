"""Which chunks of a scan are done. It is kept in the store, so that a scan can go on, also on an archive that grew.

Each chunk is listed with a digest of the files that it reads. From the first chunk whose files have changed, the
results are dropped and the rest is planned anew. Other settings, metadata or another model drop everything.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

from sonoquake import __version__
from sonoquake.engine.engine import Engine
from sonoquake.service.chunks import Chunk, Outcome, plan, reach
from sonoquake.service.groups import station_groups
from sonoquake_adapters.files import Archive
from sonoquake_adapters.ports import Setup
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import digest
from sonoquake_schemas.records import Change

_VERSION = 1


class Ledger:
    """`counts` and `remarks` are those of each channel, over the chunks that are done."""

    def __init__(self, archive: Archive, setup: Setup, engine: Engine, store: Store, jobs: int) -> None:
        if store.position():
            raise InputError(f"{store.path.parent} holds the state of a live run; scan into another folder.")
        self._archive, self._engine, self._store = archive, engine, store
        self._groups = station_groups(archive.spans, setup.stations) if archive.spans else []
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        self.remarks: dict[str, str] = {}
        self.chunks = self._planned(_fingerprint(setup, engine, len(self._groups)), jobs)
        self.waiting = []
        for chunk in self.chunks:
            if done := store.get(_key(chunk)):
                self._add(done["counts"], done["remarks"])
            else:
                self.waiting.append(chunk)

    def part(self, chunk: Chunk) -> Archive:
        return self._archive.part(*reach(chunk, self._engine), self._groups[chunk.group])

    def keep(self, outcome: Outcome) -> None:
        """Store a chunk's results, in one transaction with the note that it is done."""
        with self._store.transaction():
            self._store.commit(Change("add", item, item.time) for item in outcome.results)
            self._store.put(_key(outcome.chunk), {"counts": outcome.counts, "remarks": outcome.remarks})
        self._add(outcome.counts, outcome.remarks)

    def _add(self, counts: dict[str, dict[str, int]], remarks: dict[str, str]) -> None:
        for seed_id, own in counts.items():
            self.counts[seed_id].update(own)
        self.remarks = remarks | self.remarks

    def _planned(self, fingerprint: str, jobs: int) -> list[Chunk]:
        saved = self._store.get("scan", {})
        listed = {Chunk(*values): files for *values, files in saved.get("chunks", ())}
        same = listed and saved["fingerprint"] == fingerprint and min(c.start for c in listed) <= self._archive.start
        since = self._first_change(listed) if same else -math.inf
        kept = {chunk: files for chunk, files in listed.items() if chunk.end <= since}
        fresh = plan(self._archive, self._groups, self._engine.memory_s + self._engine.foresight_s, jobs, since)
        entries = [(c.group, c.start, c.end, kept.get(c) or self._digest(c)) for c in (*kept, *fresh)]
        with self._store.transaction():
            self._store.forget_automatic(since)
            for chunk in listed.keys() - kept.keys():
                self._store.put(_key(chunk), None)
            self._store.put("scan", {"version": _VERSION, "fingerprint": fingerprint, "chunks": entries})
        return [*kept, *fresh]

    def _first_change(self, listed: dict[Chunk, str]) -> float:
        """The time from which the plan no longer holds. No chunk reaches across it."""
        since = next((c.start for c, files in listed.items() if files != self._digest(c)), max(c.end for c in listed))
        while across := [chunk.start for chunk in listed if chunk.start < since < chunk.end]:
            since = min(across)
        return since

    def _digest(self, chunk: Chunk) -> str:
        near = self._archive.part(*reach(chunk, self._engine))
        return digest(_states(near.paths), sorted(set(near.spans) & set(self._groups[chunk.group])), length=16)


def _key(chunk: Chunk) -> str:
    return f"chunk {chunk.group} {chunk.start:.0f}"


def _states(paths: Iterable[Path]) -> list[tuple[str, int, int]]:
    return [(str(path), status.st_size, status.st_mtime_ns) for path in paths if (status := path.stat())]


def _fingerprint(setup: Setup, engine: Engine, groups: int) -> str:
    """Changes with anything but the waveforms that changes the results."""
    settings, model = setup.settings, engine.stage.classing.model
    files = _states(Path(name) for name in (settings.templates, settings.network.knowledge) if name)
    metadata = list(setup.stations), setup.layers, groups
    return digest(__version__, settings.model_dump_json(), files, metadata, model and model.id, length=32)
