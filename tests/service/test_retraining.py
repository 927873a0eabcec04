import threading
import time
from dataclasses import replace

import pytest

from sonoquake.learning.improvement import improve
from sonoquake.learning.model import Model
from sonoquake.learning.training import train
from sonoquake.service import live, retraining
from sonoquake.service.cutting import Cutter
from sonoquake.service.lessons import Lessons
from sonoquake.service.setup import keep_settings
from sonoquake.service.shelf import Shelf
from sonoquake_adapters.files import Archive
from sonoquake_adapters.ports import Host, Setup
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Event, Pick, Review, Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet
from tests.support.classes import LIGHT, event, events, table
from tests.support.live import ListFeed

BASE = events(["sharp", "slow"], 3)
TRUCKS = events(["truck"], 6, first=100)


@pytest.fixture(scope="module")
def old():
    return train(BASE, parameters=LIGHT)


@pytest.fixture
def site(tmp_path, old):
    """A state folder with six automatic events of a class that the model lacks."""
    replace(old, card=old.card | {"labels": str(table(tmp_path / "base", BASE))}).save(tmp_path / "old.sqm")
    table(tmp_path / "data", TRUCKS)
    settings = Settings(model=str(tmp_path / "old.sqm"), learning={"retrain_after": 6})
    verdict = Verdict("slow", 0.9, {"slow": 0.9, "sharp": 0.1}, old.id)
    with Store(tmp_path / "state") as store:
        keep_settings(store, settings)
        store.put("source", [str(tmp_path / "data" / "waveforms")])
        for one in TRUCKS:
            picks = (Pick(f"p{one.event_id}", one.window.seed_id, "P", one.onset),)
            store.commit([Change("add", Event(one.event_id, one.onset, picks, verdict=verdict, scope="station"), 0)])
        yield store, settings, Archive(tmp_path / "data" / "waveforms")


def relabel(store, examples):
    for one in examples:
        store.add_review(Review(one.event_id, "relabel", "duty", 1.0, one.label))


def settle(retrainer):
    """Polls as the live loop does, until the work is done; the models that it gave."""
    given = [retrainer.poll()]
    while retrainer.busy:
        time.sleep(0.02)
    return [model for model in [*given, retrainer.poll()] if model]


def test_only_what_people_decided_becomes_an_example(site):
    store, _, archive = site
    lessons = Lessons(store, Cutter(archive))
    assert lessons.collect() == {}
    store.add_review(Review("e100", "confirm", "duty", 1.0))
    store.add_review(Review("e101", "relabel", "duty", 1.0, "truck"))
    store.add_review(Review("e102", "reject", "duty", 1.0))
    store.add_review(Review("e103", "relocate", "duty", 1.0, event=store.event("e103")))
    store.add_review(Review("e104", "relabel", "duty", 1.0, "unknown"))
    assert lessons.collect() == {"e100": "slow", "e101": "truck", "e102": "noise"}
    store.undo("e100")
    store.add_review(Review("e101", "relabel", "duty", 2.0, "lorry"))
    assert Lessons(store).collect() == {"e101": "lorry", "e102": "noise"}
    moved = store.event("e101")
    moved = replace(moved, picks=(replace(moved.picks[0], time=moved.time + 1),))
    store.add_review(Review("e101", "relocate", "duty", 3.0, event=moved))
    lessons.collect()
    assert [(one.label, one.onset) for one in store.examples("e101")] == [("lorry", moved.time + 1)]


