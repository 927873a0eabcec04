"""`sonoquake doctor`."""

import typer

from sonoquake.cli.seiscomp import Name, Root


def command(root: Root = None, name: Name = "sonoquake") -> None:
    """Check the module and its host, and give a remedy for each finding. Exit status 1 means an error was found."""
    from sonoquake.service.findings import report
    from sonoquake.service.seiscomp.doctor import examine
    from sonoquake_adapters.seiscomp.installation import Installation

    if not report(examine(Installation.find(root).root, name)):
        raise typer.Exit(1)
