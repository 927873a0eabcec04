import json
from functools import cache

import numpy as np
import pytest

from sonoquake.detectors.base import Context
from sonoquake.engine.offline import process
from sonoquake.signal.filters import bandpass
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet
from tests.support.detectors import SEED_ID, feed, make, run
from tests.support.synthetic import T0, add_arrival, noise

RATE_HZ = 40.0


@cache
def hours_of_noise(hours):
    return noise(3600 * hours, rate_hz=RATE_HZ)


def budgeted(name="hybrid", per_day=48):
    return make(name, RATE_HZ, Context(false_alarms_per_day=per_day))


def threshold_after(samples, name="hybrid"):
    run(detector := budgeted(name), samples)
    return detector.habit(0)["threshold"]


@pytest.mark.parametrize("name", ["hybrid", "stalta", "allen"])
@pytest.mark.parametrize("per_day", [120, 1200])
def test_gaussian_noise_gives_the_budget(name, per_day):
    samples = np.random.default_rng(0).normal(size=round(6 * 3600 * RATE_HZ))
    assert per_day / 2 <= 4 * len(run(budgeted(name, per_day), samples)) <= 2 * per_day


def test_the_budget_counts_p_picks():
    packets = [Packet(SEED_ID, T0, RATE_HZ, hours_of_noise(2))]
    picks = process(packets, Settings(false_alarms_per_day=480)).picks
    assert 20 <= sum(pick.phase == "P" for pick in picks) <= 80


@pytest.mark.parametrize("amplitudes", [(10, 100), (100, 5000)])
def test_a_swarm_does_not_move_the_threshold(amplitudes):
    random, samples = np.random.default_rng(2), hours_of_noise(2).copy()
    for number, time in enumerate(random.uniform(0, 7200, 240)):
        add_arrival(samples, time, np.exp(random.uniform(*np.log(amplitudes))), number, RATE_HZ, decay_s=2.0)
    assert threshold_after(samples) == pytest.approx(threshold_after(hours_of_noise(2)), rel=0.1)


def test_the_threshold_follows_a_change_of_spectrum_but_not_of_level():
    calm = hours_of_noise(1)
    hum = 600 * bandpass(np.random.default_rng(1).normal(size=len(calm)), 5, 6, RATE_HZ)
    usual = threshold_after(calm, "stalta")
    assert threshold_after(np.append(calm, calm + hum), "stalta") > 1.5 * usual
    assert threshold_after(np.append(calm, calm * 30), "stalta") == pytest.approx(usual, rel=0.07)


def test_restless_noise_raises_the_threshold():
    calm = hours_of_noise(6) - 5000
    unrest = bandpass(np.random.default_rng(1).normal(size=len(calm)), 0.05, 0.5, RATE_HZ)
    restless = calm * np.exp(0.17 * unrest / unrest.std())
    fixed = len(run(make("stalta", RATE_HZ, threshold=threshold_after(calm[:100_000], "stalta")), restless))
    assert len(run(budgeted("stalta"), restless)) < fixed / 4


def test_cuts_and_a_restored_state_change_nothing():
    samples, one, two = hours_of_noise(1)[:60_000], budgeted(per_day=2000), budgeted(per_day=2000)
    whole = run(one, samples)
    one.reset(0, SEED_ID, 0)
    early = feed(one, samples[:31_000], np.arange(0, 31_000, 997))
    two.reset(2, SEED_ID, 31_000)
    two.restore(2, one.state(0))
    late = feed(two, samples[31_000:], row=2) + two.finish(2)
    assert len(whole) > 10 and [t.onset for t in early + late] == [t.onset for t in whole]


def test_the_habit_outlives_a_restart_but_not_a_change_of_settings():
    run(detector := budgeted(), hours_of_noise(1)[:20_000])
    habit = json.loads(json.dumps(detector.habit(0)))
    for other, expected in ((budgeted(), habit), (budgeted("stalta"), None), (budgeted(per_day=5), None)):
        other.reset(0, SEED_ID, 0)
        other.adopt(0, habit)
        assert other.habit(0) == expected


def test_a_dead_channel_learns_nothing():
    assert run(detector := budgeted(), np.full(30_000, 7.0)) == [] and detector.habit(0) is None
