import socket
from contextlib import closing
from dataclasses import replace

import pytest

from sonoquake_adapters.earthworm import feed as feeds
from sonoquake_adapters.earthworm import links
from sonoquake_adapters.earthworm.batches import Batch, Logo, Message
from sonoquake_adapters.earthworm.feed import TraceFeed
from sonoquake_adapters.earthworm.inlets import Inlet
from sonoquake_adapters.earthworm.links import Address, Frames, Link, framed
from sonoquake_adapters.earthworm.tracebuf import Decoder
from sonoquake_adapters.earthworm.troubles import Trouble
from sonoquake_adapters.earthworm.waveserver import WaveServer, WaveServers
from sonoquake_adapters.packets import cut, join
from sonoquake_adapters.sources import open_fetch
from tests.support.earthworm import CAPTURED, CAPTURED_QUAKE, TRACE, trace
from tests.support.synthetic import T0, chopped, recording
from tests.support.wave_server import answers_for, wave_server

PACKETS = recording(200, [CAPTURED_QUAKE], 1)


def plain(packets):
    return [(packet.seed_id, packet.start, packet.samples.tolist()) for packet in join(packets)]


@pytest.mark.parametrize("piece", [1, 61, 100_000])
def test_the_stream_of_export_generic_in_pieces_of_any_size(piece):
    stream, frames = (CAPTURED / "export.bin").read_bytes(), Frames()
    messages = [message for at in range(0, len(stream), piece) for message, _ in frames.take(stream[at : at + piece])]
    assert plain(Decoder().packets(Batch.of(messages).matching([Logo(19)]))) == plain(cut(PACKETS[:2], T0, T0 + 4))
    assert b"".join(map(framed, messages)) == stream
    assert frames.damaged == 0


def test_damaged_frames_are_skipped(monkeypatch):
    monkeypatch.setattr(links, "FRAME_BYTES", 100)
    good, frames = Message(Logo(8, 2, 255), b"\x1b\x1b\x02\x03\x1b"), Frames()
    assert frames.take(b"noise\x02255  2  8cut" + framed(good) + b"\x02no logo\x03\x02999  2  8\x03") == [(good, None)]
    assert frames.take(b"\x02" + b"x" * 200) == []
    assert frames.take(b"\x02SQ:  7" + framed(good)[1:]) == [(good, b"  7")]
    assert frames.damaged == 4


def test_a_link_says_it_lives_acknowledges_and_leaves_a_silent_peer(monkeypatch, caplog):
    monkeypatch.setattr(links, "RETRY_S", 0.01)
    monkeypatch.setattr(links, "SILENT_S", 0.3)
    message, inlet = Message(Logo(8, 2, 255), b"pick"), Inlet([Logo(8)])
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = Address.parse(f"127.0.0.1 {server.getsockname()[1]} still here")
        with closing(Link(address, Logo(3, 200, 255), 6, [inlet])):
            for _ in range(2):
                with server.accept()[0] as peer, peer.makefile("rb") as stream:
                    peer.sendall(b"\x02SQ: 12" + framed(message)[1:])
                    assert stream.read() == b"\x02255200  3still here\x03\x02255200  6ACK: 12\x03"
                assert [list(batch) for batch in inlet.take(5)] == [[message]]
    assert [record.trouble for record in caplog.records][:2] == [Trouble.SERVER, Trouble.ALL_CLEAR]


def test_the_answers_of_wave_serverv():
    with wave_server(
        lambda words: (CAPTURED / ("menu.txt" if words[0] == "MENU:" else "raw.bin")).read_bytes()
    ) as address:
        servers = open_fetch(f"waveserver://{address}")
        assert sorted(tank.seed_id for tank in servers.tanks()) == ["XX.S0..HHN", "XX.S0..HHZ"]
        assert plain(servers.fetch(["XX.S0..??Z"], T0 + 11, T0 + 15)) == plain(cut(PACKETS[:1], T0 + 11, T0 + 15))


@pytest.mark.parametrize("answer", [b"HTTP/1.0 400\n", b"0 a b c\n", b"0 0 S0 HHZ XX -- F i4 1 2 99999999999\n", b""])
def test_a_wave_server_that_is_odd_or_silent_is_away(answer):
    good = answers_for(PACKETS)
    with wave_server(lambda words: good(words) if words[0] == "MENU:" and b" F " in answer else answer) as odd:
        with pytest.raises(OSError, match=f"The wave server {odd} cannot be read"):
            WaveServer(Address.parse(odd), timeout_s=0.3).messages(lambda name: True, T0, T0 + 5)
        if answer:
            with wave_server(good) as other:
                assert plain(WaveServers([odd, other]).fetch(["*"], T0, T0 + 5)) == plain(cut(PACKETS, T0, T0 + 5))


def resumed(ring_from_s, address, since_s=40, **options):
    inlet = Inlet([TRACE])
    inlet.offer(replace(Batch.of([trace(p) for p in chopped(cut(PACKETS, T0 + ring_from_s, T0 + 200))]), is_old=True))
    feed = TraceFeed(inlet, lambda name: not name.endswith("E"), servers=address and WaveServers([address]), **options)
    feed.start(None, T0 + since_s)
    return [packet for _ in range(12) for packet in feed.poll(0)]


@pytest.mark.parametrize(
    ("ring_from_s", "backfill_s", "first_s"), [(180, 3600, 40), (10, 3600, 40), (200, 3600, 40), (180, 60, 120)]
)
def test_a_restart_takes_from_the_wave_server_what_the_ring_has_lost(monkeypatch, ring_from_s, backfill_s, first_s):
    monkeypatch.setattr(feeds, "_FIRST_DATA_S", 0.0)
    with wave_server(answers_for(PACKETS)) as address:
        packets = resumed(ring_from_s, address, backfill_s=backfill_s)
    assert plain(packets) == plain(cut(PACKETS[:2], T0 + first_s, T0 + 200))
    assert packets[0].start == T0 + first_s


def test_without_a_wave_server_the_stop_is_a_gap(monkeypatch, caplog):
    monkeypatch.setattr(feeds, "_SERVER_PATIENCE_S", 0.0)
    with wave_server(lambda words: b"?\n") as broken:
        assert plain(resumed(180, broken)) == plain(resumed(180, None)) == plain(cut(PACKETS[:2], T0 + 180, T0 + 200))
    assert [record.trouble for record in caplog.records] == [Trouble.SERVER]
