"""`sonoquake beam`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli import options


def command(
    waveforms: Annotated[list[str], typer.Argument(help="Files, folders, globs or an SDS tree.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")],
    inventory: options.Inventory = None,
    config: options.Config = None,
) -> None:
    """Detect plane waves on an array, with their back azimuth and slowness."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.service.beams import scan_beams
    from sonoquake.service.setup import read_setup
    from sonoquake_adapters.files import Archive

    setup = read_setup(config, inventory=inventory)
    with progress_bar("Forming beams") as progress:
        print(scan_beams(Archive(waveforms), setup, output, progress))
