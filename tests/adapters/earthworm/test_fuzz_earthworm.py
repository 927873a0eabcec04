"""Whatever the bytes, a parser gives sound results or its one kind of error."""

import ctypes
import math
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sonoquake.service.earthworm.site import Site
from sonoquake_adapters.earthworm import lists
from sonoquake_adapters.earthworm.batches import Batch, Logo, Message
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.links import Frames, framed
from sonoquake_adapters.earthworm.messages import read_pick
from sonoquake_adapters.earthworm.ring import Reader, Ring
from sonoquake_adapters.earthworm.tracebuf import Decoder
from sonoquake_adapters.earthworm.waveserver import read_menu, tank_batch
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.quakeml import quakeml_bytes
from sonoquake_schemas.records import Event
from sonoquake_schemas.settings import Settings
from tests.support.damage import damaged
from tests.support.earthworm import CAPTURED, TRACE, new_ring, site_line, write_params
from tests.support.synthetic import stations

TANK, RING = (CAPTURED / "ms2tank.bin").read_bytes(), (CAPTURED / "ring.bin").read_bytes()
GOOD = Message(TRACE, next(iter(tank_batch(TANK))).body)
FILES = {
    "sonoquake.d": b'InRing ${EW_INSTALLATION} # c\n@more.d\nStaFile "p.sta"\nsite_file s.hinv\nCrustFile c.crh\n'
    b"AcceptSCNL A* ?HZ * --\nWaveServer 127.0.0.1 16022\nStations XX.A DetectorParameters threshold 7\n",
    "more.d": b"HeartbeatInt 30\nClassLetters vt V\nGetLogo INST_WILDCARD MOD_WILDCARD TYPE_TRACEBUF2\nStateDir ~/s\n",
    "earthworm.d": b"Ring WAVE_RING 1000 # c\nModule MOD_WILDCARD 0\nMessage TYPE_TRACEBUF2 19\n",
    "earthworm_commonvars.d": b"SetEnvVariable A b\n",
    "p.sta": b"# list\n 1 2 S0 HHZ XX -- 3 40 3 20 500 3 .985\n 0 3 S1 HHZ XX 01 3 40\n",
    "s.hinv": "".join(map(site_line, stations(1))).encode(),
    "c.crh": b"CRUST\n 5.50 0.00\n 6.30 6.50\n",
}
with_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_sound(packets):
    for packet in packets:
        assert packet.seed_id.count(".") == 3
        assert len(packet.samples)
        assert packet.rate_hz > 0
        assert math.isfinite(packet.start)


@given(damaged(GOOD.body, period=len(GOOD.body)))
def test_a_damaged_trace_spares_its_neighbours(body):
    decoder = Decoder()
    packets = decoder.packets(Batch.of([GOOD, Message(TRACE, body), GOOD]))
    assert_sound(packets)
    assert len(packets) + decoder.malformed == 3
    assert decoder.malformed <= 1


@given(damaged(TANK, period=len(GOOD.body)), damaged((CAPTURED / "menu.txt").read_bytes()))
def test_the_answers_of_a_wave_server(tank, menu):
    assert_sound(Decoder().packets(tank_batch(tank)))
    with suppress(ValueError):
        assert all(tank.start <= tank.end for tank in read_menu(menu))


@given(damaged(RING[40:]), st.sampled_from([32, 64]), st.integers(0, 2**32 - 50_000))
def test_a_damaged_ring_is_read_to_its_end_and_works_on(content, bits, counter):
    with new_ring(16384, bits) as key:
        ring = Ring(key)
        content, counter = content[: ring.room // 2], counter - counter % ring.room
        ctypes.memmove(ring.segment.address + ring.layout.ring_head_bytes, content, len(content))
        ring.head.oldest, ring.head.newest = counter, counter + len(content)
        reader = Reader(ring)
        assert sum(len(message.body) for batch in iter(reader.read, None) for message in batch) <= len(content)
        ring.put(GOOD)
        assert list(reader.read()) == [GOOD]


@given(damaged((CAPTURED / "export.bin").read_bytes()), st.binary(max_size=40), st.integers(1, 3000))
def test_a_link_finds_its_way_back_to_the_frames(stream, body, piece):
    message, frames = Message(Logo(8, 1, 255), body), Frames()
    stream += b"\x03\x03" + framed(message)
    found = [one for at in range(0, len(stream), piece) for one, _ in frames.take(stream[at : at + piece])]
    assert found[-1] == message


@given(damaged((CAPTURED / "hyp2000.arc").read_bytes()), damaged((CAPTURED / "picks.txt").read_bytes()[:70]))
def test_archive_messages_and_picks(archive, pick):
    events = []
    with suppress(ValueError):
        events += [one.event for one in read_archive(archive.decode("latin-1"))]
    with suppress(ValueError):
        events.append(Event("e", 0.0, (read_pick(pick),)))
    assert [from_json(Event, to_json(event)) for event in events] == events
    assert quakeml_bytes(events, Settings()).count(b"<event ") == len(events)


@with_fixtures
@pytest.mark.parametrize("name", FILES)
@given(data=st.data())
def test_command_files_and_lists(tmp_path, monkeypatch, name, data):
    params = write_params(tmp_path, monkeypatch)
    for other, content in (FILES | {name: data.draw(damaged(FILES[name]))}).items():
        (params / other).write_bytes(content)
    try:
        site = Site.find(None)
        setup = site.setup()
        site.wanted()("XX.S0..HHZ"), site.trace_wishes(), site.wave_servers()
    except InputError as error:
        assert "\n" not in str(error)
        return
    assert all(abs(c.latitude) <= 90 and abs(c.longitude) <= 180 for c in setup.stations)
    assert all(0 < layer.vs < layer.vp for layer in setup.layers)


def test_the_undamaged_files_are_read(tmp_path):
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    assert lists.read_pick_list(tmp_path / "p.sta") == ["XX.S0..HHZ"]
    assert (len(lists.read_sites(tmp_path / "s.hinv")), len(lists.read_crust(tmp_path / "c.crh", 1.73))) == (3, 2)
