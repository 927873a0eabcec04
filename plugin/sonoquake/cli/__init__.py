"""The command line. Each command is one thin file, which imports the heavy parts only when it runs."""

import logging
import sys
from importlib import import_module

import typer

from sonoquake import __version__
from sonoquake_schemas.errors import InputError

# Each module has a function `command`, or a Typer `app` of subcommands.
COMMANDS = (
    "demo",
    "scan",
    "run",
    "methods",
    "train",
    "classify",
    "model",
    "examples",
    "cluster",
    "seiscomp",
    "earthworm",
    "doctor",
    "compare",
    "beam",
    "evaluate",
    "review",
    "bulletin",
    # one name a line
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sonoquake {__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Print the version."),
) -> None:
    """Detect, pick, classify and locate seismic events, in files or inside SeisComP or Earthworm."""


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in COMMANDS:
        module = import_module(f"sonoquake.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with one sentence and exit status 2."""
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    words = sys.argv[1:] if arguments is None else arguments
    if len(words) == 1 and words[0].endswith(".d"):  # as Earthworm's startstop starts a module
        sys.exit(import_module("sonoquake.service.earthworm.module").start(words[0]))
    try:
        build_app()(args=arguments, prog_name="sonoquake")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")


def _fail(message: str) -> None:
    print(f"sonoquake: {message}", file=sys.stderr)
    sys.exit(2)
