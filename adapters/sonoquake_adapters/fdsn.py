"""Waveforms from an FDSN dataselect web service."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

from sonoquake_adapters.mseed import decode
from sonoquake_adapters.packets import cut, join, matcher, split_pattern
from sonoquake_adapters.urls import redact
from sonoquake_schemas import limits
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Packet

_NO_DATA = 204


class FdsnFetch:
    """`url` is the server's, or the service's own. With `user:password@` in it, restricted data can be had too."""

    def __init__(self, url: str, timeout_s: float = 60.0) -> None:
        try:
            parts = urlsplit(url.strip())
            valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
        except ValueError:
            valid = False
        if not valid or "@" in parts.path + parts.query + parts.fragment:
            raise InputError(f"{redact(url)!r} is not the address of an FDSN service, such as http://localhost:8080.")
        path = parts.path.rstrip("/").removesuffix("/queryauth").removesuffix("/query")
        if "/dataselect/" not in path:
            path = path.removesuffix("/dataselect").removesuffix("/fdsnws") + "/fdsnws/dataselect/1"
        server = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self.url = f"{server}{path}/{'queryauth' if parts.username else 'query'}"
        self._timeout_s = timeout_s
        self._passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if parts.username:
            self._passwords.add_password(None, server, unquote(parts.username), unquote(parts.password or ""))

    def fetch(self, patterns: Sequence[str], start: float, end: float) -> list[Packet]:
        times = [format_time(time).removesuffix("Z") for time in (start, end)]
        lines = [" ".join([*("".join(code.split()) or "--" for code in split_pattern(p)), *times]) for p in patterns]
        data = self._post("\n".join([*lines, ""]).encode()) if lines else b""
        packets, wanted = decode(data), matcher(patterns)
        if data.lstrip().startswith(b"<"):
            raise OSError(f"{self.url} sends a web page instead of miniSEED")
        return join(cut((packet for packet in packets if wanted(packet.seed_id)), start, end))

    def _post(self, body: bytes) -> bytes:
        opener = urllib.request.build_opener(urllib.request.HTTPDigestAuthHandler(self._passwords), _Redirects)
        request = urllib.request.Request(self.url, body, {"Content-Type": "text/plain", "User-Agent": "sonoquake"})
        data = bytearray()
        try:
            with opener.open(request, timeout=self._timeout_s) as response:
                while response.status != _NO_DATA and (part := response.read(limits.MB)):
                    data += part
                    if len(data) > limits.WAVEFORM_BYTES:
                        raise OSError(f"its answer exceeds the {limits.WAVEFORM_BYTES // limits.MB} MB allowed")
                if response.length:
                    raise OSError("its answer was cut short")
        except urllib.error.HTTPError as error:
            raise OSError(f"{self.url} answers {error.code} {error.reason}") from None
        except (OSError, http.client.HTTPException, ValueError) as error:
            raise OSError(f"{self.url} failed: {redact(getattr(error, 'reason', error))}") from None
        return bytes(data)


class _Redirects(urllib.request.HTTPRedirectHandler):
    """A service that has moved, as from http to https, gets the same request; urllib would drop its body."""

    def redirect_request(self, req, fp, code, msg, headers, newurl):  # type: ignore[no-untyped-def]
        return urllib.request.Request(newurl, req.data, req.headers) if newurl.startswith("http") else None
