import struct
from dataclasses import replace

import numpy as np
import pytest

from sonoquake_adapters.earthworm.batches import Batch, Logo, Message
from sonoquake_adapters.earthworm.hyp2000 import FINAL, archive_message, read_archive
from sonoquake_adapters.earthworm.messages import coda_message, pick_message, read_pick, trigger_list
from sonoquake_adapters.earthworm.tracebuf import SAMPLE_TYPES, Decoder
from sonoquake_adapters.earthworm.waveserver import tank_batch
from sonoquake_adapters.packets import join
from sonoquake_schemas.records import Arrival, Magnitude, Pick, StationMagnitude
from sonoquake_schemas.waveforms import Packet
from tests.support import results
from tests.support.earthworm import CAPTURED, CAPTURED_QUAKE, trace
from tests.support.synthetic import T0, position, recording

GOOD = Packet("XX.S0.00.HHZ", T0, 100.0, np.arange(-50, 50))
ARCHIVE = (CAPTURED / "hyp2000.arc").read_text()


def test_the_traces_of_ms2tank_are_the_samples_that_went_in():
    (packet,) = join(Decoder().packets(tank_batch((CAPTURED / "ms2tank.bin").read_bytes())))
    assert (packet.seed_id, packet.start, packet.rate_hz) == ("XX.S0..HHZ", T0, 100.0)
    assert packet.samples.tolist() == recording(200, [CAPTURED_QUAKE], 1)[0].samples[:300].tolist()


@pytest.mark.parametrize("version", [b"20", b"21"])
def test_every_sample_type_in_one_batch_at_odd_offsets(version):
    messages = [Message(Logo(3), b"odd")]
    messages += [
        trace(replace(GOOD, seed_id=f"XX.S{n}..HHZ"), kind, version) for n, kind in enumerate(SAMPLE_TYPES.values())
    ]
    packets = Decoder().packets(Batch.of(messages).matching([Logo(19)]))
    assert sorted(packet.seed_id for packet in packets) == [f"XX.S{n}..HHZ" for n in range(8)]
    for packet in packets:
        assert (packet.start, packet.rate_hz, packet.samples.tolist()) == (T0, 100.0, GOOD.samples.tolist())
        assert packet.samples.dtype.isnative
        assert packet.samples.flags.aligned


def test_an_old_trace_has_no_location():
    batch = Batch.of([trace(GOOD), trace(GOOD, logo=Logo(20))])
    assert [packet.seed_id for packet in Decoder(old_type=20).packets(batch)] == ["XX.S0.00.HHZ", "XX.S0..HHZ"]


@pytest.mark.parametrize(
    ("at", "new", "cause"),
    [
        (4, struct.pack("<i", 101), "does not hold the samples"),
        (4, struct.pack("<i", -1), "does not hold the samples"),
        (4, struct.pack("<i", 2**31 - 1), "does not hold the samples"),
        (8, struct.pack("<d", float("nan")), "times that do not fit"),
        (16, struct.pack("<d", T0 + 9), "times that do not fit"),
        (24, struct.pack("<d", 0), "times that do not fit"),
        (32, b"\0", "no proper channel name"),
        (32, b"\xe9\n", "no proper channel name"),
        (57, b"i8", "XX.S0.00.HHZ and has an unknown sample type"),
        (63, None, "shorter than its header"),
        (0, None, "shorter than its header"),
    ],
)
def test_a_malformed_trace_is_counted_and_skipped(at, new, cause):
    good, decoder = trace(GOOD), Decoder()
    bad = Message(good.logo, good.body[:at] + (new + good.body[at + len(new) :] if new else b""))
    assert [packet.samples.tolist() for packet in decoder.packets(Batch.of([good, bad, good]))] == [
        GOOD.samples.tolist()
    ] * 2
    assert decoder.packets(Batch.of([bad])) == []
    assert decoder.malformed == 2
    assert cause in decoder.cause


def test_a_pick_has_three_decimals_even_where_they_carry():
    pick = Pick("p", "CI.CLC..HHZ", "P", 1562261639.9996, polarity="negative", weight=1, amplitude=812.4)
    assert (
        pick_message(pick, 1_000_007, Logo(8, 200, 255))
        == b"8 200 255 7 CLC.HHZ.CI.-- D1 20190704173400.000 812 812 812\n"
    )
    assert coda_message(".A.01.Z", 12.6, 7, Logo(9, 200, 255)) == b"9 200 255 7 A.Z.--.01 0 0 0 0 0 0 13\n"


@pytest.mark.parametrize(("weight", "confidence", "sent"), [(0, 0.95, 0), (0, 0.6, 2), (1, 0.2, 3), (4, 1.0, 4)])
def test_a_doubtful_pick_weighs_less(weight, confidence, sent):
    pick = Pick("p", "CI.CLC..HHZ", "P", T0, weight=weight, confidence=confidence)
    assert read_pick(pick_message(pick, 1, Logo(8, 200, 255))).weight == sent


