"""`sonoquake train`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    labels: Annotated[Path, typer.Argument(help="The labels table.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The model file to write.")],
    method: Annotated[str, typer.Option(help="The classifier; `sonoquake methods` lists them.")] = "auto",
) -> None:
    """Learn classes from labelled examples."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.learning.training import train
    from sonoquake_adapters.examples import load_examples

    with progress_bar("Training") as progress:
        model = train(load_examples(labels), method, progress=progress)
    model.save(output)
