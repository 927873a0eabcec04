"""`sonoquake evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli import evaluate_classes

app = typer.Typer(
    no_args_is_help=True, help="Measure detectors or classifiers on your own data.", rich_markup_mode=None
)
app.command("classes")(evaluate_classes.command)


@app.command()
def detectors(
    noise: Annotated[list[str], typer.Argument(help="Continuous recordings: files, folders, globs or an SDS tree.")],
    signals: Annotated[Path, typer.Option(metavar="PICKS.csv", help="P picks with seed_id, phase, time and file.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")],
    detector: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this one; may be repeated.")] = None,
    model: Annotated[Path | None, typer.Option(metavar="FILE", help="For the detectors that need a model.")] = None,
    false_alarms_per_day: Annotated[float, typer.Option(metavar="N", help="The rate to recommend settings for.")] = 24,
) -> None:
    """Bury real signals in your noise, compare all detectors, and recommend one for each station."""
    from sonoquake.cli.progress import progress_bar
    from sonoquake.detectors.base import Context
    from sonoquake.detectors.roc.contest import Contest, entrants
    from sonoquake.review.detector_report import PAGE, SETTINGS, write_report
    from sonoquake.service.roc_inputs import noise_records, read_signals
    from sonoquake.service.setup import load_model, read_setup
    from sonoquake_adapters.files import Archive
    from sonoquake_schemas.atomic import make_folder

    context = Context(model=load_model(read_setup(model=model, false_alarms_per_day=false_alarms_per_day).settings))
    contest = Contest(entrants(detector or (), context), read_signals(signals), context)
    archive, folder = Archive(noise), make_folder(output)
    with progress_bar("Testing detectors") as progress:
        for record, done in noise_records(archive):
            contest.add(record)
            progress(done)
    print(write_report(folder, contest, false_alarms_per_day / 24))
    print(f"The plots are in {folder / PAGE}, and these settings in {folder / SETTINGS}.")
