"""`sonoquake scan`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli import options


def command(
    waveforms: Annotated[list[str], typer.Argument(help="Files, folders, globs or an SDS tree.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")],
    inventory: options.Inventory = None,
    velocity: options.Velocity = None,
    model: options.ModelFile = None,
    detector: options.Detector = None,
    templates: options.Templates = None,
    false_alarms_per_day: options.Budget = None,
    unknown_rate: options.UnknownRate = None,
    config: options.Config = None,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Also measure noise and tremor, as a live run does.")
    ] = False,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="The number of processes.")] = 1,
    scheduler: Annotated[str, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = "",
    bulletin: Annotated[bool, typer.Option(help="Also write bulletin.html, with its plots.")] = True,
) -> None:
    """Detect, pick, locate and classify the events in waveform files. Run it again to resume it."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.service.scan import scan
    from sonoquake.service.setup import read_setup
    from sonoquake.service.summary import summary
    from sonoquake_adapters.files import Archive

    setup = read_setup(
        config,
        inventory=inventory,
        velocity=velocity,
        model=model,
        detector=detector,
        templates=templates,
        false_alarms_per_day=false_alarms_per_day,
        unknown_rate=unknown_rate,
        monitor={"in_scans": True} if monitor else None,
    )
    archive = Archive(waveforms)
    with progress_bar("Scanning") as progress:
        scan(archive, setup, output, jobs, scheduler, progress)
    if bulletin:
        from sonoquake.review.bulletin import leave_bulletin

        leave_bulletin(output, archive)
    print(summary(output, len(archive.channels)))
