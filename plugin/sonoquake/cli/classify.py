"""`sonoquake classify`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    labels: Annotated[Path, typer.Argument(help="The table of records; its class column is ignored.")],
    model: Annotated[Path, typer.Option(help="The model file.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The table of verdicts to write.")],
) -> None:
    """Give each event of a table its class, from all its stations."""
    from sonoquake.learning.model import Model
    from sonoquake_adapters.examples import load_examples
    from sonoquake_schemas.tables import write_verdicts

    loaded = Model.load(model)
    events: dict[str, list] = {}
    for example in load_examples(labels, need_class=False):
        events.setdefault(example.event_id, []).append(loaded.classify(example.window, example.onset, example.place))
    write_verdicts(output, {event: loaded.combine(verdicts) for event, verdicts in events.items()})
