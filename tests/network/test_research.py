import numpy as np
import pytest

from sonoquake_schemas.records import Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Window
from tests.support.catalogue import RING_KM, Deaf, World, drive, pick


class Obliging(Deaf):
    def search(self, window, phase, time, tolerance_s):
        super().search(window, phase, time, tolerance_s)
        return pick(window.seed_id, phase, time + 0.02, method="obliging")


def run(settings):
    world, picker = World(RING_KM[:7]), Obliging(settings)
    truth = world.quake(0, 3, -4, 9)
    world.dead = (world.names[5],)
    world.window = lambda seed_id, start, end, around=None: Window((seed_id,), start, 1.0, np.ones((1, 9), np.float32))
    return truth, picker.asked, drive(world.network(settings, picker), truth[:10])


def test_silent_stations_that_have_data_are_searched_at_the_predicted_times():
    truth, asked, changes = run(Settings())
    assert asked == [(one.seed_id, one.phase, pytest.approx(one.time, abs=0.05)) for one in truth[12:]]
    added = [change.item for change in changes if isinstance(change.item, Pick)]
    assert [one.method for one in added] == ["obliging-search"] * 2
    assert {one.id for one in added} <= {arrival.pick_id for arrival in changes[-1].item.origin.arrivals}


def test_the_search_can_be_turned_off():
    assert run(Settings(network={"search_again": False}))[1] == []
