"""`sonoquake bulletin`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli import options
from sonoquake_schemas.errors import InputError


def command(
    path: options.Results,
    output: Annotated[
        Path,
        typer.Option("-o", "--output", metavar="PATH", help="A folder for all forms, or one .html, .csv or .xml file."),
    ] = Path("bulletin"),
    start: Annotated[str, typer.Option(metavar="TIME", help="The first time, in UTC. Default: the beginning.")] = "",
    end: Annotated[str, typer.Option(metavar="TIME", help="The time before which it ends. Default: no end.")] = "",
    reviewed: Annotated[bool, typer.Option("--reviewed", help="Leave out the events that nobody has checked.")] = False,
    channel: Annotated[str, typer.Option(metavar="ID", help="Of the helicorder. Default: the one most picked.")] = "",
    plots: Annotated[int, typer.Option(min=0, metavar="N", help="How many events are plotted in full.")] = 100,
    waveforms: options.Waveforms = "",
) -> None:
    """Write the events of a span of time as HTML, CSV and QuakeML, as they stand after review."""
    from sonoquake.review.bulletin import Bulletin
    from sonoquake.review.folder import Folder
    from sonoquake.review.wording import plural
    from sonoquake_adapters.sources import open_fetch
    from sonoquake_adapters.store import EventFilter
    from sonoquake_schemas.times import parse_time

    first, last = (parse_time(text) if text else None for text in (start, end))
    if first is not None and last is not None and last <= first:
        raise InputError(f"The end, {end}, must come after the start, {start}.")
    with Folder(path, open_fetch(waveforms) if waveforms else None) as folder:
        bulletin = Bulletin(folder, first, last, EventFilter(statuses=("reviewed",)) if reviewed else None, channel)
        written = bulletin.write(output, plots)
    print(f"{plural(len(bulletin), 'event')}: {', '.join(map(str, written))}")
