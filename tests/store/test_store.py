import shutil
import sqlite3
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sonoquake_adapters.store import FILE_NAME, Store, StoreError, migrations
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Notice, Review, StationEvent
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Example, Place, Window
from tests.support.results import T0, event, pick, verdict

VERSION_1 = Path(__file__).with_name("version-1.sqlite")


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        opened.register(["host"])
        yield opened


def history():
    return [
        Change("add", pick(), T0 + 2),
        Change("add", event(), T0 + 8),
        Change("add", event("e2", T0 + 1), T0 + 9),
        Change("add", StationEvent(pick().id, pick().seed_id, pick().time, 9, 80, 5, 7, verdict=verdict()), T0 + 31),
        Change("revise", replace(pick(), verdict=verdict()), T0 + 31),
        Change("revise", event(latitude=35.8, probability=0.7), T0 + 40),
        Change("merge", event("e2", T0 + 1), T0 + 41, into="e1"),
        Change("add", Notice("n1", T0, "tremor", "Tremor began.", "XX.S0", data={"rsam": [1.5]}), T0 + 60),
    ]


def example():
    window = Window(("XX.S0..HHZ",), T0, 100.0, np.arange(50, dtype=np.float32)[None], ((T0, T0 + 0.1),))
    return Example("e1", "blast", window, T0 + 0.2, Place(35.7, -117.5, 8.0), 1.5)


def sent(store):
    return [(change.action, change.item.id) for _, change in store.pending("host")]


def test_keeps_the_last_state_and_every_origin_and_verdict(store):
    assert store.commit(history(), {"since": T0}) == history()
    assert store.events() == list(store.iter_events()) == [event(latitude=35.8, probability=0.7)]
    assert store.picks(T0, T0 + 2) == [history()[4].item] and store.picks(T0 + 2) == []
    assert store.station_events() == [history()[3].item]
    assert store.notices("tremor") == [history()[7].item] and store.notices("alert") == []
    assert [origin.latitude for origin in store.origins("e1")] == [35.7, 35.8]
    assert [v.probability for v in store.verdicts("e1")] == [0.9, 0.7]
    assert (store.merged_into("e2"), store.position()) == ("e1", {"since": T0})


@pytest.mark.parametrize("stop", range(1, 9))
def test_a_replay_after_a_stop_sends_nothing_twice(store, stop):
    store.commit(history()[:stop])
    store.commit(history())
    assert [change for _, change in store.pending("host")] == history()


def test_an_event_may_return_to_an_earlier_state(store):
    store.commit([Change("add", event(), 1), Change("revise", event(latitude=36), 2), Change("revise", event(), 3)])
    assert store.events() == [event()]


def test_each_sink_has_its_own_queue(store):
    store.commit(history()[:2])
    store.register(["host", "late"])
    store.commit(history()[2:3])
    store.acknowledge("host", store.pending("host", 1)[0][0])
    assert (store.backlog("host"), store.backlog("late")) == (2, 1)
    store.acknowledge("host", store.pending("host")[-1][0])
    assert [change for _, change in store.pending("late")] == history()[2:3] and not sent(store)


