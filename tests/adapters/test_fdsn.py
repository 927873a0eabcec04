import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sonoquake_adapters.mseed import encode
from sonoquake_adapters.packets import cut
from sonoquake_adapters.sources import open_fetch
from sonoquake_adapters.urls import redact
from sonoquake_schemas.errors import InputError
from tests.support.packets import MIDNIGHT, content, noise

SPAN = MIDNIGHT + 1, MIDNIGHT + 9


class Service(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests.append((self.path, self.rfile.read(int(self.headers["Content-Length"])).decode()))
        body = b"".join(encode([noise()])) if self.server.status == 200 else b""
        if self.path.endswith("auth") and 'username="duty"' not in self.headers.get("Authorization", ""):
            self.send_response(401)
            self.send_header("WWW-Authenticate", 'Digest realm="FDSN", nonce="1", qop="auth"')
        else:
            self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(body) + self.server.missing))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    with HTTPServer(("127.0.0.1", 0), Service) as server:
        server.requests, server.status, server.missing = [], 200, 0
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("path", ["", "/fdsnws/", "/fdsnws/dataselect/1/query"])
def test_fetches_and_cuts(service, path):
    fetch = open_fetch(f"http://127.0.0.1:{service.server_port}{path}")
    assert content(fetch.fetch(["XX.A..HH?"], *SPAN)) == content(cut([noise()], *SPAN))
    line = "XX A -- HH? 2019-07-05T00:00:01.000000 2019-07-05T00:00:09.000000\n"
    assert service.requests == [("/fdsnws/dataselect/1/query", line)]
    service.status = 204
    assert fetch.fetch(["XX.A"], *SPAN) == []


@pytest.mark.parametrize(("status", "missing", "cause"), [(503, 0, "answers 503"), (200, 9, "cut short")])
def test_a_failure_is_an_os_error_without_the_password(service, status, missing, cause):
    fetch = open_fetch(f"http://duty:secret@127.0.0.1:{service.server_port}")
    assert len(fetch.fetch(["XX.A"], *SPAN)) == 1
    service.status, service.missing = status, missing
    with pytest.raises(OSError, match=cause) as error:
        fetch.fetch(["XX.A"], *SPAN)
    assert "secret" not in str(error.value)


@pytest.mark.parametrize(
    "address", ["ftp://u:secret@localhost", "http://u:se/c@ret@localhost", "http://u:secret@localhost:x"]
)
def test_a_bad_address_is_named_without_its_password(address):
    with pytest.raises(InputError, match=r"://u:\*\*\*@localhost"):
        open_fetch(address)


def test_redaction():
    assert redact("cannot open mysql://sysop:p:w@db/x now") == "cannot open mysql://sysop:***@db/x now"
    assert redact("sysop:pw@db") == "sysop:***@db"
    assert redact("http://localhost:8080/a?token=abc&b=1") == "http://localhost:8080/a?token=***&b=1"
