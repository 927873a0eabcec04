"""Runs chunks in this process, in several, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from multiprocessing.connection import wait as wait_for_handles
from typing import Any, TypeVar

from sonoquake_schemas.errors import InputError

R = TypeVar("R")
Runner = Callable[[Callable[..., R], Iterable[tuple[Any, ...]]], Iterator[R]]
"""Calls a function on each tuple of arguments, and yields the results as they come."""

_CONNECT_S = 20


@contextmanager
def processes(jobs: int) -> Iterator[Runner[Any]]:
    """A forked worker starts seconds sooner, but forking is safe only while there is one thread."""
    method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
    with ProcessPoolExecutor(jobs, multiprocessing.get_context(method), initializer=_end_with_parent) as pool:
        try:
            yield _runner(pool.submit, lambda futures: wait(futures, return_when=FIRST_COMPLETED).done, jobs + 1)
        except BrokenExecutor:
            raise InputError("A worker process died, perhaps for lack of memory; the same command goes on.") from None
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def cluster(address: str) -> Iterator[tuple[Runner[Any], int]]:
    """A runner, and the number of tasks that the cluster can work on at once. Workers must see the same files."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install sonoquake with its extra `cluster`.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"The Dask scheduler at {address} cannot be reached: {error}.") from None
    with client:
        threads = max(sum(client.nthreads().values()), 1)

        def submit(work: Callable[..., Any], *arguments: Any) -> Any:
            return client.submit(_call, _Task(work, arguments), pure=False)

        yield (
            _runner(submit, lambda futures: distributed.wait(futures, return_when=FIRST_COMPLETED).done, 2 * threads),
            threads,
        )


def _runner(submit: Callable[..., Any], first_done: Callable[[set[Any]], set[Any]], at_once: int) -> Runner[Any]:
    """Only a few tasks are under way at a time, so that memory does not grow with the archive."""

    def run(work: Callable[..., R], tasks: Iterable[tuple[Any, ...]]) -> Iterator[R]:
        waiting = iter(tasks)
        running = {submit(work, *task) for task in islice(waiting, at_once)}
        while running:
            for future in first_done(running):
                running.remove(future)
                running |= {submit(work, *task) for task in islice(waiting, 1)}
                yield future.result()

    return run


class _Task:
    """Keeps Dask from looking inside the arguments."""

    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.work, self.arguments = work, arguments


def _call(task: _Task) -> Any:
    return task.work(*task.arguments)


def _end_with_parent() -> None:
    """A worker must not outlive a scan that was killed."""

    def watch(sentinel: int) -> None:
        wait_for_handles([sentinel])
        os._exit(1)

    if parent := multiprocessing.parent_process():
        threading.Thread(target=watch, args=(parent.sentinel,), daemon=True).start()
