"""`sonoquake run`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli import options
from sonoquake_schemas.errors import InputError


def command(
    sources: Annotated[list[str], typer.Argument(help="slink://HOST[:PORT], or waveform files to replay.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="The folder for the state and the results.")
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NET.STA.LOC.CHA", help="Channels to ask SeedLink for. Default: the inventory's stations."
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Where a first run begins. Default: now.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="End when the data has reached this time.")] = None,
    speed: Annotated[float, typer.Option(min=0, help="Of a replay; 1 is real time, 0 as fast as possible.")] = 1.0,
    inventory: options.Inventory = None,
    velocity: options.Velocity = None,
    model: options.ModelFile = None,
    detector: options.Detector = None,
    templates: options.Templates = None,
    false_alarms_per_day: options.Budget = None,
    unknown_rate: options.UnknownRate = None,
    config: options.Config = None,
) -> None:
    """Follow a SeedLink feed or a replay of files, and print the events. A second run goes on where the first stopped.

    Inside a host, see `sonoquake seiscomp` and `sonoquake earthworm`.
    """
    from sonoquake.service.setup import read_setup
    from sonoquake.service.standalone import open_host, run_standalone
    from sonoquake_schemas.times import parse_time

    setup = read_setup(
        config,
        state_dir=output,
        inventory=inventory,
        velocity=velocity,
        model=model,
        detector=detector,
        templates=templates,
        false_alarms_per_day=false_alarms_per_day,
        unknown_rate=unknown_rate,
    )
    if not setup.settings.state_dir:
        raise InputError("A run needs a folder for its state and results: give -o DIR.")
    span = [parse_time(text) if text else None for text in (start, end)]
    run_standalone(setup, open_host(sources, setup, select or [], speed, *span), sources)