def test_filters_orders_and_pages(store):
    labels = ["earthquake", "'; DROP TABLE events; --", "unknown"]
    many = [event(f"e{n:04}", T0 + n // 2, labels[n % 3], 1 - n / 2000, 0, np.float32(n / 256)) for n in range(1100)]
    store.commit(Change("add", item, T0) for item in many)
    assert [item.id for item in store.iter_events()] == [item.id for item in many]
    assert [item.id for item in store.events(order="-time", limit=2, offset=1)] == ["e1098", "e1097"]
    assert store.summaries(order="doubt", limit=1)[0].id == "e1097"
    assert store.count(T0, T0 + 3, {"labels": [labels[1]]}) == 2
    assert store.count(filters={"min_magnitude": 4.0}) == 76
    assert store.counts(filters={"text": "UNKN"}) == [(T0 // 86400 * 86400, "unknown", 366)]
    revision = store.revision()
    store.commit([Change("retract", many[5], T0 + 1)])
    (changed,) = store.summaries(filters={"changed_after": revision, "statuses": None})
    assert (changed.id, changed.status) == ("e0005", "retracted")


def test_reprocessing_never_overwrites_a_review_and_undo_steps_back(store):
    store.commit([Change("add", event(), T0)])
    store.add_review(Review("e1", "relabel", "duty", 1.0, "shot"), Settings(class_types={"shot": "quarry blast"}))
    store.add_review(Review("e1", "relocate", "duty", 2.0, event=event(latitude=35.1)))
    assert store.commit([Change("revise", event(latitude=36.0), T0 + 9)]) == []
    (now,) = store.events()
    assert (now.verdict.label, now.event_type, now.origin.latitude, now.reviewed) == (
        "shot",
        "quarry blast",
        35.1,
        True,
    )
    store.add_review(Review("e1", "reject", "duty", 3.0))
    assert store.events() == [] and store.summary("e1").status == "rejected"
    assert store.undo("e1") == now
    assert store.undo("e1").origin.latitude == 35.7
    assert store.undo("e1") == event(latitude=36.0)
    assert [action for action, _ in sent(store)] == ["add", "revise", "revise", "retract", *["revise"] * 3]
    assert len(store.reviews("e1")) == store.review_count() == 6 and store.reviews(standing=True) == []


def test_a_hosts_review_counts_once_and_is_not_sent_back(store):
    store.commit([Change("add", replace(event(), host_id="gfz1"), T0)])
    for _ in range(2):
        store.add_review(Review("gfz1", "relabel", "duty", 1.0, "explosion", source="host"))
    assert store.event("e1").event_type == "explosion" and len(store.reviews()) == 1 and len(sent(store)) == 1
    with pytest.raises(InputError, match="holds no event"):
        store.add_review(Review("other", "confirm", "duty", 1.0))


def test_a_new_scan_forgets_all_but_reviewed_events(store):
    store.commit([*history(), Change("add", event("e3"), T0)], 5)
    store.add_review(Review("e3", "confirm", "duty", 1.0))
    store.forget_automatic()
    assert ([item.id for item in store.events()], store.picks(), store.position()) == (["e3"], [], None)


def test_a_full_disk_loses_nothing_and_the_commit_can_be_repeated(store):
    store.commit(history()[:1], "before")
    many = [Change("add", event(f"e{n}"), T0) for n in range(200)]
    store._rows("PRAGMA max_page_count = 1")
    with pytest.raises(StoreError, match=r"sonoquake\.sqlite cannot be written: the disk is full"):
        store.commit(many, "after")
    assert (store.count(), store.position(), store.backlog("host")) == (0, "before", 1)
    store._rows("PRAGMA max_page_count = 100000")
    assert len(store.commit(many, "after")) == 200


def test_a_second_run_is_refused_while_another_process_may_review(tmp_path):
    review = (
        "import sys; from sonoquake_adapters.store import Store; from sonoquake_schemas.records import Review;"
        "Store(sys.argv[1]).add_review(Review('e1', 'reject', 'duty', 1.0)); Store(sys.argv[1], exclusive=True)"
    )
    with Store(tmp_path, exclusive=True) as store:
        store.register(["host"])
        store.commit([Change("add", event(), T0)])
        other = subprocess.run([sys.executable, "-c", review, tmp_path], capture_output=True, text=True)
        assert "is in use by another sonoquake (process" in other.stderr
        assert sent(store) == [("add", "e1"), ("retract", "e1")]
    Store(tmp_path, exclusive=True).close()


def test_a_read_only_folder_can_be_read_but_not_written(tmp_path, monkeypatch):
    shutil.copy(VERSION_1, tmp_path / FILE_NAME)
    monkeypatch.setattr("os.access", lambda *_: False)
    with Store(tmp_path) as store:
        assert store.count() == 1
        with pytest.raises(StoreError, match="read-only"):
            store.put("key", 1)


def test_other_files_are_refused_and_left_alone(tmp_path):
    (tmp_path / "text.sqlite").write_text("event_id,time\n" * 20)
    sqlite3.connect(tmp_path / "other.sqlite").executescript("CREATE TABLE t (x)").connection.close()
    shutil.copy(VERSION_1, tmp_path / "newer.sqlite")
    sqlite3.connect(tmp_path / "newer.sqlite").executescript("PRAGMA user_version = 999").connection.close()
    (tmp_path / "cut.sqlite").write_bytes(VERSION_1.read_bytes()[:5000])
    for name, cause in {
        "text": "not a sono",
        "other": "not a sono",
        "newer": "needs a newer",
        "cut": "damaged",
    }.items():
        path = tmp_path / f"{name}.sqlite"
        before = path.read_bytes()
        with pytest.raises(InputError, match=f"{name}.sqlite .*{cause}"):
            Store(path)
        assert path.read_bytes() == before
    with pytest.raises(InputError, match="does not exist"):
        Store(tmp_path / "absent", create=False)


def test_a_database_of_version_1_opens(tmp_path):
    with Store(shutil.copy(VERSION_1, tmp_path / FILE_NAME)) as store:
        (stored,) = store.events()
        assert (stored.verdict.label, stored.origin.latitude, stored.reviewed) == ("blast", 35.8, True)
        assert store.automatic_event("e1") == event(latitude=35.8, probability=0.7)
        assert [change for _, change in store.pending("host")][:8] == history()
        assert (store.position(), len(store.picks()), len(store.notices())) == ({"since": T0}, 1, 1)
        (kept,) = store.examples()
        assert np.array_equal(kept.window.samples, example().window.samples)
        assert (kept.place, kept.window.bridged) == (example().place, example().window.bridged)


def test_a_migration_is_one_more_text_and_applies_whole_or_not_at_all(tmp_path, monkeypatch):
    path, released = shutil.copy(VERSION_1, tmp_path / FILE_NAME), migrations.MIGRATIONS
    step = "ALTER TABLE sinks ADD note TEXT DEFAULT 'a;b';"
    monkeypatch.setattr("sonoquake_adapters.store.database.MIGRATIONS", [*released, step + "NOT SQL"])
    with pytest.raises(sqlite3.OperationalError):
        Store(path)
    monkeypatch.setattr("sonoquake_adapters.store.database.MIGRATIONS", [*released, step])
    with Store(path) as store:
        assert store._one("SELECT note FROM sinks") == "a;b" and store.count() == 1
