"""Progress bars for long work. They go to standard error, and only to a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REDRAW_S = 0.1


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work done, from 0 to 1."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, auto_refresh=False, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1.0)
        drawn_at = 0.0

        def show(share: float) -> None:  # drawn from here and not by a thread, so that a scan may fork
            nonlocal drawn_at
            if time.monotonic() - drawn_at > _REDRAW_S:
                drawn_at = time.monotonic()
                bar.update(task, completed=share, refresh=True)

        yield show
