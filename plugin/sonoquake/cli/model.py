"""`sonoquake model`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Show a model's card; retrain it on reviews; restore the one before.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(help="A scan folder, or the state folder of a live run.")]


@app.command()
def show(
    model: Annotated[Path, typer.Argument(help="A model file, or a scan or state folder for the model in force.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole card as JSON.")] = False,
) -> None:
    """Print what a model was trained on and how it scored."""
    import json

    from sonoquake.learning.card import card_text
    from sonoquake.learning.model import Model
    from sonoquake_schemas.errors import InputError

    if model.is_dir():
        from sonoquake.service.retraining import model_in_force

        if (path := model_in_force(model)) is None:
            raise InputError(f"{model} has no model.")
        model = path
    loaded = Model.load(model)
    whole = {"id": loaded.id, "method": loaded.method, **loaded.card}
    print(json.dumps(whole, indent=1, ensure_ascii=False) if as_json else card_text(loaded))


@app.command()
def retrain(
    folder: Folder,
    waveforms: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="Files or an address, if the run's own are gone.")
    ] = None,
) -> None:
    """Learn from the folder's reviews. The new model takes over if it is no worse on the most recent ones."""
    from sonoquake.service import retraining
    from sonoquake_adapters.sources import open_fetch

    outcome = retraining.retrain(folder, open_fetch(waveforms) if waveforms else None)
    print(outcome.text)
    if outcome.swapped:
        print(f"Wrote {outcome.path}")


@app.command()
def restore(folder: Folder) -> None:
    """Go back to the model before the last retraining. A live run follows within seconds."""
    from sonoquake.service import retraining

    path = retraining.restore(folder)
    print(f"The model is now {path}." if path else "There is now no model.")
