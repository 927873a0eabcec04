"""`sonoquake compare`."""

from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli.seiscomp import Name, Root, time_span


def command(
    start: Annotated[str, typer.Option(help="The first time, such as 2019-07-04T17:00:00Z.")],
    end: Annotated[str, typer.Option(help="The last time. Without it, now.")] = "",
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Also write the list as a table.")] = None,
    root: Root = None,
    name: Name = "sonoquake",
) -> None:
    """List the matched, missed, extra and differently typed events against SeisComP's catalogue."""
    from sonoquake.service.seiscomp import comparison
    from sonoquake.service.seiscomp.site import Site
    from sonoquake_schemas.tables import write_table

    pairs = comparison.compare(Site.find(root, name), *time_span(start, end))
    if output:
        write_table(output, comparison.COLUMNS, (pair.cells() for pair in pairs))
    print(*comparison.lines(pairs), sep="\n")
