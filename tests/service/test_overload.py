import pytest

from sonoquake.engine import classing
from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import Results, process
from sonoquake.service.overload import Overload
from sonoquake_schemas.settings import Settings
from tests.support.models import two_class_model
from tests.support.synthetic import LAYERS, T0, chopped, recording, stations

PACKETS = recording(260, [(30, 2, 1, 6), (60, -5, 4, 9)])


def run(cost_s):
    """`cost_s` gives the wall time that the work on each second of data takes."""
    engine, wall, changes, held = Engine(Settings(), stations(), LAYERS, two_class_model()), [0.0], [], 0
    overload, pieces = Overload(engine, lambda: wall[0]), chopped(PACKETS)
    for second in range(260):
        changes += engine.feed(pieces[15 * second : 15 * second + 15])
        wall[0] = max(wall[0] + cost_s(second), min(second + 1, wall[0] + 1)) if cost_s(second) else wall[0] + 0.05
        changes += overload.step(cost_s(second) or 0.05)
        if held < engine.stage.classing.waiting:
            held = engine.stage.classing.waiting
            assert engine.settled < engine.stage.classing.oldest_waiting()
    assert engine.stage.classing.waiting == 0
    return Results.of(changes + engine.finish()), held


def busy_for_a_while(second):
    return 1.5 if second < 150 else 0.2


def test_classes_wait_under_overload_and_then_arrive():
    results, held = run(busy_for_a_while)
    calm = process(PACKETS, Settings(), stations(), LAYERS, two_class_model())
    assert held >= 10
    assert [notice.level for notice in results.notices] == ["warning", "clear"]
    assert results.station_events == calm.station_events
    assert [event.verdict.label for event in results.events] == [event.verdict.label for event in calm.events]


@pytest.mark.parametrize("cost_s", [0.2, 0], ids=["room to spare", "a fast replay"])
def test_keeping_up_is_no_overload(cost_s):
    results, held = run(lambda second: cost_s)
    assert (held, results.notices) == (0, [])


def test_what_finds_no_room_to_wait_is_counted(monkeypatch):
    monkeypatch.setattr(classing, "MAX_WAITING_BYTES", 0)
    results, _ = run(busy_for_a_while)
    bare = [seen for seen in results.station_events if seen.verdict is None and seen.time < T0 + 100]
    assert (
        sum(int(notice.text.split()[0]) for notice in results.notices if notice.kind == "unclassed") == len(bare) >= 10
    )


def test_one_long_stall_is_no_overload():
    results, held = run(lambda second: 40 if second == 50 else 0.2)
    assert (held, results.notices) == (0, [])
