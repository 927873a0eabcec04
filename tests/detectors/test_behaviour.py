"""What sets each detector apart, and the values that Berger and Sax give."""

from statistics import NormalDist

import numpy as np
import pytest

from sonoquake.detectors.roc.curves import bound
from sonoquake.signal.filters import bandpass
from sonoquake_schemas.settings import Settings
from tests.support.detectors import make, near, quakes, run, scores, seconds, with_tone
from tests.support.synthetic import add_arrival, noise

FAST = ["stalta", "hybrid"]


def peak(name, samples, at_s, **parameters):
    detector = make(name, **parameters)
    return scores(detector, samples)[round(at_s / detector.hop_s) :][: detector.frames(3)].max()


def narrow_noise(duration_s, low_hz, high_hz, level):
    samples = bandpass(np.random.default_rng(8).normal(size=duration_s * 100), low_hz, high_hz, 100.0)
    return samples * level / samples.std()


def test_table_1_1_holds_for_a_short_average_of_twenty_independent_samples():
    detector = make("stalta", 10.0, low_hz=1, high_hz=4, sta_s=2.0, lta_s=3600, release=0)
    detector.hop, detector._weights = 5, (1e-7, 0.1, 0.0)
    detector.keep("window", 4)
    energies = np.random.default_rng(0).chisquare(5, (1, 4_000_001))
    detector._band = lambda *_: energies  # white noise, as if there were no band-pass
    ratios = scores(detector, np.zeros(20_000_000, np.float32))
    decibels = 10 * np.log10(np.quantile(ratios[1000:], [0.95, 0.99, 0.999, 0.9999]))
    assert decibels[:3] == pytest.approx([1.96, 2.74, 3.56], abs=0.02) and decibels[3] == pytest.approx(4.18, abs=0.05)


@pytest.mark.parametrize("name", FAST)
@pytest.mark.parametrize("rate_hz", [20.0, 100.0, 250.0])
def test_triggers_three_seconds_after_a_reset_despite_an_offset(name, rate_hz):
    assert near(seconds(name, quakes(8, [3.0], rate_hz=rate_hz) + 4e6, rate_hz), 3.0, 0.4)
    assert not seconds(name, noise(8, rate_hz=rate_hz) + 4e6, rate_hz)


@pytest.mark.parametrize("name", FAST)
def test_rearms_in_a_coda_and_after_a_large_event(name):
    samples = add_arrival(noise(90), 30, 1e5, decay_s=2.5)
    add_arrival(samples, 36, 6e4, seed=2)
    add_arrival(samples, 62, 150, seed=3)
    assert all(near(seconds(name, samples), time, 0.6) for time in (30, 36, 62))
    assert not near(seconds(name, samples, release=0), 62)


def test_the_band_follows_a_slow_channel_down():
    samples = add_arrival(noise(600, rate_hz=2.0, offset=0) / 20, 400, 300, rate_hz=2.0, band_hz=(0.3, 0.8), decay_s=20)
    assert all(near(seconds(name, samples, 2.0), 400, 6) for name in FAST)


def test_freiberger_turns_its_filter_away_from_the_noise():
    hum = noise(60) + narrow_noise(60, 4, 6, 400)
    samples = add_arrival(hum.copy(), 45, 60)
    assert peak("freiberger", samples, 45) > 2 * peak("freiberger", hum, 45) and peak(
        "stalta", samples, 45
    ) < 1.1 * peak("stalta", hum, 45)


def test_ibm_needs_q_of_q_tests():
    samples = noise(60)
    samples[4001] += 700
    level = peak("ibm", samples, 40, passes=1) * 0.9
    assert near(seconds("ibm", samples, passes=1, threshold=level), 40)
    assert not seconds("ibm", samples, passes=3, threshold=level)


def test_z_keeps_its_false_alarm_rate_in_restless_noise():
    steady = noise(1200, offset=0)
    restless = steady * np.exp(narrow_noise(1200, 0.05, 0.6, 0.3))
    assert len(seconds("stalta", restless)) > len(seconds("stalta", steady)) + 20
    assert len(seconds("z", restless)) <= len(seconds("z", steady)) + 3


def test_z_suppresses_a_coda_until_it_rises_again():
    samples = with_tone(noise(120), 60, 40, 8, 300)
    assert [round(time) for time in seconds("z", with_tone(samples, 70, 3, 11, 200))] == [60]
    assert [round(time) for time in seconds("z", with_tone(samples, 70, 3, 11, 9000))] == [60, 70]


def test_each_deflection_has_its_own_signal():
    tone = with_tone(noise(90), 70, 1.5, 20, 22)
    assert peak("deflection", tone, 70, form="maximum") > 3 * peak("deflection", tone, 70, form="power")
    broad = add_arrival(noise(90) + narrow_noise(90, 3, 5, 500), 70, 60, band_hz=(8, 30))
    assert near(seconds("deflection", broad, form="average"), 70)
    assert not near(seconds("deflection", broad, form="power"), 70)


