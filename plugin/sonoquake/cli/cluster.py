"""`sonoquake cluster`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def command(
    waveforms: Annotated[list[str], typer.Argument(help="Files, folders, globs or an SDS tree.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The folder to write.")],
    inventory: Annotated[Path | None, typer.Option(help="Station metadata, which helps to join stations.")] = None,
    config: Annotated[Path | None, typer.Option(help="A settings file for the detection.")] = None,
    families: Annotated[int, typer.Option(min=1, max=100, help="The most families.")] = 12,
    events: Annotated[int, typer.Option(min=1, help="The most events, taken evenly from those found.")] = 3000,
    vigilance: Annotated[
        float | None, typer.Option(min=0.1, max=1, help="The similarity that joins a family; chosen if not given.")
    ] = None,
) -> None:
    """Group the events of an archive into families, so that each family needs a name only once."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.service.families import cluster_archive
    from sonoquake.service.setup import read_setup
    from sonoquake_adapters.files import Archive

    setup = read_setup(config, inventory=inventory, mode="detect")
    with progress_bar("Clustering") as progress:
        options = {"families": families, "events": events}
        result, found = cluster_archive(
            Archive(waveforms), setup, output, vigilance=vigilance, progress=progress, **options
        )
    loose, labels = len(result.members(0)), output / "labels.csv"
    print(f"Events found: {found}. Compared: {len(result.family)}. Like no others: {loose}.")
    print(f"Families: {result.count}, at a vigilance of {result.vigilance:.3f}.")
    print(f"Look at {output / 'families.png'} and {output / 'map.png'}.")
    print(f"In {labels}, write a class in the first row of each family that you want. Then run:")
    print(f"    sonoquake train {shlex.quote(str(labels))} -o MODEL")
