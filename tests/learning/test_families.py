import pytest

from sonoquake.learning.families import FamilyWatcher
from sonoquake.learning.training import train
from sonoquake_schemas.records import Change, StationEvent
from sonoquake_schemas.settings import Settings
from tests.support.classes import LIGHT, events
from tests.support.sonograms import ONSET, record


@pytest.fixture(scope="module")
def verdicts():
    """A model that knows only `sharp`, on events of every kind."""
    model = train(events(["sharp"], 6), parameters=LIGHT)
    kinds = ("sharp", "slow", "truck", None)
    return {kind: [model.classify(record(kind, 900 + n), ONSET) for n in range(10)] for kind in kinds}


def notices(verdicts, step_s=600.0, stations="A", **learning):
    watcher, changes = FamilyWatcher(Settings(learning=learning)), []
    for n, verdict in enumerate(verdicts):
        seen = [
            StationEvent(f"{s}{n}", f"XX.{s}..HHZ", n * step_s, 12.0, 1.0, 1.5, 9.0, verdict=verdict) for s in stations
        ]
        changes += watcher.step(n * step_s + 60, None, [Change("add", one, one.time) for one in seen])
    return changes


def test_a_growing_family_raises_one_notice_and_revises_it(verdicts):
    first, second = notices(verdicts["slow"], stations="ABC")
    assert (first.action, second.action, first.item.kind) == ("add", "revise", "new-family")
    assert first.item.id == second.item.id
    assert first.item.data["picks"] == ["A0", "A1", "A2", "A3", "A4"] and second.item.data["count"] == 10
    assert "XX.A..HHZ: 5 events" in first.item.text


def test_two_kinds_are_two_families(verdicts):
    mixed = [verdict for pair in zip(verdicts["slow"], verdicts["truck"], strict=True) for verdict in pair]
    assert notices(mixed[:8]) == []
    assert len({change.item.id for change in notices(mixed)}) == 2


def test_known_events_noise_and_rare_events_raise_none(verdicts):
    assert notices(verdicts["sharp"] + verdicts[None]) == []
    assert notices(verdicts["slow"], step_s=8 * 3600) == []
    assert notices(verdicts["slow"], family_size=0) == []
    assert notices(verdicts["slow"], step_s=8 * 3600, family_hours=48)
