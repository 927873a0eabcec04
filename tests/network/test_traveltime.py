import math

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from sonoquake.network.geodesy import azimuth_deg, frame_at, moved, offset_km
from sonoquake.network.traveltime import TravelTimes, first_arrival, rough_slowness
from sonoquake_schemas.stations import Layer

IASP91 = (Layer(0, 5.8, 3.36), Layer(20, 6.5, 3.75), Layer(35, 8.04, 4.47), Layer(77.5, 8.045, 4.485))


@pytest.mark.parametrize("depth_km", [0.5, 10, 28, 60])
def test_times_agree_with_taup(depth_km):
    from obspy.taup import TauPyModel

    oracle, ours = TauPyModel("iasp91"), TravelTimes(IASP91)
    for distance_km in (5, 60, 150, 350):
        arrivals = oracle.get_travel_times(depth_km, distance_km / 111.195, ["p", "P", "Pn", "s", "S", "Sn"])
        for phase, letter in enumerate("PS"):
            expected = min(arrival.time for arrival in arrivals if arrival.name[0].upper() == letter)
            assert ours.time(phase, distance_km, depth_km) == pytest.approx(expected, abs=0.01, rel=0.002)


def test_a_source_above_sea_level_and_above_its_sensor_has_a_straight_ray():
    assert TravelTimes([Layer(0, 3.0, 1.7)]).time(0, 4.0, -3.5, -0.5) == pytest.approx(5 / 3, rel=2e-3)


@pytest.mark.parametrize(("distance_km", "depth_km"), [(3, 8), (40, 12), (200, 5), (200, 25), (30, -1.5), (80, 90)])
def test_derivatives_are_those_of_the_times(distance_km, depth_km):
    travel = TravelTimes(IASP91)
    time, outward, downward = first_arrival(travel.layers, 0, float(distance_km), float(depth_km), -0.4)
    assert outward == pytest.approx((travel.time(0, distance_km + 0.01, depth_km, -0.4) - time) / 0.01, abs=2e-3)
    assert downward == pytest.approx((travel.time(0, distance_km, depth_km + 0.01, -0.4) - time) / 0.01, abs=4e-3)


def test_a_slow_layer_gives_no_head_wave_and_times_grow_with_distance():
    travel = TravelTimes([Layer(0, 6.0, 3.5), Layer(5, 4.0, 2.3), Layer(10, 6.5, 3.8)])
    for depth_km in (0, 5, 7, 10, 12):
        times = [travel.time(0, km, depth_km) for km in range(0, 300, 3)]
        assert np.all(np.diff(times) > 0) and np.all(np.diff(times) <= 3 / 4.0)


def test_the_table_is_close_to_the_exact_times():
    travel = TravelTimes(IASP91)
    for distance_km, depth_km in np.random.default_rng(0).uniform((0, 0), (300, 80), (50, 2)):
        rough = rough_slowness(travel.table, distance_km, depth_km)[1] * math.hypot(distance_km, depth_km)
        assert rough == pytest.approx(travel.time(1, distance_km, depth_km), rel=0.01)


@pytest.mark.parametrize("start", [(0.0, 179.9), (-43.0, -179.95), (89.9, 10.0), (46.0, 8.0)])
def test_offsets_agree_with_the_ellipsoid_across_the_date_line_and_the_pole(start):
    end = moved(frame_at(*start), 90.0, 120.0)
    metres, azimuth, _ = gps2dist_azimuth(*start, *end)
    east, north, distance_km = offset_km(frame_at(*start), *frame_at(*end)[0])
    assert (distance_km, azimuth_deg(east, north)) == pytest.approx((metres / 1000, azimuth), abs=0.02)
    assert (east, north) == pytest.approx((90, 120), abs=0.05)
