from types import SimpleNamespace

import pytest

from sonoquake_adapters.seiscomp.link import Link
from sonoquake_adapters.seiscomp.sink import SeiscompSink
from sonoquake_adapters.seiscomp.verdicts import EventWriter
from sonoquake_adapters.seiscomp.watch import Watch
from sonoquake_schemas.records import Change
from sonoquake_schemas.scml.results import Writer
from sonoquake_schemas.settings import Settings
from tests.support.seiscomp.mock import MockHost
from tests.support.seiscomp.recordings import synthetic_recording


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    return synthetic_recording(tmp_path_factory.mktemp("recording"))


@pytest.fixture
def mock_host(tmp_path_factory, monkeypatch):
    """Makes mock hosts. The last one is the one that commands find."""
    hosts = []

    def make(*arguments, **options):
        hosts.append(MockHost(tmp_path_factory.mktemp("host"), *arguments, **options))
        for name, value in hosts[-1].environment.items():
            monkeypatch.setenv(name, value)
        return hosts[-1]

    yield make
    for host in hosts:
        host.close()


@pytest.fixture
def host(mock_host):
    host = mock_host()
    host.command("start", "scmaster", "scevent")
    return host


@pytest.fixture
def ports(host, tmp_path):
    """Makes the sink and the watch of a module with some settings, without the engine and without threads."""
    links = []

    def make(stations=None, bindings=(), **settings):
        links.append(Link(host.address, f"module{len(links)}"))
        writer = Writer(Settings(stations=dict(bindings), **settings), **({"stations": stations} if stations else {}))
        events = EventWriter(links[-1], writer)
        sink, watch = SeiscompSink(links[-1], writer, events), Watch(links[-1], writer, events, tmp_path / "place", 0)

        def deliver(item, action="add"):
            sink.deliver([Change(action, item, item.time)])
            host.settle(0.1)

        return SimpleNamespace(link=links[-1], deliver=deliver, watch=watch, writer=writer)

    yield make
    for link in links:
        link.close()
