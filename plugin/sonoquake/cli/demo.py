"""`sonoquake demo`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for it.")] = Path(
        "sonoquake-demo"
    ),
) -> None:
    """Learn from one earthquake, then recognise and locate the next ones in a replay."""
    print("Starting. The first run compiles the kernels, which takes about a minute.", flush=True)
    from sonoquake.service.demo import run_demo

    run_demo(output, print)
