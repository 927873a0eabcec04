"""`sonoquake review`."""

import getpass
import os
import re
import secrets
import signal
import threading
from contextlib import suppress
from typing import Annotated

import typer

from sonoquake.cli import options
from sonoquake_schemas.errors import InputError


def command(
    path: options.Results,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="On 127.0.0.1. Default: 8742, or a free one.")
    ] = None,
    fdsn: Annotated[
        bool, typer.Option("--fdsn", help="Also serve the events to FDSN clients, without a token.")
    ] = False,
    author: Annotated[str, typer.Option(metavar="NAME", help="Who signs the reviews. Default: your login.")] = "",
    waveforms: options.Waveforms = "",
) -> None:
    """Serve the page on which events are reviewed. The token is new each time, unless SONOQUAKE_TOKEN sets it."""
    from sonoquake.review.folder import Folder
    from sonoquake.review.page.app import build_app, open_server
    from sonoquake_adapters.sources import open_fetch

    token = os.environ.get("SONOQUAKE_TOKEN") or secrets.token_urlsafe(24)
    if not re.fullmatch(r"[\w-]{16,200}", token, re.ASCII):
        raise InputError("SONOQUAKE_TOKEN must be at least 16 letters, digits, - or _.")
    with Folder(path, open_fetch(waveforms) if waveforms else None) as folder:
        server = open_server(build_app(folder, token, author or _login(), fdsn), port)
        address = f"http://127.0.0.1:{server.effective_port}"
        print(f"Review page: {address}/?token={token}", flush=True)
        if fdsn:
            print(f"FDSN events: {address}/fdsnws/event/1/query", flush=True)
        threading.Thread(target=folder.source, name="indexing", daemon=True).start()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            server.run()


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "analyst"
