"""The gap policy, on one channel."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sonoquake.engine.channels import Channel
from sonoquake.engine.lanes import GapPolicy
from tests.support.synthetic import T0, add_arrival, noise

POLICY = GapPolicy(max_lateness_s=15, bridge_gap_s=8, keep_s=300)
DATA = noise(120)


def channel_of(spans, data=DATA, rate_hz=100.0):
    channel = Channel("XX.A..HHZ", POLICY)
    for first, last in spans:
        channel.put(T0 + first / rate_hz, rate_hz, data[first:last])
    channel.settle(math.inf)
    return channel


def held(run):
    return run.samples(run.base, run.end)


def extents(channel):
    return sorted((round(run.start_time - T0, 2), round(run.sound_time - T0, 2)) for run in channel.runs)


def seconds(*numbers):
    return [(100 * n, 100 * n + 100) for n in numbers]


def test_reordered_and_repeated_packets_give_the_samples_once():
    channel = channel_of([*seconds(0, 1, 3, 3, 5, 4, 2, 1), (550, 800), (700, 12000)])
    (run,) = channel.runs
    assert np.array_equal(held(run), DATA)
    assert not run.bridged
    assert (channel.counts.samples, channel.counts.duplicates, channel.counts.gaps) == (12000, 350, 0)


def test_of_two_versions_the_first_wins():
    channel = Channel("XX.A..HHZ", POLICY)
    channel.put(T0, 100.0, DATA[:3000])
    channel.put(T0 + 20, 100.0, np.concatenate([-DATA[2000:3000], DATA[3000:]]))
    assert np.array_equal(held(channel.runs[0]), DATA)


@pytest.mark.parametrize("missing", [1, 37, 800])
def test_a_short_gap_is_bridged_at_the_level_of_the_noise(missing):
    (run,) = channel_of([(0, 5000), (5000 + missing, 12000)]).runs
    assert [(a - run.first, b - run.first) for a, b in run.bridged] == [(5000, 5000 + missing)]
    assert np.abs(np.diff(held(run))).max() <= 1.2 * np.abs(np.diff(DATA)).max()


def test_a_long_gap_starts_a_new_run():
    assert extents(channel_of([(0, 5000), (5900, 12000)])) == [(0, 50), (59, 120)]


def test_backfill_gets_its_own_run_and_is_taken_once():
    channel = channel_of([(0, 2000), (9000, 12000), (1500, 6000), (6000, 9500), (3000, 4000)])
    assert extents(channel) == [(0, 20), (20, 90), (90, 120)]
    assert channel.counts.samples == 12000


def test_data_goes_on_after_one_packet_from_the_future():
    channel = Channel("XX.A..HHZ", POLICY)
    for start, first, last in [(0, 0, 3000), (86400, 3000, 3100), (31, 3100, 12000)]:
        channel.put(T0 + start, 100.0, DATA[first:last])
    channel.settle(math.inf)
    assert (31, 120) in extents(channel)


def test_a_change_of_rate_starts_a_new_run():
    channel = Channel("XX.A..HHZ", POLICY)
    channel.put(T0, 100.0, DATA[:3000])
    channel.put(T0 + 30, 40.0, DATA[3000:])
    assert [run.grid.rate_hz for run in channel.runs] == [100, 40]


def test_an_odd_rate_with_rounded_times_has_no_gaps():
    channel = Channel("XX.A..HHZ", POLICY)
    for first in range(0, 12000, 173):
        channel.put(round(T0 + first / 75.19, 4), 75.19, DATA[first : first + 173])
    assert np.array_equal(held(channel.runs[0]), DATA)


@pytest.mark.parametrize("value", [0, 5000, -(2**31), math.nan, math.inf, 1e300])
@pytest.mark.parametrize(("length", "runs"), [(300, 1), (3000, 2)])
def test_a_fill_is_a_gap(value, length, runs):
    data = DATA.copy()
    data[4000 : 4000 + length] = value
    with np.errstate(over="ignore"):
        channel = channel_of([(0, 12000)], data)
    assert len(channel.runs) == runs
    assert channel.counts.unsound == length
    assert all(np.abs(held(run) - 5000).max() < 1500 for run in channel.runs)


@pytest.mark.parametrize("width", [1, 2, 8, 40])
def test_a_spike_or_a_few_zeros_are_repaired(width):
    data = DATA.copy()
    data[4000 : 4000 + width] = 0
    (run,) = channel_of([(0, 12000)], data).runs
    assert np.abs(held(run) - DATA).max() < 250


def test_a_step_starts_a_new_run():
    data = DATA.copy()
    data[4000:] += 3000
    assert extents(channel_of([(0, 12000)], data)) == [(0, 40), (40, 120)]


@pytest.mark.parametrize("scale", [1.0, 1e-12])
def test_a_sharp_real_onset_is_left_alone(scale):
    data = add_arrival(DATA.copy(), 40, 1e5, band_hz=(3, 40)) * scale
    (run,) = channel_of([(0, 12000)], data).runs
    assert np.array_equal(held(run), data.astype(np.float32))


def test_a_dead_channel_holds_nothing():
    assert channel_of(seconds(*range(120)), np.zeros(12000)).runs == []


@given(st.lists(st.integers(1, 11999), max_size=300, unique=True), st.integers(0, 5))
def test_faults_are_found_wherever_packets_end(cuts, seed):
    random = np.random.default_rng(seed)
    data = DATA.copy()
    for place in range(500, 11000, 1500):
        data[place : place + random.choice([1, 3, 20, 70, 150, 900])] = random.choice([0, math.nan, 5000, 90000])
    edges = [0, *sorted(cuts), 12000]
    whole, cut = channel_of([(0, 12000)], data), channel_of(itertools.pairwise(edges), data)
    assert extents(cut) == extents(whole)
    for one, other in zip(whole.runs, cut.runs, strict=True):
        assert np.array_equal(held(one), held(other))


def test_memory_does_not_grow():
    channel = Channel("XX.A..HHZ", POLICY)
    for number in range(200):
        channel.release_old_samples()
        channel.put(T0 + 120 * number, 100.0, DATA)
    (run,) = channel.runs
    assert 300 * 100 <= run.end - run.base <= len(run.data) < 600 * 100
