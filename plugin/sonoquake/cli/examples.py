"""`sonoquake examples`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli.earthworm import Folder
from sonoquake.cli.options import Config
from sonoquake.cli.seiscomp import Name, Root, write_examples


def command(
    output: Annotated[Path, typer.Option("-o", "--output", help="The folder for labels.csv and its waveforms.")],
    catalogue: Annotated[
        Path | None, typer.Argument(help="QuakeML, SCML, Nordic or CSV, or a reviewed scan or state folder.")
    ] = None,
    waveforms: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="A file, folder, glob, SDS tree or FDSN service.")
    ] = None,
    inventory: Annotated[Path | None, typer.Option(metavar="FILE", help="Station metadata, for distances.")] = None,
    picks: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of picks for a CSV catalogue.")] = None,
    select: Annotated[
        list[str] | None, typer.Option(metavar="NET.STA.LOC.CHA", help="Channels, with wildcards; may be repeated.")
    ] = None,
    label: Annotated[str, typer.Option("--class", metavar="NAME", help="The class of events that have none.")] = "",
    noise: Annotated[
        int | None, typer.Option(min=0, help="Windows of noise to cut.  [default: as many as a class has events]")
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Only events from this time on.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Only events before this time.")] = None,
    config: Config = None,
    seiscomp: Annotated[
        bool,
        typer.Option("--seiscomp", help="Take the events that analysts have typed in SeisComP, and its waveforms."),
    ] = False,
    earthworm: Annotated[
        bool, typer.Option("--earthworm", help="Take the settings of sonoquake.d, and waveforms from its wave servers.")
    ] = False,
    root: Root = None,
    params: Folder = None,
    name: Name = "sonoquake",
) -> None:
    """Cut labelled examples, and noise, out of an archive for the events of a catalogue."""
    import math
    from dataclasses import replace

    from sonoquake.cli.progress import progress_bar
    from sonoquake.service.cutting import Cutter
    from sonoquake.service.harvest import harvest, reviewed_entries
    from sonoquake.service.setup import read_setup
    from sonoquake_adapters.catalogues import read_catalogue
    from sonoquake_adapters.sources import open_fetch
    from sonoquake_schemas.errors import InputError
    from sonoquake_schemas.times import parse_time

    if (output / "labels.csv").exists():
        raise InputError(f"{output / 'labels.csv'} exists already; move it away, or choose another folder.")
    if seiscomp:
        if catalogue or waveforms or inventory or picks or label or config:
            raise InputError("With --seiscomp, the events, waveforms, inventory and settings all come from the host.")
        return write_examples(root, name, (start or "", end or ""), select or [], noise, output)
    if catalogue is None or (waveforms is None and not earthworm):
        raise InputError("Give a catalogue, and with --waveforms the source of its records.")
    if earthworm:
        from sonoquake.service.earthworm.examples import from_host

        if waveforms or inventory or config:
            raise InputError("With --earthworm, the waveforms, inventory and settings all come from sonoquake.d.")
        setup, listed, cutter = from_host(params, name, catalogue, picks, select or ())
    else:
        setup = read_setup(config, inventory=inventory)
        listed = reviewed_entries(catalogue) if catalogue.is_dir() else read_catalogue(catalogue, setup.settings, picks)
        cutter = Cutter(open_fetch(str(waveforms)), setup.stations, select or ())
    first, last = parse_time(start) if start else -math.inf, parse_time(end) if end else math.inf
    entries = [replace(entry, label=entry.label or label) for entry in listed if first <= entry.event.time < last]
    with progress_bar("Cutting") as progress:
        try:
            result = harvest(entries, cutter, output, noise, progress)
        except InputError as error:
            raise InputError(f"{catalogue}: {error}") from None
    print(*result.lines(), f"Wrote {result.table}", sep="\n")
