import numpy as np
import pytest

from sonoquake.detectors.base import Context
from sonoquake.detectors.watchers import network_watchers
from sonoquake.engine.offline import process
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Example, Packet, Place, Window
from tests.support import synthetic
from tests.support.detectors import make, run, with_tone
from tests.support.matched_bound import loss_db
from tests.support.synthetic import T0, add_arrival, noise

PLACE = Place(*synthetic.CENTRE, 5.0)


def wave(samples, at_s, amplitude, seed=1):
    return samples + add_arrival(np.zeros(len(samples)), at_s, 1e4, seed, decay_s=2.0) * amplitude / 1e4


def template(seed=1, label="blast", station=0, onset_s=10.0):
    window = Window((f"XX.S{station}..HHZ",), 0.0, 100.0, wave(noise(30, 50), onset_s, 2000, seed)[None].astype("f4"))
    return Example(label or "e", label, window, onset_s, PLACE, 2.0)


def matches(samples, *templates, rate_hz=100.0):
    return run(make("matched", rate_hz, Context(templates=templates)), samples)


def test_is_within_one_decibel_of_the_bound():
    assert -0.3 < loss_db(trials=600) < 1


def test_a_match_inherits_class_and_place_and_gets_a_magnitude():
    samples = wave(wave(noise(120), 40, 200), 80, 200, seed=2)
    one, two = matches(samples, template(), template(2, "quake"))
    assert (one.onset, one.verdict.label, two.onset, two.verdict.label) == (4000, "blast", 8000, "quake")
    assert (one.details["latitude"], one.details["depth_km"]) == (46.0, 5.0) and one.details["correlation"] > 0.95
    assert one.details["magnitude"] == pytest.approx(1.0, abs=0.05)


def test_another_event_and_a_spike_do_not_match():
    samples = wave(noise(120), 40, 5000, seed=7)
    samples[9000] += 1e5
    assert matches(samples, template()) == []


def test_whitening_finds_a_match_under_a_strong_hum():
    samples = with_tone(wave(noise(120), 90, 40), 0, 120, 7.3, 1500)
    assert [trigger.onset for trigger in matches(samples, template())] == [9000]


def test_a_template_serves_another_rate_but_not_another_station(caplog):
    assert [t.onset for t in matches(wave(noise(60), 40, 300)[::2], template(), rate_hz=50.0)] == [2000]
    assert matches(wave(noise(60), 40, 300), template(station=1)) == [] and "no template" in caplog.text


def test_a_noise_template_takes_its_matches_silently():
    assert matches(wave(noise(60), 40, 300), template(label="noise")) == []


def test_needs_templates():
    with pytest.raises(InputError, match="--templates"):
        make("matched")


def network_run(amplitudes):
    delays = [np.hypot(np.hypot(*offset), 5) / synthetic.VP for offset in synthetic.OFFSETS_KM]
    templates = [template(n, station=n, onset_s=round(10 + delay, 2)) for n, delay in enumerate(delays)]
    packets = [
        Packet(f"XX.S{n}..HHZ", T0, 100.0, wave(noise(240, n), round(120 + delay, 2), amplitude, n))
        for n, (delay, amplitude) in enumerate(zip(delays, amplitudes, strict=True))
    ]
    settings, stations = Settings(detector="matched"), synthetic.stations(6)
    watchers = network_watchers(settings, stations, templates)
    return process(packets, settings, stations, synthetic.LAYERS, templates=templates, watchers=watchers)


@pytest.mark.parametrize("amplitude", [10, 300])
def test_a_network_makes_one_event_of_a_repeat_however_weak(amplitude):
    results = network_run([amplitude] * 6)
    (notice,), (event,) = results.notices, results.events
    assert notice.kind == "match" and notice.data["magnitude"] == pytest.approx(2 + np.log10(amplitude / 2000), abs=0.2)
    assert event.verdict.label == "blast" and event.time == pytest.approx(T0 + 120, abs=0.5)
    assert (event.origin.latitude, event.origin.longitude) == pytest.approx(synthetic.CENTRE, abs=0.03)
    assert all("magnitude" in seen.details for seen in results.station_events)
    assert sum(pick.phase == "P" for pick in results.picks) <= 6
    assert {pick.method for pick in results.picks} == {"matched"} or amplitude > 10


def test_one_station_alone_is_no_network_match():
    assert network_run([300, 0, 0, 0, 0, 0]).notices == []
