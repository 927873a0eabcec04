"""`sonoquake train`."""

from pathlib import Path
from typing import Annotated

import typer

_SHOWN_SUSPECTS = 10


def command(
    labels: Annotated[Path, typer.Argument(help="The labels table.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The model file to write.")],
    method: Annotated[str, typer.Option(help="The classifier; `sonoquake methods` lists them.")] = "auto",
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A parameter of the method; may be repeated.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same model.")] = 0,
) -> None:
    """Learn classes from labelled examples, and print the model's card."""
    from sonoquake import methods
    from sonoquake.cli.checks import check_output, named_values
    from sonoquake.cli.progress import progress_bar
    from sonoquake.learning.card import card_text
    from sonoquake.learning.training import train
    from sonoquake_adapters.examples import load_examples
    from sonoquake_schemas.errors import InputError

    methods.classifier(method)
    parameters = named_values("--parameter", parameter)
    check_output(output, labels)
    with progress_bar("Training") as progress:
        examples = load_examples(labels)
        try:
            model = train(examples, method, parameters, seed, progress)
        except InputError as error:
            raise InputError(f"{labels}: {error}") from None
    model.card["labels"] = str(labels.resolve())
    model.save(output)
    print(card_text(model, _SHOWN_SUSPECTS))
    print(f"\nWrote {output}")
