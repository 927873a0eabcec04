"""`sonoquake earthworm install`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Install the Earthworm module, which runs as `sonoquake sonoquake.d`.")

Folder = Annotated[
    Path | None, typer.Option("--params", metavar="DIR", help="Earthworm's parameters. Without it, EW_PARAMS.")
]


@app.command()
def install(
    params: Folder = None,
    name: Annotated[str, typer.Option("--name", help="The name of the files, for a second instance.")] = "sonoquake",
) -> None:
    """Write sonoquake.d and sonoquake.desc, and print the lines for Earthworm's own files, which it never changes."""
    from sonoquake.service.earthworm.steps import install_files

    install_files(params, name)
