import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

from sonoquake.engine.offline import Results
from sonoquake_schemas.records import Event
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Window
from tests.support.catalogue import RING_KM, T0, World, agenda, country, drive, follow, pick


def located(results):
    return [event for event in results.events if event.origin]


def test_a_first_origin_leaves_within_seconds_and_few_follow():
    world = World()
    changes = drive(world.network(), world.quake(0, 3, -4, 9, scatter_s=0.03))
    assert [change.action for change in changes] == ["add"] + ["revise"] * (len(changes) - 1)
    assert changes[0].at - T0 <= 7
    assert len({change.item.id for change in changes}) == 1
    assert len({change.item.origin.id for change in changes}) <= 2
    event = changes[-1].item
    assert len(event.picks) == len(event.origin.arrivals) == 16
    assert (event.duration_s, event.peak_amplitude, event.dominant_hz) == (8.0, 100.0, 6.0)


@pytest.mark.parametrize("apart_s", [0.0, 1.5, 4.0])
def test_overlapping_events_are_separated(apart_s):
    world = World()
    events = located(world.results(world.quake(0, -12, 3, 6) + world.quake(apart_s, 13, -6, 11)))
    west, east = sorted(events, key=lambda event: event.origin.longitude)
    assert world.error_km(west.origin, -12, 3) < 1.5 and world.error_km(east.origin, 13, -6) < 1.5
    assert not {one.id for one in west.picks} & {one.id for one in east.picks}


def test_a_swarm_in_noise_gives_each_event_once():
    world, quakes = World(), [(40 + 17 * n, n % 5 - 2, n % 3, 5 + n % 4) for n in range(20)]
    picks = [one for n, quake in enumerate(quakes) for one in world.quake(*quake, scatter_s=0.05, seed=n)]
    events = located(world.results(picks + world.noise(420, per_hour=60)))
    assert [event.time - T0 for event in events] == pytest.approx([quake[0] for quake in quakes], abs=0.4)


def test_hours_of_noise_make_no_origin_and_hardly_an_event():
    world = World()
    events = world.results(world.noise(4 * 3600)).events
    assert not any(event.origin for event in events) and len(events) <= 3


@pytest.mark.parametrize("late_s", [25, 2400])
def test_late_picks_revise_the_event_under_its_id(late_s):
    world = World()
    picks = world.quake(0, 3, -4, 9)
    late = {one.id: late_s for one in picks if one.seed_id in world.names[:2]}
    changes = drive(world.network(), picks, late)
    assert len({change.item.id for change in changes}) == 1
    assert changes[-1].action == "revise" and len(changes[-1].item.picks) == 16


def test_backfill_from_hours_ago_makes_its_event_among_live_ones():
    world = World()
    old = world.quake(0, 3, -4, 9)
    events = located(world.results(old + world.quake(20000, -5, 5, 7), late={one.id: 20001 for one in old}))
    assert [round(event.time - T0) for event in events] == [0, 20000]


def test_silence_counts_only_where_there_was_data():
    offsets = [(30, 0), (0, 30), (-30, 0), (0, -30), *itertools.product((-12, -4, 4, 12), (-8, 0, 8))]
    working = World(offsets)
    picks = [one for one in working.quake(0, 0, 0, 8, "P") if one.seed_id in working.names[:4]]
    picks = [replace(one, time=one.time + 0.06 * n) for n, one in enumerate(picks)]
    picks += [one for one in working.quake(0, 0, 0, 8, "S") if one.seed_id in working.names[:2]]
    assert located(working.results(picks)) == []
    assert len(located(World(offsets, dead=tuple(working.names[4:])).results(picks))) == 1


def test_a_glitch_on_all_channels_is_no_event():
    world = World()
    assert world.results([pick(name, "P", T0 + 0.004 * (n % 2)) for n, name in enumerate(world.names)]).events == []


def test_picks_of_a_sick_station_are_left_out():
    world = World()
    world.sick = lambda seed_id, time: seed_id == world.names[0]
    (event,) = world.results(world.quake(0, 3, -4, 9)).events
    assert {one.seed_id for one in event.picks} == set(world.names[1:])


def test_two_sensors_at_each_station_make_one_event():
    world = World()
    picks = world.quake(0, 3, -4, 9)
    twins = [pick(one.seed_id.replace("HHZ", "HNZ"), one.phase, one.time + 0.02) for one in picks]
    (event,) = world.results(picks + twins).events
    assert len(event.picks) == 16


