"""Results depend on the samples alone: not on packets, their order, or where the run began."""

from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import Results, process
from sonoquake_adapters.packets import cut, part
from sonoquake_schemas.settings import Settings
from tests.support.synthetic import LAYERS, T0, chopped, recording, stations

QUAKES = [(30, 2, 1, 6), (70, -5, 4, 9), (76, 6, -7, 4)]
LATENESS_S = Settings().max_lateness_s


@cache
def recorded():
    whole = recording(150, QUAKES)
    return [packet for packet in whole if packet.seed_id not in ("XX.S3..HHN", "XX.S3..HHE", "XX.S4..HHE")]


@cache
def in_one_piece():
    results = process(recorded(), Settings(), stations(), LAYERS)
    assert [round(event.time - T0) for event in results.events if event.origin] == [30, 70, 76]
    return results


def shuffled(packets, random, longest):
    """Packets of random sizes, in a random order in which no channel lags by more than is allowed."""
    reached = dict.fromkeys(range(len(packets)), 0)
    lead = int(LATENESS_S * 100)
    while reached:
        slowest = min(reached.values())
        number = random.choice([n for n, first in reached.items() if first < slowest + lead])
        first = reached[number]
        last = min(first + int(random.integers(1, longest + 1)), slowest + lead)
        yield part(packets[number], first, last)
        reached[number] = last
        if last >= len(packets[number].samples):
            del reached[number]


def run(pieces, batch=1, config=None):
    engine, pieces = Engine(config or Settings(), stations(), LAYERS), list(pieces)
    changes = [change for n in range(0, len(pieces), batch) for change in engine.feed(pieces[n : n + batch])]
    return changes + engine.finish()


@settings(max_examples=12, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([40, 300, 1500]), st.sampled_from([1, 7, 200]))
def test_any_packets_in_any_order_give_the_same_picks_and_events(seed, longest, batch):
    assert Results.of(run(shuffled(recorded(), np.random.default_rng(seed), longest), batch)) == in_one_piece()


@pytest.mark.parametrize("detector", ["stalta", "three-component"])
def test_every_step_of_an_event_is_the_same_too(detector):
    packets = recorded()

    def steps(pieces):
        changes = run(pieces, config=Settings(detector=detector))
        return [change for change in changes if hasattr(change.item, "origin")]

    one, other = steps(chopped(packets, 3)), steps(shuffled(packets, np.random.default_rng(1), 900))
    assert one == other != []


def test_gaps_give_the_same_results_in_any_order():
    packets = recorded()
    holed = cut(packets[:4], T0, T0 + 50) + cut(packets[:4], T0 + 53, T0 + 150) + packets[4:]
    assert Results.of(run(chopped(holed, 1))) == process(holed, Settings(), stations(), LAYERS)


def test_a_run_that_began_later_agrees_after_its_memory():
    memory_s = Engine(Settings()).memory_s
    whole = recording(memory_s + 200, [(20, 2, 1, 6), (memory_s + 110, -5, 4, 9)])
    later = cut(whole, T0 + 100.37, T0 + 1e4)
    early, late = (process(p, Settings(), stations(), LAYERS).between(T0 + memory_s + 100, 2e9) for p in (whole, later))
    assert len(early.events) == 1
    assert late == early


def test_a_pick_leaves_within_seconds_of_its_onset():
    packets, expected = recorded(), in_one_piece()
    engine, delays = Engine(Settings(), stations(), LAYERS), {}
    for packet in chopped(packets, 1):
        delays |= {
            change.item.id: packet.end - change.item.time
            for change in engine.feed([packet])
            if change.item.id not in delays
        }
    first = [pick for pick in expected.events[0].picks if pick.phase == "P"]
    assert len(first) == 5
    assert all(delays[pick.id] < 4.5 for pick in first)
