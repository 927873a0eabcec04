"""How long an analyst waits with 100,000 events stored: the list and an event in Chromium, and the bulletin.

The latest events are real, with their waveforms and a model; the earlier ones are made up.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import DATA, Figure, cpu_seconds, spread
from sonoquake.learning.training import train
from sonoquake.review.bulletin import leave_bulletin
from sonoquake.service.scan import scan
from sonoquake.service.setup import read_setup
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.files import Archive
from sonoquake_adapters.store import Store
from tests.support.results import T0, event
from tests.support.review import CHROMIUM, TOKEN, chromium, laptop_page, served, stored

EVENTS = 100_000
RUNS = 5


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        real = _scanned(folder)
        yield _bulletin(folder, len(real))
        classes = ("LP", "VT", "hybrid", "unknown")
        made_up = (
            event(
                f"e{n}", T0 - 86400 - 300 * n, classes[n % 4], n * 37 % 100 / 100, 6, n * 7 % 40 / 10, 35 + n % 99 / 99
            )
            for n in range(EVENTS - len(real))
        )
        stored(folder, made_up)
        yield _bulletin(folder, EVENTS)
        if not CHROMIUM:
            yield Figure("Review page", "not measured: there is no chromium")
            return
        with served(folder) as address, chromium() as browser:
            yield from _waits(laptop_page(browser), f"{address}/?token={TOKEN}", real)


def _scanned(folder: Path) -> list[str]:
    """The IDs of its events, the newest first."""
    train(load_examples(DATA / "montserrat" / "train.csv")[::6]).save(folder / "model")
    data = DATA / "ridgecrest-0704"
    setup = read_setup(inventory=data / "stations.xml", velocity=data / "velocity.csv", model=folder / "model")
    scan(Archive(data / "waveforms"), setup, folder)
    with Store(folder) as store:
        return [row.id for row in store.summaries(order="-time")]


def _bulletin(folder: Path, events: int) -> Figure:
    return Figure(f"Bulletin of {events:,} events, CPU s", f"{cpu_seconds(lambda: leave_bulletin(folder)):.1f}")


def _waits(page: Any, address: str, real: list[str]) -> Iterator[Figure]:
    def until(condition: str) -> None:
        page.evaluate(
            f"new Promise((done) => {{ const look = () => ({condition} ? done() : setTimeout(look, 5)); look() }})"
        )

    def settle() -> None:
        until("document.querySelector('#plots svg') && !document.querySelector('#event .stale, #list.stale')")

    def open_list(run: int) -> None:
        page.goto(f"{address}&run={run}", wait_until="domcontentloaded")
        until("document.querySelector('#list tbody tr')")

    def open_event(run: int) -> None:
        page.evaluate("(id) => document.querySelector(`tr[data-id='${id}']`).click()", real[5 + 10 * run])
        settle()

    def switch_order(run: int) -> None:
        page.keyboard.press("q")
        until("!document.querySelector('#list.stale')")

    def timed(step: Callable[[int], None], then: Callable[[], None]) -> str:
        seconds = []
        for run in range(RUNS):
            began = time.perf_counter()
            step(run)
            seconds.append(time.perf_counter() - began)
            then()
        return spread(seconds, 2)

    def back_to_newest() -> None:
        switch_order(0)
        until("!document.querySelector('#event .stale')")

    open_list(-1)
    settle()
    yield Figure(f"Open the page and its list of {EVENTS:,} events, s", timed(open_list, settle), "under 1")
    yield Figure("Open an event with its traces and reasons, s", timed(open_event, settle), "under 1")
    yield Figure("Open the queue, s", timed(switch_order, back_to_newest), "under 1")
