from dataclasses import replace

import pytest

from sonoquake.engine.engine import Engine
from sonoquake.service.resume import Position, Resumption
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Change, Event, Pick
from sonoquake_schemas.settings import Settings


def event(name, time):
    return Event(name, time, tuple(Pick(f"{name}{n}", f"XX.S{n}..HHZ", "P", time + n) for n in range(3)))


@pytest.fixture
def sift(tmp_path):
    with Store(tmp_path) as store:
        store.commit([Change("add", event("stored", 990), 995)])
        resumption = Resumption(Position(clock=1000, since=400), store, Engine(Settings()))
        yield lambda *changes: [(c.action, c.item.id, c.into) for c in resumption.sift(list(changes))]


@pytest.mark.parametrize(("end", "into"), [("retract", ""), ("merge", "stored")])
def test_an_event_that_comes_and_goes_within_one_round_keeps_every_step(sift, end, into):
    steps = [("add", ""), ("revise", ""), (end, into)]
    changes = [Change(action, event("new", 1100), 1110 + n, target) for n, (action, target) in enumerate(steps)]
    assert sift(*changes) == [(action, "new", target) for action, target in steps]


def test_a_stored_event_that_is_found_again_a_little_otherwise_keeps_its_id(sift):
    again = event("again", 990.2)
    assert sift(Change("add", again, 999), Change("revise", replace(again, region="x"), 1010)) == [
        ("revise", "stored", "")
    ]
