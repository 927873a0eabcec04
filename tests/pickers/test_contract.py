"""What every registered picker must do."""

from dataclasses import replace

import numpy as np
import pytest

from sonoquake import methods
from sonoquake_schemas.settings import Settings
from tests.support.onsets import follow, local_event, trigger


@pytest.fixture(params=list(methods.summaries("picker")))
def picker(request):
    return methods.picker(request.param)(Settings())


@pytest.mark.parametrize("rate_hz", [20, 40, 62.5, 100, 250, 1000])
def test_finds_p_and_s_at_any_rate(picker, rate_hz):
    p, s = follow(picker, local_event(rate_hz), 12.3)
    assert (p.phase, s.phase) == ("P", "S")
    assert p.time == pytest.approx(12, abs=0.11)
    assert s.time == pytest.approx(16, abs=0.2)
    assert p.seed_id.endswith("Z")
    assert not s.seed_id.endswith("Z")


def test_works_on_the_vertical_alone(picker):
    window = local_event()
    picks = follow(picker, replace(window, channels=window.channels[:1], samples=window.samples[:1]), 12.1)
    assert [(pick.phase, round(pick.time)) for pick in picks] == [("P", 12), ("S", 16)]


def test_needs_only_three_seconds_before_the_onset(picker):
    assert follow(picker, local_event().cut(9, 60), 12.1)[0].time == pytest.approx(12, abs=0.05)


@pytest.mark.parametrize(("azimuth", "sign", "polarity"), [(60, 1, "positive"), (250, -1, "negative")])
def test_describes_the_onset(picker, azimuth, sign, polarity):
    p, s = follow(picker, local_event(back_azimuth_deg=azimuth, sign=sign), 12.1)
    assert p.polarity == polarity
    assert p.back_azimuth_deg == pytest.approx(azimuth, abs=15)
    assert p.weight <= 1
    assert p.uncertainty_s <= 0.1
    assert p.confidence > 0.7
    assert p.snr > 20
    assert 0.05 < p.period_s < 0.3
    assert s.amplitude > p.amplitude > 20
    assert p.method == picker.name


@pytest.mark.parametrize(("gain", "offset"), [(1e-12, 0), (1e12, 0), (10, 4e6)])
def test_units_and_offsets_change_nothing(picker, gain, offset):
    window = local_event()
    scaled = replace(window, samples=(window.samples * gain + offset).astype(np.float32))
    times = [pick.time for pick in follow(picker, window, 12.1)]
    assert [pick.time for pick in follow(picker, scaled, 12.1)] == pytest.approx(times, abs=0.011)


def test_returns_no_known_pick_again(picker):
    window = local_event()
    assert follow(picker, window, 12.4, follow(picker, window, 12.1)) == []


def test_makes_no_pick_on_bridged_samples(picker):
    assert not [
        pick for pick in follow(picker, replace(local_event(), bridged=((11, 12.5),)), 12.1) if pick.time < 12.5
    ]


def test_search_finds_a_predicted_phase_and_nothing_in_noise(picker):
    window = local_event()
    assert picker.search(window.cut(2.4, 15), "P", 12.4, 0.6).time == pytest.approx(12, abs=0.05)
    assert picker.search(window.cut(5.6, 18.2), "S", 15.6, 0.6).time == pytest.approx(16, abs=0.2)
    assert picker.search(window.cut(0, 9), "P", 6, 1) is None


@pytest.mark.parametrize("rate_hz", [1, 5, 19.99, 100, 1000])
@pytest.mark.parametrize("count", [0, 1, 3, 17, 700])
@pytest.mark.parametrize("level", [0, 1])
def test_survives_short_slow_and_flat_windows(picker, rate_hz, count, level):
    samples = level * np.random.default_rng(count).standard_normal((3, count)).astype(np.float32)
    window = replace(local_event(), rate_hz=rate_hz, samples=samples)
    for time in (0, window.end / 2, window.end + 1):
        picks = [picker.search(window, phase, time, 1) for phase in "PS"]
        for look in range(len(picker.looks_s)):
            picks += picker.pick(window, trigger(time), look, [])
        for pick in filter(None, picks):
            assert level
            assert window.start <= pick.time <= window.end
            assert np.isfinite([pick.snr, pick.amplitude, pick.period_s, pick.uncertainty_s]).all()
