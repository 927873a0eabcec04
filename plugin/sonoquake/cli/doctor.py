"""`sonoquake doctor`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from sonoquake.cli.earthworm import Folder
from sonoquake.cli.seiscomp import Name, Root


def command(
    root: Root = None,
    earthworm: Annotated[
        bool, typer.Option("--earthworm", help="Check Earthworm, where both hosts are found.")
    ] = False,
    params: Folder = None,
    name: Name = "sonoquake",
) -> None:
    """Check the module and its host, and give a remedy for each finding. Exit status 1 means an error was found."""
    from sonoquake.service.findings import report

    if earthworm or params or (root is None and _is_in_earthworm(name)):
        from sonoquake.service.earthworm import doctor

        findings = doctor.examine(params, name)
    else:
        from sonoquake.service.seiscomp.doctor import examine
        from sonoquake_adapters.seiscomp.installation import Installation

        findings = examine(Installation.find(root).root, name)
    if not report(findings):
        raise typer.Exit(1)


def _is_in_earthworm(name: str) -> bool:
    folder = os.environ.get("EW_PARAMS")
    return bool(folder and (Path(folder, f"{name}.d").exists() or not os.environ.get("SEISCOMP_ROOT")))
