import math
from dataclasses import replace

import numpy as np
import pytest

from sonoquake.network.relocate import relocate
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer
from tests.support.catalogue import RING_KM, T0, World, pick


def origin_of(world, picks, settings=None):
    (event,) = world.results(picks, settings).events
    return event.origin


@pytest.mark.parametrize("centre", [(46.0, 8.0), (-17.0, 179.98), (52.0, -180.0), (-89.95, 0.0)])
def test_exact_picks_give_the_source_anywhere(centre):
    world = World(centre=centre)
    origin = origin_of(world, world.quake(0, 3, -4, 9))
    assert world.error_km(origin, 3, -4) < 0.05 and abs(origin.longitude) <= 180
    assert (origin.depth_km, origin.time - T0) == pytest.approx((9, 0), abs=0.15)
    assert origin.rms_s < 0.02 and origin.gap_deg < 100


def test_p_times_alone_locate():
    world = World()
    assert world.error_km(origin_of(world, world.quake(0, 3, -4, 9, "P")), 3, -4) < 0.3


def test_a_source_inside_a_volcano_lies_above_sea_level():
    offsets = [(east / 6, north / 6) for east, north in RING_KM]
    heights = [4200 - 500 * math.hypot(*offset) for offset in offsets]
    world = World(offsets, layers=(Layer(0, 3.2, 1.8),), elevations_m=heights)
    origin = origin_of(world, world.quake(0, 0.4, 0.2, -2.8))
    assert world.error_km(origin, 0.4, 0.2) < 0.1 and origin.depth_km == pytest.approx(-2.8, abs=0.15)


def test_a_deep_source_under_a_wide_network_is_found():
    world = World([(6 * east, 6 * north) for east, north in RING_KM])
    assert origin_of(world, world.quake(0, 20, -10, 120, reach_km=250)).depth_km == pytest.approx(120, abs=5)


def test_a_wrong_pick_hardly_moves_the_origin():
    world = World()
    picks = world.quake(0, 3, -4, 9)
    picks[2] = pick(picks[2].seed_id, "P", picks[2].time + 2.0)
    event = relocate(Event("e", T0, tuple(picks)), Settings(), world.stations, world.layers)
    arrival = next(one for one in event.origin.arrivals if one.pick_id == picks[2].id)
    assert world.error_km(event.origin, 3, -4) < 0.3
    assert arrival.residual_s == pytest.approx(2.0, abs=0.1) and arrival.weight < 0.1


def test_station_corrections_are_added_to_predicted_times():
    world, delays = World(), {"P": 0.3, "S": 0.6}
    picks = world.quake(0, 3, -4, 9)
    picks[2:4] = [pick(one.seed_id, one.phase, one.time + delays[one.phase]) for one in picks[2:4]]
    settings = Settings(stations={"XX.S0001": {"p_correction_s": 0.3, "s_correction_s": 0.6}})
    assert origin_of(world, picks, settings).rms_s < 0.02 < origin_of(world, picks).rms_s


def test_the_ellipse_holds_the_truth_about_as_often_as_it_says():
    world, inside = World(), []
    for seed in range(60):
        picks = world.quake(0, 3, -4, 9, scatter_s=0.2, seed=seed)
        origin = relocate(Event("e", T0, tuple(picks)), Settings(), world.stations, world.layers).origin
        assert origin.minor_km <= origin.major_km
        inside.append(
            (world.error_km(origin, 3, -4) / origin.major_km, abs(origin.depth_km - 9) / origin.depth_error_km)
        )
    assert np.all((np.median(inside, axis=0) > 0.3) & (np.median(inside, axis=0) < 1.4))


def test_the_ellipse_lies_across_a_line_of_stations():
    world = World([(-20, 1), (-10, -1), (0, 1.5), (10, -1), (20, 1)])
    origin = origin_of(world, world.quake(0, 2, 3, 8))
    assert min(origin.major_azimuth_deg, 180 - origin.major_azimuth_deg) < 15 and origin.major_km > 2 * origin.minor_km


def test_relocation_follows_a_moved_pick_with_a_new_origin():
    world = World(RING_KM[:4])
    (event,) = world.results(world.quake(0, 3, -4, 9)).events
    moved = (replace(event.picks[0], time=event.picks[0].time - 0.2, manual=True), *event.picks[1:])
    after = relocate(replace(event, picks=moved), Settings(), world.stations, world.layers)
    assert after.id == event.id and after.origin.id != event.origin.id and after.origin.manual
    assert 0.01 < world.error_km(after.origin, 3, -4) < 2 and after.time == after.origin.time


def test_relocation_refuses_too_few_picks():
    world = World()
    with pytest.raises(InputError, match="4 picks on 3 stations"):
        relocate(Event("e", T0, tuple(world.quake(0, 3, -4, 9)[:4])), Settings(), world.stations, world.layers)
