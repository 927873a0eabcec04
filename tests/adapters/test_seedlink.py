import json
import subprocess
import sys
import time
from contextlib import closing

import pytest

from sonoquake_adapters.packets import cut
from sonoquake_adapters.seedlink import SeedLinkFeed, SeedLinkFetch
from sonoquake_adapters.seedlink.connection import Frames, parse_address
from sonoquake_schemas.errors import InputError
from tests.support.packets import MIDNIGHT, content, noise
from tests.support.seedlink_server import SeedLinkServer, records_of

DATA = [noise(name, length_s=200) for name in ("XX.A..HHZ", "XX.A..HHN", "XX.B.00.HHZ")]
RECORDS = records_of(DATA, 1.0)


def started(server, patterns=(), position=None, since=None, **options):
    feed = SeedLinkFeed(server.address, patterns, **{"retry_s": 0.02} | options)
    feed.start(position, since)
    return closing(feed)


def collect(feed, enough):
    packets, deadline = [], time.monotonic() + 30
    while not enough(packets) and time.monotonic() < deadline:
        packets += feed.poll(0.05)
    return packets


def count(number):
    return lambda packets: len(packets) >= number


def at_the_end(packets):
    return sum(packet.end > MIDNIGHT + 199.5 for packet in packets) == 3


def test_only_the_named_channels_come_and_an_unknown_station_is_named(caplog):
    with SeedLinkServer(RECORDS) as server, started(server, ["XX.A.--.*Z", "XX.GONE", "XX.B"]) as feed:
        assert content(collect(feed, count(400))) == content([DATA[0], DATA[2]])
    assert "does not have XX.GONE" in caplog.text


@pytest.mark.parametrize(("patterns", "wildcards"), [((), True), ((), False), (("XX.A", "XX.B"), False)])
@pytest.mark.parametrize("fault", ["dropped", "half-open"])
def test_resumes_by_sequence_number_without_hole_or_duplicate(patterns, wildcards, fault):
    server = SeedLinkServer(RECORDS[:300], first_sequence=0xFFFFFF - 99, wildcards=wildcards)
    with server, started(server, patterns, quiet_s=0.3) as feed:
        packets = collect(feed, count(300))
        server.frozen = True
        if fault == "dropped":
            server.drop_clients()
        packets += collect(feed, lambda _: server.commands.count("HELLO") > 1)
        server.add(RECORDS[300:])
        server.frozen = False
        packets += collect(feed, at_the_end)
    assert len(packets) == 600 and content(packets) == content(DATA)
    assert {"DATA 000000", "DATA 000064"} <= set(server.commands)


def test_a_quiet_server_that_answers_is_kept():
    with SeedLinkServer(RECORDS[:3]) as server, started(server, quiet_s=0.5) as feed:
        collect(feed, lambda _: server.commands.count("INFO ID") >= 2)
    assert server.commands.count("HELLO") == 1


def test_waits_for_a_server_that_is_away_with_one_warning(caplog):
    with SeedLinkServer() as server:
        pass
    with started(server) as feed:
        assert feed.poll(0.3) == []
        with SeedLinkServer(RECORDS, server.port):
            assert len(collect(feed, count(600))) == 600
            feed.close()
    assert caplog.text.count("is away") == 1 and "is back" in caplog.text


def test_a_position_brings_back_all_since_then_and_little_more():
    with SeedLinkServer(RECORDS) as server:
        with started(server) as feed:
            collect(feed, count(600))
            position = json.loads(json.dumps(feed.position(MIDNIGHT + 150)))
        with started(server, position=position) as feed:
            again = collect(feed, at_the_end)
        assert min(packet.start for packet in again) > MIDNIGHT + 110
        assert content(cut(again, MIDNIGHT + 150, 2e9)) == content(cut(DATA, MIDNIGHT + 150, 2e9))
        with started(server, position=position | {"server": "another"}) as feed:
            assert content(collect(feed, at_the_end)) == content(cut(DATA, MIDNIGHT + 150, 2e9))


def test_fetches_a_window():
    with SeedLinkServer(RECORDS, wildcards=False) as server:
        fetch, span = SeedLinkFetch(f"slink://{server.address}"), (MIDNIGHT + 10.5, MIDNIGHT + 20.25)
        assert content(fetch.fetch(["XX.*.*.HHZ"], *span)) == content(cut([DATA[0], DATA[2]], *span))
        assert fetch.fetch(["XX.GONE"], *span) == []
    with pytest.raises(OSError):
        fetch.fetch(["XX.A"], *span)


def test_frames_survive_rubbish_damage_and_any_cut():
    frames = [b"SL%06X" % number + record for number, record in enumerate(RECORDS[:4])]
    stream = frames[0] + b"rubbish" + frames[1][:40] + bytes(480) + frames[2] + b"SLINFO *" + bytes(512) + frames[3]
    stream = frames[0][:62] + b"\x14" + frames[0][63:300] + stream  # cut short, and claiming a megabyte
    for size in (1, 7, 520, 5000):
        reader = Frames()
        found = [entry for at in range(0, len(stream), size) for entry in reader.take(stream[at : at + size])]
        assert [sequence for sequence, _ in found] == [0, 2, 3]


def test_addresses_and_patterns():
    assert parse_address("slink://user:secret@localhost") == parse_address(":18000") == ("localhost", 18000)
    with pytest.raises(InputError, match=r"user:\*\*\*@localhost:port"):
        parse_address("slink://user:secret@localhost:port")
    with pytest.raises(InputError, match="not a pattern"):
        SeedLinkFeed("localhost", ["XX.A\r\nBYE"])


def test_the_live_path_imports_neither_obspy_nor_scipy():
    names = ", ".join(f"sonoquake_adapters.{name}" for name in ("seedlink", "store", "inventory", "replay", "fdsn"))
    code = f"import sys, sonoquake_schemas.quakeml, {names}; sys.exit('obspy' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