def test_an_s_that_was_called_p_is_used_as_s():
    world = World()
    picks = world.quake(0, 3, -4, 9)
    picks[5] = wrong = pick(picks[5].seed_id, "P", picks[5].time)
    (event,) = world.results(picks).events
    assert next(arrival.phase for arrival in event.origin.arrivals if arrival.pick_id == wrong.id) == "S"


@pytest.mark.parametrize(("slowness", "scope"), [(0.06, "teleseismic"), (0.125, "regional")])
def test_a_distant_event_has_a_direction_and_no_origin(slowness, scope):
    world = World([(2 * east, 2 * north) for east, north in RING_KM])
    picks = world.wave(0, 305, slowness) + world.wave(45, 305, 1.75 * slowness)
    changes = drive(world.network(), picks)
    (event,) = Results.of(changes).events
    assert not any(change.item.origin for change in changes)
    assert (event.scope, event.back_azimuth_deg) == (scope, pytest.approx(305, abs=2))
    assert event.slowness_s_km == pytest.approx(slowness, abs=0.005)


def test_a_source_outside_the_network_is_placed_outside():
    world = World()
    (event,) = world.results(world.quake(0, 110, 40, 10, reach_km=200)).events
    assert world.error_km(event.origin, 110, 40) < 10 and event.origin.gap_deg > 300


def test_a_large_event_in_a_large_network_is_one_event():
    world = country(400, spacing_km=40)
    (event,) = world.results(world.quake(0, -100, 50, 12, scatter_s=0.05, reach_km=700)).events
    assert world.error_km(event.origin, -100, 50) < 1


def test_a_teleseism_across_a_large_network_is_one_event():
    world = country(400, spacing_km=40)
    (event,) = world.results(world.wave(0, 20, 0.055)).events
    assert event.scope == "teleseismic" and len(event.picks) == 400


def test_events_and_ids_do_not_depend_on_when_the_run_began():
    world = World()
    picks = [one for n in range(30) for one in world.quake(23 * n, n % 7, n % 4, 6, scatter_s=0.08, seed=n)]
    picks += world.noise(700, per_hour=90)
    cut = T0 + 500
    warm = [one for one in picks if one.time > cut - world.network().memory_s]
    whole, part = ([c for c in drive(world.network(), some) if c.at >= cut] for some in (picks, warm))
    assert len(whole) > 10 and part == whole


def test_memory_stays_flat():
    world, settings = World(), Settings(network={"late_s": 600})
    picks = [one for n in range(80) for one in world.quake(90 * n, 3, -4, 9)] + world.noise(7200)
    network, sizes = world.network(settings), []
    for change in follow(network, agenda(picks)):
        if change.action == "add" and isinstance(change.item, Event) and round(change.item.time - T0) in (2700, 6300):
            sizes.append(len(pickle.dumps(network)))
    assert sizes[1] < 1.1 * sizes[0]


def test_correlation_mends_the_direction_that_rough_picks_give():
    world, random = World([(2 * east, 2 * north) for east, north in RING_KM]), np.random.default_rng(3)
    arrivals = {one.seed_id: one for one in world.wave(0, 305, 0.05)}
    picks = [
        pick(one.seed_id, "P", one.time + 0.012 * x, period_s=0.9)
        for one, (_, x) in zip(arrivals.values(), world.offsets_km, strict=True)
    ]
    picks = [replace(one, time=one.time + 0.15 * random.normal()) for one in picks]

    def window(seed_id, start, end, around=None):
        time = np.arange(start, end, 0.05) - arrivals[seed_id].time
        wave = np.sin(6 * time) * np.exp(-time.clip(0)) * (time > 0) + 0.02 * random.normal(size=len(time))
        return Window((seed_id,), start, 20.0, wave[None].astype(np.float32))

    (rough,) = world.results(picks).events
    world.window = window
    (fine,) = world.results(picks).events
    assert abs(fine.back_azimuth_deg - 305) < 1.5 < 8 < abs(rough.back_azimuth_deg - 305)


def test_a_faint_plane_wave_does_not_hide_a_teleseism_that_follows():
    world = World([(2 * east, 2 * north) for east, north in RING_KM])
    events = world.results(world.wave(0, 300, 0.07)[:4] + world.wave(100, 305, 0.06)).events
    assert (events[-1].scope, len(events[-1].picks)) == ("teleseismic", 8)
