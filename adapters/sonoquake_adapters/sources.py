"""The source of past waveforms that a user's text names."""

from pathlib import Path

from sonoquake_adapters.ports import Fetch
from sonoquake_adapters.urls import redact
from sonoquake_schemas.errors import InputError


def open_fetch(text: str | Path) -> Fetch:
    """A file, folder, glob or SDS tree, or an `sdsarchive://`, `slink://`, `http(s)://` or `fdsnws://` address."""
    from sonoquake_adapters.earthworm.waveserver import WaveServers
    from sonoquake_adapters.fdsn import FdsnFetch
    from sonoquake_adapters.files import Archive, SdsFetch, is_sds
    from sonoquake_adapters.seedlink import SeedLinkFetch

    scheme, is_url, rest = str(text).partition("://")
    if not is_url:
        return SdsFetch(Path(text).expanduser()) if is_sds(Path(text).expanduser()) else Archive([text])
    match scheme.lower():
        case "file":
            return open_fetch(rest)
        case "sds" | "sdsarchive":
            return SdsFetch(rest)
        case "slink" | "seedlink":
            return SeedLinkFetch(str(text))
        case "waveserver":
            return WaveServers(rest.rstrip("/").split(","))
        case "http" | "https":
            return FdsnFetch(str(text))
        case "fdsnws":
            return FdsnFetch(f"http://{rest}")
        case "fdsnwss":
            return FdsnFetch(f"https://{rest}")
    raise InputError(f"{redact(text)} is neither a path nor a slink://, waveserver://, http:// or https:// address.")
