"""`sonoquake evaluate classes`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    labels: Annotated[Path, typer.Argument(help="The labels table.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The folder for the tables and the page.")],
    method: Annotated[
        list[str] | None, typer.Option(help="The classifier; repeat it to compare several.  [default: auto]")
    ] = None,
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A parameter of the method; may be repeated.")
    ] = None,
    test: Annotated[Path | None, typer.Option(help="Score on this labels table, and train on all of LABELS.")] = None,
    test_share: Annotated[float, typer.Option(help="The share of each class, its latest events, to score on.")] = 0.4,
    draws: Annotated[
        int, typer.Option(min=0, max=100, help="Trainings for each point of the learning curve; 0 leaves it out.")
    ] = 3,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same results.")] = 0,
) -> None:
    """Train classifiers on earlier events and score them on later ones."""
    from sonoquake import methods
    from sonoquake.cli.checks import check_output, named_values
    from sonoquake.cli.progress import progress_bar
    from sonoquake.learning.evaluation import evaluate, split_as_given, split_by_time
    from sonoquake.review.class_report import FILES, PAGE, report_text, write_report
    from sonoquake_adapters.examples import load_examples
    from sonoquake_schemas.atomic import make_folder
    from sonoquake_schemas.errors import InputError

    names, parameters = list(dict.fromkeys(method or ["auto"])), named_values("--parameter", parameter)
    for name in names:
        methods.classifier(name)
    for file in FILES:
        check_output(output / file, labels, test)
    examples, later = load_examples(labels), load_examples(test) if test else None
    make_folder(output)
    evaluations = []
    try:
        split = split_by_time(examples, test_share) if later is None else split_as_given(examples, later)
        for name in names:
            with progress_bar(f"Evaluating {name}") as progress:
                evaluations.append(evaluate(split, name, parameters, draws, seed, progress))
    except InputError as error:
        raise InputError(f"{labels}: {error}") from None
    write_report(output, labels.name, split, evaluations)
    print(report_text(split, evaluations))
    print(f"\nWrote {output / PAGE}")