def test_envelope_steps_back_to_the_onset_and_needs_its_share_of_the_window():
    assert near(seconds("envelope", with_tone(noise(60), 40, 2, 8, 400)), 40.04, 0.1)
    samples = noise(60)
    samples[4004] += 300
    assert near(seconds("envelope", samples, share=0.1), 40) and not near(seconds("envelope", samples, share=0.6), 40)


def test_the_phase_form_sees_a_signal_that_adds_no_power():
    samples = noise(90, offset=0)
    samples[7000:7300] = with_tone(samples / 20, 70, 3, 9, 10)[7000:7300]
    assert near(seconds("envelope", samples, form="phase"), 70, 1.5)
    assert not near(seconds("envelope", samples), 70, 1.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_allen_gives_first_motion_weight_and_duration(sign):
    samples = with_tone(noise(60), 30, 4, 9, sign * 2000)
    (trigger,) = run(make("allen", report_s=30), samples)
    assert trigger.onset == pytest.approx(3001, abs=1) and trigger.end == pytest.approx(3450, abs=60)
    assert trigger.details["polarity"] == ("positive" if sign > 0 else "negative") and trigger.details["weight"] == 0
    assert run(make("allen"), with_tone(noise(60), 30, 4, 9, 140))[0].details["weight"] > 0
    assert run(make("allen"), samples[:3100])[0].end is None


@pytest.mark.parametrize("name", ["allen", "stewart"])
def test_confirmation_cancels_a_short_burst(name):
    samples = with_tone(noise(60), 30, 0.15, 12, 250)
    assert near(seconds("stalta", samples), 30) and not seconds(name, samples)


def test_stewart_of_the_paper_wants_four_seconds_of_coda():
    assert not seconds("stewart", with_tone(noise(60), 30, 2.5, 6, 900), preset="paper")
    (trigger,) = run(make("stewart", preset="paper"), with_tone(noise(60), 30, 6, 6, 900))
    assert trigger.details["duration_s"] == pytest.approx(6, abs=0.7)


def test_walsh_does_not_rank_events_among_the_noise():
    samples = add_arrival(with_tone(noise(100), 40, 25, 9, 500), 75, 70)
    assert near(seconds("walsh", samples), 75) and not near(seconds("walsh", samples, freeze=1e6), 75)


def test_mars_wants_peaks_in_line():
    together, dispersed = noise(90), noise(90)
    for k, hz in enumerate((4.2, 8.7, 13.2, 17.7, 22.2, 26.7, 31.2)):
        pulse = 60 * np.hanning(80) * np.sin(2 * np.pi * hz * np.arange(80) / 100)
        together[6000:6080] += pulse
        dispersed[6000 + 200 * k :][:80] += pulse
    assert near(seconds("mars", together, threshold=8), 60) and not seconds("mars", dispersed, threshold=8)


def test_three_component_finds_motion_across_polarised_noise():
    hum, wave = narrow_noise(60, 4, 25, 300), add_arrival(np.zeros(6000), 40, 120, band_hz=(5, 20))
    samples = np.array([noise(60, 0), noise(60, 1) + hum + wave, noise(60, 2) + hum - wave])
    assert near(seconds("three-component", samples), 40)
    assert not any(near(seconds("stalta", component), 40) for component in samples)


def test_hybrid_is_the_default_and_finds_what_single_bands_miss():
    assert Settings().detector == "hybrid"
    low, high = add_arrival(noise(60), 40, 45, band_hz=(1.3, 2.0)), add_arrival(noise(60), 40, 50, band_hz=(24, 38))
    for samples in (low, high):
        assert near(seconds("hybrid", samples), 40, 1.5) and not near(seconds("stalta", samples), 40, 1.5)
    sideways = np.array([noise(60), quakes(60, [40], seed=1), noise(60, 2)])
    assert near(seconds("hybrid", sideways), 40) and not near(seconds("hybrid", sideways, horizontals=0), 40)


@pytest.mark.parametrize("name", ["hybrid", "three-component"])
def test_a_horizontal_that_comes_and_goes_does_not_trigger(name):
    samples = np.array([quakes(150, [130]), noise(150, 1), noise(150, 2)])
    samples[1:, :1503] = samples[1, 5007:8002] = 0
    assert [round(time) for time in seconds(name, samples)] == [130]
    cuts = np.arange(70, 15000, 70)
    assert [t.onset for t in run(make(name), samples, cuts)] == [t.onset for t in run(make(name), samples)]


def test_the_known_signal_bound():
    level = NormalDist().inv_cdf(1 - 1e-3)
    assert bound(np.array([0.0, level, level + 1]), 1e-3) == pytest.approx([1e-3, 0.5, 0.8413], rel=1e-3)
