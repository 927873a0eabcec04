"""No fault of a stream may crash the engine, stall another channel or make a pick of its own."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import Results, process
from sonoquake_adapters.packets import cut
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Stations
from sonoquake_schemas.waveforms import Packet
from tests.support.synthetic import LAYERS, T0, add_arrival, chopped, noise, recording, stations

SECONDS = np.arange(6000) / 100
FAULTS = {
    "spike": lambda x: x.__setitem__(slice(0, 1), 1e6),
    "small spike": lambda x: x.__setitem__(slice(0, 1), x[0] + 400),
    "double spike": lambda x: x.__setitem__(slice(0, 2), (-3e4, 4e4)),
    "five zeros": lambda x: x.__setitem__(slice(0, 5), 0),
    "half a second of zeros": lambda x: x.__setitem__(slice(0, 50), 0),
    "long zero fill": lambda x: x.__setitem__(slice(0, 2500), 0),
    "held value": lambda x: x.__setitem__(slice(0, 600), x[0]),
    "not a number": lambda x: x.__setitem__(slice(0, 300), math.nan),
    "step": lambda x: x.__iadd__(8000),
    "gain times eight": lambda x: x.__imul__(8),
    "calibration step": lambda x: x.__iadd__(4e5 * SECONDS * np.exp(-SECONDS / 5)),
    "calibration sine": lambda x: x[:2000].__iadd__(2e5 * np.sin(2 * np.pi * SECONDS[:2000])),
}


def live(pieces, settings=None, batch=15):
    engine = Engine(settings or Settings(), stations(), LAYERS)
    changes = [change for n in range(0, len(pieces), batch) for change in engine.feed(pieces[n : n + batch])]
    return engine, changes


def onsets(results, phase="P"):
    return [round(pick.time - T0) for pick in results.picks if pick.phase == phase]


def located(results):
    return [round(event.time - T0) for event in results.events if event.origin and event.scope == "local"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_makes_no_pick_and_a_later_arrival_does(fault):
    samples = noise(120)
    FAULTS[fault](samples[6000:])
    add_arrival(samples, 105, 8000)
    results = process([Packet("XX.A..HHZ", T0, 100.0, samples)], Settings())
    assert {round(pick.time - T0, -1) for pick in results.picks} <= {100, 110}
    assert 105 in onsets(results)


@pytest.mark.parametrize("missing", [1, 30, 400, 900, 8_640_000])
def test_a_gap_makes_no_pick(missing):
    samples = noise(200)
    after = samples[6000 + min(missing, 1000) :]
    packets = [
        Packet("XX.A..HHZ", T0, 100.0, samples[:6000]),
        Packet("XX.A..HHZ", T0 + 60 + missing / 100, 100.0, after),
    ]
    assert process(packets, Settings()).picks == []


def test_thousands_of_fragments_make_no_pick():
    pieces = chopped([Packet("XX.A..HHZ", T0, 100.0, noise(600))], 0.07)
    assert process([piece for n, piece in enumerate(pieces) if n % 3], Settings()).picks == []


def test_it_picks_three_seconds_after_a_long_gap():
    packets = [
        Packet("XX.A..HHZ", T0, 100.0, noise(30)),
        Packet("XX.A..HHZ", T0 + 90, 100.0, add_arrival(noise(30), 3, 900)),
    ]
    assert onsets(process(packets, Settings())) == [93]


def test_a_new_gain_in_the_metadata_makes_no_pick():
    samples = noise(120, offset=0) - np.round(300 * np.sin(2 * np.pi * 0.17 * np.arange(12000) / 100))
    samples[6000:] *= 10
    packets = [Packet("XX.A..HHZ", T0, 100.0, samples)]
    epochs = [
        Channel("XX.A..HHZ", 0, 0, end=T0 + 60, sensitivity=1),
        Channel("XX.A..HHZ", 0, 0, start=T0 + 60, sensitivity=10),
    ]
    assert onsets(process(packets, Settings())) == [60]
    assert onsets(process(packets, Settings(), Stations(epochs))) == []


@pytest.mark.parametrize(
    ("letters", "expected"), [("Z12", "Z"), ("123", "3"), ("Z", "Z"), ("N", "N"), ("NE", "E"), ("ZN", "Z")]
)
@pytest.mark.parametrize("rate_hz", [40.0, 75.19, 250.0])
def test_any_components_at_any_rate_give_one_p_pick(letters, expected, rate_hz):
    packets = [
        Packet(f"XX.A..HH{letter}", T0, rate_hz, add_arrival(noise(90, n, rate_hz), 50, 900, n, rate_hz))
        for n, letter in enumerate(letters)
    ]
    engine, changes = live(chopped(packets, 2))
    for results in (process(packets, Settings()), Results.of(changes + engine.finish())):
        assert [(pick.seed_id[-1], round(pick.time - T0)) for pick in results.picks if pick.phase == "P"] == [
            (expected, 50)
        ]


def test_a_horizontal_stands_in_for_a_dead_vertical():
    vertical = noise(400)
    vertical[3000:] = 77
    packets = [Packet("XX.A..HHZ", T0, 100.0, vertical)]
    packets += [
        Packet(f"XX.A..HH{c}", T0, 100.0, add_arrival(noise(400, n + 1), 300, 900, n)) for n, c in enumerate("NE")
    ]
    assert onsets(process(packets, Settings())) == [300]


def test_a_clipped_arrival_is_picked_and_flagged():
    samples = np.clip(add_arrival(noise(120), 60, 1e6), -60000, 60000)
    results = process([Packet("XX.A..HHZ", T0, 100.0, samples)], Settings())
    assert onsets(results)[0] == 60
    assert results.station_events[0].clipped


def test_two_sensors_of_a_station_count_once():
    packets = recording(90, [(30, 2, 1, 6)])
    packets += [replace(packet, seed_id=packet.seed_id.replace("..HH", ".10.HN")) for packet in packets]
    (event,) = process(packets, Settings(), stations(), LAYERS).events
    assert sum(arrival.phase == "P" for arrival in event.origin.arrivals) == 5


def test_rubbish_is_named_once_and_the_rest_goes_on(caplog):
    rubbish = [
        Packet("XX.S0..LOG", T0, 0.0, np.frombuffer(b"GPS lock", "S1")),
        Packet("XX.S0..VM1", T0, 0.1, np.arange(9)),
        Packet("XX.S0..LCQ", T0, 1.0, np.arange(90)),
        Packet("XX.B..HHZ", math.nan, 100.0, noise(1)),
        Packet("XX.C..HHZ", T0, 1e12, noise(1)),
        Packet("XX.D..HHZ", T0, 100.0, np.array(["a", "b"])),
        Packet("XX.E..HHZ", T0, 100.0, np.empty(0)),
    ]
    engine, changes = live(rubbish * 2 + chopped(recording(90, [(30, 2, 1, 6)])))
    assert located(Results.of(changes)) == [30]
    assert sorted(engine.stage.remarks) == sorted(packet.seed_id for packet in rubbish[:-1])
    assert len(caplog.records) == 6


def delayed(packets, station, by_s, shift_s=0.0):
    """A feed in which one station comes `by_s` late, with its clock `shift_s` ahead."""
    pieces = [(piece.end + by_s * (station in piece.seed_id), piece) for piece in chopped(packets)]
    pieces.sort(key=lambda entry: entry[0])
    return [replace(p, start=p.start + shift_s) if station in p.seed_id else p for _, p in pieces]


@pytest.mark.parametrize("late_s", [100, 7200])
def test_a_late_station_holds_nothing_back_and_joins_its_event_later(late_s):
    pieces = delayed(recording(150, [(30, 2, 1, 6)], count=5), "S1", late_s)
    due = next(n for n, piece in enumerate(pieces) if piece.end > T0 + 30 + 40)
    engine, changes = live(pieces[:due])
    (early,) = Results.of(changes).events
    changes += [change for piece in pieces[due:] for change in engine.feed([piece])] + engine.finish()
    (late,) = Results.of(changes).events
    assert late.id == early.id
    assert {pick.seed_id[:5] for pick in late.picks} - {pick.seed_id[:5] for pick in early.picks} == {"XX.S1"}


def test_backfill_adds_the_event_of_an_outage():
    packets = recording(1500, [(200, 2, 1, 6), (1400, -5, 4, 9)])
    pieces = chopped(cut(packets, T0, T0 + 100) + cut(packets, T0 + 300, T0 + 1300), 5)
    pieces += chopped(cut(packets, T0 + 100, T0 + 300), 5) + chopped(cut(packets, T0 + 1300, T0 + 1500), 5)
    assert located(Results.of(live(pieces)[1])) == [200, 1400]


@pytest.mark.parametrize("ahead_s", [90, 3600, 3e8])
@pytest.mark.parametrize("batch", [1, 15])
def test_a_clock_in_the_future_does_not_stall_the_others(ahead_s, batch):
    pieces = delayed(recording(400, [(300, 2, 1, 6)]), "S0", 0, ahead_s)
    engine, changes = live(pieces, batch=batch)
    assert located(Results.of(changes)) == [300]
    assert T0 + 370 < engine.clock < T0 + 400


def test_events_go_on_when_most_stations_die():
    packets = recording(400, [(300, 2, 1, 6)], count=4)
    others = [replace(p, seed_id=f"YY.D{n}..HHZ") for n in range(9) for p in cut(packets[:1], T0, T0 + 50)]
    assert located(Results.of(live(chopped(packets + others))[1])) == [300]


def test_bindings_choose_stations_and_sensors():
    packets = recording(60, [(30, 2, 1, 6)], count=3)
    packets += [replace(packet, seed_id=packet.seed_id.replace("..HH", ".10.HN")) for packet in packets]
    bindings = {"XX.S0": {"enabled": False}, "XX.S1": {"stream": "10.HN?"}, "XX.*": {"stream": "--.HH"}}
    picks = process(packets, Settings(stations=bindings)).picks
    assert {pick.seed_id[:-1] for pick in picks} == {"XX.S1.10.HN", "XX.S2..HH"}


def test_events_reach_the_end_of_a_feed_that_has_fallen_silent():
    engine, changes = live(chopped(recording(42, [(30, 2, 1, 6)])))
    assert located(Results.of(changes)) == []
    assert located(Results.of(engine.stop_waiting())) == [30]