def test_a_live_run_learns_a_new_class_keeps_it_and_can_go_back(site, old, cli):
    store, settings, archive = site
    retrainer = retraining.Retrainer(Setup(settings), store, archive)
    relabel(store, TRUCKS[:5])
    assert settle(retrainer) == []
    relabel(store, TRUCKS[5:])
    (new,) = settle(retrainer)
    (later,) = event("truck", 200)
    assert new.classify(later.window, later.onset).label == "truck"
    assert sorted(new.card["reviewed"]) == ["e100", "e101", "e102", "e103"]
    assert retraining.Retrainer(Setup(settings), store, archive).model.id == new.id
    assert new.id in cli("model", "show", store.path.parent).out

    assert cli("model", "restore", store.path.parent).status == 0
    assert [model.id for model in settle(retrainer)] == [old.id]
    assert settle(retraining.Retrainer(Setup(settings), store, archive)) == []
    assert "nothing to restore" in cli("model", "restore", store.path.parent).err
    retrainer.close()


def test_the_running_engine_takes_the_new_model_without_a_restart(site, old, tmp_path, monkeypatch):
    store, settings, archive = site
    monkeypatch.setattr(live, "_CHORES_EVERY_S", 0.0)
    relabel(store, TRUCKS)
    (later,) = event("truck", 200, amplitude=300.0)
    stop, deadline = threading.Event(), time.monotonic() + 300

    class Late(ListFeed):
        """Silent until the retraining is done, and for one round more."""

        rounds = 0

        def poll(self, timeout_s):
            self.rounds += retraining.last_outcome(store) is not None or time.monotonic() > deadline
            return super().poll(timeout_s) if self.rounds > 2 else []

    feed = Late([Packet(later.window.seed_id, later.window.start, 50.0, later.window.samples[0])])
    running = settings.model_copy(update={"state_dir": str(tmp_path / "state")})
    live.run_live(Setup(running), Host(feed, archive), stop)
    used = {seen.verdict.model_id for seen in store.station_events()}
    assert used == {Model.load(retraining.last_outcome(store).path).id} != {old.id}


def test_a_folder_is_retrained_on_request(site, cli, tmp_path):
    store, *_ = site
    assert "no event has a reviewed class" in cli("model", "retrain", tmp_path / "state").err
    relabel(store, TRUCKS[:3])
    outcome = retraining.retrain(tmp_path / "state")
    assert outcome.swapped and "truck" in Model.load(outcome.path).classes
    (tmp_path / "base" / "labels.csv").unlink()
    with pytest.raises(InputError, match=r"learning\.labels"):
        retraining.retrain(tmp_path / "state")
    assert str(retraining.model_in_force(tmp_path / "state")) == outcome.path


def test_a_source_that_is_away_loses_no_review(site, caplog):
    store, _, archive = site

    class Away:
        def fetch(self, patterns, start, end):
            raise ConnectionError("the server is away")

    relabel(store, TRUCKS[:1])
    assert Lessons(store, Cutter(Away())).collect() == {} and "the server is away" in caplog.text
    assert Lessons(store, Cutter(Away()), Cutter(archive)).collect() == {"e100": "truck"}


def test_a_damaged_retrained_model_or_a_new_setting_gives_way(site, old, tmp_path):
    store, settings, _ = site
    shelf, other = Shelf(store, settings), train(BASE[:4], parameters=LIGHT)
    shelf.add(train(BASE[2:], parameters=LIGHT))
    other.save(tmp_path / "other.sqm")
    assert Shelf(store, Settings(model=str(tmp_path / "other.sqm"))).current().id == other.id
    shelf.path().write_bytes(b"PK")
    assert shelf.current().id == old.id


def test_a_worse_model_is_refused(old):
    """The earlier reviews have their classes exchanged, and the recent ones are right."""
    wrong = [
        replace(one, label="slow" if one.label == "sharp" else "sharp") for one in events(["sharp", "slow"], 8, 100)
    ]
    trial = improve(old, BASE, wrong + events(["sharp", "slow"], 4, first=200))
    assert trial.model is None and "is worse" in trial.text


def test_no_class_is_lost_and_no_model_goes_untested(old):
    assert "no example of 'sharp'" in improve(old, [], TRUCKS).text
    assert "too few events" in improve(old, BASE, TRUCKS[:1]).text
    assert "two classes" in improve(None, [], TRUCKS).text
