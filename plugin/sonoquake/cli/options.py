"""The options that `scan` and `run` share. Each overrides the setting of the same name."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[Path | None, typer.Option(metavar="FILE", help="Settings in YAML.")]
Inventory = Annotated[Path | None, typer.Option(metavar="FILE", help="Station metadata; needed to locate.")]
Velocity = Annotated[Path | None, typer.Option(metavar="FILE", help="Layer tops: depth_km, vp, vs.")]
ModelFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A model from `train`; needed to classify.")]
Detector = Annotated[str | None, typer.Option(metavar="NAME", help="The detector; `sonoquake methods` lists them.")]
Templates = Annotated[Path | None, typer.Option(metavar="FILE", help="A labels table for the matched detector.")]
Budget = Annotated[float | None, typer.Option(metavar="N", help="Each station sets its threshold for N false alarms.")]
UnknownRate = Annotated[float | None, typer.Option(metavar="SHARE", help="The share of events that may be unknown.")]

# Of `review` and `bulletin`.
Results = Annotated[Path, typer.Argument(help="The folder of a scan or a live run, or its database.")]
Waveforms = Annotated[str, typer.Option(metavar="SOURCE", help="A path or an address to use instead of the run's.")]
