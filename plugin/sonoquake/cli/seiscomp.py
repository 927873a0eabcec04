"""`sonoquake seiscomp install`, `uninstall` and `setup`."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Install and set up the SeisComP module.")

Root = Annotated[Path | None, typer.Option(help="The SeisComP installation. Without it, SEISCOMP_ROOT.")]
Name = Annotated[str, typer.Option("--name", help="The module, or one of its aliases in SeisComP.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Accept every setting that is offered for other modules.")]

_YEAR_S = 365 * 86400


def time_span(start: str, end: str) -> tuple[float, float]:
    from sonoquake_schemas.errors import InputError
    from sonoquake_schemas.times import parse_time

    last = parse_time(end) if end else time.time()
    first = parse_time(start) if start else last - _YEAR_S
    if first >= last:
        raise InputError("--start must be earlier than --end.")
    return first, last


def _agree(yes: bool) -> Callable[[str], bool]:
    def agree(question: str) -> bool:
        if yes or sys.stdin.isatty():
            return yes or typer.confirm(question)
        print("Not set; --yes would set it.")
        return False

    return agree


@app.command()
def install(root: Root = None, yes: Yes = False) -> None:
    """Place the launcher, the init script, the defaults and the description for scconfig."""
    from sonoquake.service.seiscomp import advice, steps
    from sonoquake.service.seiscomp.site import Site
    from sonoquake_adapters.seiscomp.installation import Installation

    host = Installation.find(root)
    steps.install_files(host)
    steps.offer(host, advice.for_scolv(Site.of(host)), _agree(yes))


@app.command()
def uninstall(root: Root = None) -> None:
    """Remove the module and its aliases. Your settings, bindings, models and results stay."""
    from sonoquake_adapters.seiscomp import install as files
    from sonoquake_adapters.seiscomp.installation import Installation

    removed = files.uninstall(Installation.find(root))
    print("\n".join(f"Removed {path}" for path in removed) or "The module is not installed.")


@app.command()
def setup(
    root: Root = None,
    start: Annotated[str, typer.Option(help="Learn from the events since this time. Without it, a year.")] = "",
    end: Annotated[str, typer.Option(help="And up to this time. Without it, now.")] = "",
    method: Annotated[str, typer.Option(help="The classifier; `sonoquake methods` lists them.")] = "auto",
    name: Name = "sonoquake",
    yes: Yes = False,
) -> None:
    """Install, learn from the events that analysts have typed, and check. Exit status 1 means not yet ready."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.service.seiscomp.site import Site
    from sonoquake.service.seiscomp.steps import set_up

    if not set_up(Site.find(root, name), *time_span(start, end), method, _agree(yes), progress_bar):
        raise typer.Exit(1)


def write_examples(
    root: Path | None, name: str, span: tuple[str, str], select: list[str], noise: int | None, folder: Path
) -> None:
    """`sonoquake examples --seiscomp`."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.service.harvest import harvest
    from sonoquake.service.seiscomp.site import Site
    from sonoquake.service.seiscomp.typed import typed_events, why_none
    from sonoquake_schemas.errors import InputError

    entries, cutter = typed_events(Site.find(root, name), *time_span(*span), select)
    if sentence := why_none(entries):
        raise InputError(sentence)
    with progress_bar("Cutting") as progress:
        result = harvest(entries, cutter, folder, noise, progress)
    print(*result.lines(), f"Wrote {result.table}", sep="\n")
