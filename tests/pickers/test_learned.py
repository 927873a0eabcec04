import numpy as np
import pytest

from sonoquake.pickers.learned import LearnedPicker
from sonoquake_schemas.settings import Settings
from tests.support.onsets import add_event, add_phase, follow, local_event, quiet, trigger


@pytest.fixture
def picker():
    return LearnedPicker(Settings())


def readings(picks):
    return [(pick.phase, round(pick.time * 2) / 2) for pick in picks]


@pytest.mark.parametrize("lag_s", [1.0, 9.0, 29.0])
def test_finds_s_near_and_far(picker, lag_s):
    assert readings(follow(picker, local_event(lag_s=lag_s), 12.1)) == [("P", 12), ("S", 12 + lag_s)]


def test_a_trigger_on_s_is_called_s_and_finds_its_p(picker):
    assert readings(follow(picker, local_event(), 16.1)) == [("P", 12), ("S", 16)]


def test_finds_an_event_in_the_coda_of_another(picker):
    window = add_event(local_event(), 20.0, lag_s=3.0, size=150)
    assert readings(follow(picker, window, 20.1, follow(picker, window, 12.1))) == [("P", 20), ("S", 23)]


def test_a_late_s_that_triggers_again_is_not_taken_for_a_new_p(picker):
    window = local_event(lag_s=20.0)
    known = picker.pick(window.cut(0, 14.1), trigger(12.1), 0, [])
    assert readings(follow(picker, window, 32.2, known)) == [("S", 32)]


@pytest.mark.parametrize("seed", range(5))
def test_a_trigger_in_noise_gives_no_pick(picker, seed):
    assert follow(picker, quiet(seed=seed), 20.0) == []


def test_a_spike_gives_no_pick(picker):
    window = quiet()
    window.samples[0, 2000] += 80
    assert follow(picker, window, 20.0) == []


@pytest.mark.parametrize("budget", [{"false_alarms_per_day": 10}, {"stations": {"XX.*": {"false_alarms_per_day": 10}}}])
def test_with_a_false_alarm_budget_every_trigger_is_a_p_pick(budget):
    (pick,) = follow(LearnedPicker(Settings(**budget)), quiet(), 20.0)
    assert (pick.phase, pick.weight) == ("P", 4)
    assert pick.time == pytest.approx(20, abs=2)
    assert pick.confidence < 0.25


def test_an_emergent_onset_gets_a_poor_p(picker):
    window = quiet()
    add_phase(window, 12.0, [150, 150, 150], 3, 20, rise_s=15)
    pick = follow(picker, window, 13.5)[0]
    assert pick.phase == "P"
    assert pick.time == pytest.approx(12.5, abs=1)
    assert pick.weight >= 2


@pytest.mark.parametrize("rate_hz", [5, 20, 100])
def test_a_teleseismic_p_is_picked(picker, rate_hz):
    window = quiet(rate_hz)
    add_phase(window, 12.0, [40, 10, 5], 1.0, 10)
    assert readings(follow(picker, window, 12.6))[0] == ("P", 12)


def test_a_dead_or_humming_horizontal_does_not_hide_s(picker):
    for fault in (0, 2000 * np.sin(np.arange(6000) * 0.9)):
        window = local_event()
        window.samples[2] = fault
        assert readings(follow(picker, window, 12.1)) == [("P", 12), ("S", 16)]


def test_min_confidence_drops_doubtful_onsets():
    def count(least):
        picker = LearnedPicker(Settings(picking={"min_confidence": least}))
        return sum(len(follow(picker, add_event(quiet(seed=seed), 12.0, size=2.5), 12.1)) for seed in range(8))

    assert count(0.95) < count(0.1)
