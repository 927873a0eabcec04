"""Puts the page together, takes its changes, and serves it."""

from __future__ import annotations

import errno
import logging
import socket
from contextlib import suppress
from typing import Any, get_args

import orjson
from flask import Blueprint, Flask, Response, request, send_from_directory
from flask.json.provider import JSONProvider
from waitress.server import create_server
from werkzeug.exceptions import HTTPException

from sonoquake.review.folder import Folder
from sonoquake.review.markup import STATIC, static_text
from sonoquake.review.page import fdsn, views
from sonoquake.review.page.access import guard
from sonoquake.review.page.asking import Asked
from sonoquake.review.page.decisions import Action, Retraining, decide, set_pick
from sonoquake_schemas.errors import InputError

_USUAL_PORT = 8742
_LARGEST_REQUEST = 1 << 20


def build_app(folder: Folder, token: str, author: str, with_fdsn: bool = False) -> Flask:
    """`author` signs the changes of a page whose user has given no name."""
    app, retraining = Flask(__name__, static_folder=None), Retraining(folder)
    app.json = _Json(app)
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_REQUEST
    guard(app, token, fdsn.ROOT if with_fdsn else None)
    app.register_blueprint(views.listing(folder, retraining, author))
    app.register_blueprint(views.plotting(folder))
    app.register_blueprint(_changing(folder, retraining, author))
    if with_fdsn:
        app.register_blueprint(fdsn.event_service(folder))

    @app.get("/")
    def page() -> str:
        return static_text("review.html").replace("{token}", token)

    @app.get("/static/<token>/<name>")
    def static(token: str, name: str) -> Response:
        return send_from_directory(STATIC, name, mimetype="text/javascript" if name.endswith(".js") else None)

    @app.errorhandler(InputError)
    def bad_input(error: InputError) -> dict[str, str] | Response:
        """The page asks for a status of 200, since a browser logs any other as an error of the page."""
        if request.headers.get("X-Refusals") == "json":
            return {"error": str(error)}
        return Response(f"{error}\n", 400, mimetype="text/plain")

    @app.errorhandler(HTTPException)
    def refusal(error: HTTPException) -> Response:
        return Response(f"{error.description}\n", error.code, mimetype="text/plain")

    return app


def _changing(folder: Folder, retraining: Retraining, author: str) -> Blueprint:
    changes = Blueprint("changing", __name__, url_prefix="/api")

    def body() -> dict[str, Any]:
        if not isinstance(given := request.get_json(), dict):
            raise InputError("The request must be a JSON object.")
        return given

    @changes.post("/review")
    def review() -> dict[str, Any]:
        asked, ids = Asked(body()), body().get("ids")
        if not (ids and isinstance(ids, list) and all(isinstance(one, str) for one in ids) and asked.text("action")):
            raise InputError("A review needs an action and the IDs of its events.")
        action = asked.choice("action", {name: name for name in get_args(Action)})
        decide(folder, list(dict.fromkeys(ids)), action, asked.text("label"), asked.text("author", author))
        return {}

    @changes.post("/pick")
    def pick() -> dict[str, Any]:
        asked = Asked(body())
        which = asked.text("id"), asked.text("channel"), asked.choice("phase", {"P": "P", "S": "S"})
        return {"text": set_pick(folder, *which, asked.number("time"), asked.text("author", author))}

    @changes.post("/retrain")
    def retrain() -> dict[str, Any]:
        retraining.start()
        return {}

    return changes


class _Json(JSONProvider):
    def dumps(self, obj: Any, **kwargs: Any) -> str:
        return orjson.dumps(obj, option=orjson.OPT_SERIALIZE_NUMPY).decode()

    def loads(self, s: str | bytes, **kwargs: Any) -> Any:
        return orjson.loads(s)


def open_server(app: Flask, port: int | None) -> Any:
    """A server on loopback, with `run`, `close` and `effective_port`. Without a port: the usual one, or a free one."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    listener = None
    if port is None:
        with suppress(OSError):
            listener = socket.create_server(("127.0.0.1", _USUAL_PORT))
    try:
        listener = listener or socket.create_server(("127.0.0.1", port or 0))
    except OSError as error:
        cause = "it is in use" if error.errno == errno.EADDRINUSE else "access is denied"
        raise InputError(f"The page cannot be served on port {port}: {cause}.") from None
    return create_server(app, sockets=[listener], threads=6, ident="sonoquake", max_request_body_size=_LARGEST_REQUEST)
