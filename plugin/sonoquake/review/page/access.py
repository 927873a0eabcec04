"""Who may ask: a browser on this machine, from this page, with the token."""

from __future__ import annotations

import hmac
import re

from flask import Flask, Response, abort, request

_LOOPBACK = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self';"
        " base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def guard(app: Flask, token: str, public: str | None) -> None:
    """Only paths that begin with `public` need no token. There is no cookie, which other ports would also be sent."""

    @app.before_request
    def check() -> None:
        host = request.headers.get("Host", "")
        if not _LOOPBACK.fullmatch(host):
            abort(403, "This page answers only as localhost or 127.0.0.1.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            abort(403, "This page does not answer other sites.")
        if public and request.path.startswith(public):
            return
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        given = (request.view_args or {}).get("token") or request.args.get("token") or bearer
        if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "The token is missing or old: open the address that `sonoquake review` printed.")

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response