def test_the_picks_of_pick_ew_are_those_of_the_archive_message():
    picks = {pick.id: pick for pick in map(read_pick, (CAPTURED / "picks.txt").read_bytes().splitlines())}
    (archived,) = read_archive(ARCHIVE)
    event, origin = archived.event, archived.event.origin
    assert [picks[pick.id] for pick in event.picks] == list(event.picks)
    assert len(event.picks) == len(origin.arrivals) >= 5
    assert event.id == event.host_id == ARCHIVE.splitlines()[-1].split()[-1]
    assert origin.time == pytest.approx(T0 + CAPTURED_QUAKE[0], abs=0.5)
    assert (origin.latitude, origin.longitude) == pytest.approx(position(*CAPTURED_QUAKE[1:3]), abs=0.01)


def test_our_archive_message_has_the_columns_of_hyp2000():
    event = read_archive(ARCHIVE)[0].event
    ours, theirs = (
        archive_message(event, event.origin, int(event.id), FINAL).decode().splitlines(),
        ARCHIVE.splitlines(),
    )
    for first, last in ((0, 36), (42, 45), (48, 52), (85, 93), (136, 146), (162, 163)):
        assert ours[0][first:last] == theirs[0][first:last]
    fields = (0, 5), (5, 7), (9, 12), (13, 41), (41, 50), (74, 81), (91, 94), (111, 113)
    mine, hosts = (sorted([line[a:b] for a, b in fields] for line in lines[2:-2:2]) for lines in (ours, theirs))
    assert mine == hosts
    assert [line.rstrip() for line in ours[-2:]] == [line.rstrip() for line in theirs[-2:]]


@pytest.mark.parametrize(("latitude", "longitude", "depth_km"), [(-33.999999, 151.2, -1.5), (0.5, -179.99, 650.0)])
def test_an_event_survives_its_archive_message(latitude, longitude, depth_km):
    event, s_pick = results.event(), Pick("s", "XX.S0.10.HHN", "S", results.T0 + 71.0, weight=3)
    arrivals = (*event.origin.arrivals, Arrival("s", "S", -120.0, 11.0, 45.0, 0.5))
    origin = replace(event.origin, latitude=latitude, longitude=longitude, depth_km=depth_km, arrivals=arrivals)
    magnitude = Magnitude("Md", -0.4, stations=(StationMagnitude("XX.S0..HHZ", "", -0.4, 2.0, 0.0),))
    event = replace(event, picks=(*event.picks, s_pick), magnitude=magnitude)
    (back,) = read_archive(archive_message(event, origin, 900_000_001, FINAL, "Q").decode(), "13-")
    place = back.event.origin.latitude, back.event.origin.longitude, back.event.origin.depth_km
    assert place == pytest.approx((latitude, longitude, depth_km), abs=1e-4)
    assert (back.letter, back.event.id, back.event.time) == ("Q", "13-900000001", event.time)
    assert back.event.magnitude == Magnitude("Md", -0.4)
    facts = [[(p.seed_id, p.phase, p.time, p.weight, p.polarity) for p in e.picks] for e in (event, back.event)]
    assert facts[0] == facts[1]
    assert back.event.origin.arrivals[-1].residual_s == -9.99


def test_a_phase_in_the_next_minute_has_no_s_of_60_seconds():
    summary, _, phase = ARCHIVE.splitlines()[:3]
    (archived,) = read_archive(f"{summary}\n{phase[:29]} 6104{phase[34:41]} 6000{phase[46:]}\n")
    assert [(pick.phase, pick.time) for pick in archived.event.picks] == [("P", T0 + 121.04)]


def test_a_file_of_several_events_needs_no_shadows():
    plain = "".join(line for line in ARCHIVE.splitlines(keepends=True) if not line.startswith("$"))
    assert read_archive(plain + plain) == read_archive(ARCHIVE) * 2
    with pytest.raises(ValueError, match="where the summary"):
        read_archive("This is a letter.")


def test_a_trigger_list_asks_for_every_component():
    body = trigger_list(7, Logo(33, 200, 255), [("XX.B.00.EHZ", T0 + 1.5), ("XX.A..HHZ", T0)], T0 - 30, T0 + 60)
    lines = [line.split() for line in body.decode().splitlines()]
    assert " ".join(lines[0]) == "v2.0 EVENT DETECTED 20200913 12:30:00.00 UTC EVENT ID: 7 AUTHOR: 033200255"
    assert " ".join(lines[5]) == "B * XX 00 P 20200913 12:30:01.50 UTC save: 20200913 12:29:30.00 90"
