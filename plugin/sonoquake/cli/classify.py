"""`sonoquake classify`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    labels: Annotated[Path, typer.Argument(help="The table of records; its class column is ignored.")],
    model: Annotated[Path, typer.Option(help="The model file.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The table of verdicts to write.")],
    unknown_rate: Annotated[
        float | None, typer.Option(help="The share of ordinary events that may be called unknown.  [default: 0.02]")
    ] = None,
    prior: Annotated[
        list[str] | None, typer.Option(metavar="CLASS=SHARE", help="How common a class is here; may be repeated.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A settings file, for unknown_rate and class_priors.")] = None,
    explain: Annotated[
        Path | None, typer.Option(help="A JSON file for each verdict's nearest examples and votes.")
    ] = None,
) -> None:
    """Give each event of a table its class, from all its stations."""
    import json
    from collections import Counter

    from sonoquake.cli.checks import check_output, named_values
    from sonoquake.cli.progress import progress_bar
    from sonoquake.learning.model import Model
    from sonoquake.learning.verdicts import by_event, classify_events, explain_event, no_verdict
    from sonoquake_adapters.examples import examples_from
    from sonoquake_schemas.atomic import write_atomic
    from sonoquake_schemas.settings.reader import read_settings
    from sonoquake_schemas.tables import read_labels, write_verdicts

    for written in (output, explain):
        check_output(written, labels, model, config)
    settings = read_settings(config, unknown_rate=unknown_rate, class_priors=named_values("--prior", prior) or None)
    loaded = Model.load(model).with_settings(settings)
    rows = read_labels(labels, need_class=False)
    with progress_bar("Classifying") as progress:
        examples = examples_from(rows, labels)
        verdicts = {row.event_id: no_verdict(loaded) for row in rows} | classify_events(loaded, examples, progress)
    write_verdicts(output, verdicts)
    if explain:
        reasons = {event_id: explain_event(loaded, records) for event_id, records in by_event(examples).items()}
        write_atomic(explain, json.dumps({"version": 1, "events": reasons}, indent=1, ensure_ascii=False))
    counts = Counter(verdict.label for verdict in verdicts.values())
    print(", ".join(f"{label} {count}" for label, count in counts.most_common()))
    print(f"Wrote {output}")
