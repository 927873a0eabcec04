"""Classify-only mode, against a host that is a list."""

import threading

import pytest

from sonoquake.learning.model import Model
from sonoquake.service import follower, live, pacing
from sonoquake.service.live import run_live
from sonoquake_adapters.packets import cut, matcher
from sonoquake_adapters.ports import Host, Setup
from sonoquake_schemas.records import Event, Origin, Pick
from sonoquake_schemas.settings import Settings
from tests.support.live import ListFeed, ListSink
from tests.support.models import two_class_model
from tests.support.synthetic import LAYERS, T0, chopped, position, recording, stations

PACKETS = recording(150, [(30, 0, 2, 6)])
PICKS = (Pick("host/1", "XX.S0..HHZ", "P", T0 + 31), Pick("host/2", "XX.S1..HH", "", T0 + 32.3))
ORIGIN = Origin("host/origin", T0 + 30, *position(0, 2), 6.0)
EVENT = Event("ev1", T0 + 30, (*PICKS, Pick("host/3", "XX.S0..HHN", "S", T0 + 31.7)), ORIGIN, host_id="ev1")


class Items:
    def __init__(self, *items):
        self.items = list(items)

    def poll(self):
        items, self.items = self.items, []
        return items


class Store:
    def __init__(self, fails=0):
        self.fails = fails

    def fetch(self, patterns, start, end):
        self.fails -= 1
        if self.fails >= 0:
            raise ConnectionError("the archive is away")
        return cut((packet for packet in PACKETS if matcher(patterns)(packet.seed_id)), start, end)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(live, "_ROUND_S", 0.0)
    monkeypatch.setattr(pacing, "_GATHER_S", 0.0)
    monkeypatch.setattr(follower, "_RETRY_S", 0.0)
    two_class_model().save(tmp_path / "two.model")
    settings = Settings(mode="classify", state_dir=str(tmp_path), model=str(tmp_path / "two.model"))

    def run(stop=None, **ports):
        sink, stop = ListSink(), stop or threading.Event()
        timer = threading.Timer(60, stop.set)
        timer.start()
        host = Host(sinks=[sink], **ports)
        run_live(
            Setup(settings, stations(), LAYERS), host, stop, announce=lambda c: isinstance(c.item, Event) and stop.set()
        )
        timer.cancel()
        return [change.item for change in sink.changes if isinstance(change.item, Pick | Event)]

    return run


def assert_classed(items, picks=("host/1", "host/2")):
    assert [item.id for item in items] == [*picks, "ev1"]
    assert {item.verdict.label for item in items} == {"earthquake"}
    assert (items[-1].event_type, items[-1].origin) == ("earthquake", ORIGIN)


def test_the_hosts_picks_and_event_get_a_class_from_the_feed(run):
    assert_classed(run(feed=ListFeed(chopped(PACKETS), 15), events=Items(*PICKS, EVENT)))


def test_an_old_event_gets_its_class_from_an_archive_that_was_away(run):
    items = run(fetch=Store(fails=2), events=Items(EVENT))
    assert_classed(items)


def test_an_origin_without_picks_gets_a_class(run):
    assert_classed(run(fetch=Store(), events=Items(Event("ev1", T0 + 30, (), ORIGIN, host_id="ev1"))), picks=())


def test_what_waits_for_its_data_outlives_a_restart(run):
    stop = threading.Event()
    feed = ListFeed(chopped(PACKETS), 15, on_poll=lambda feed: feed.next > 15 * 31 and stop.set())
    assert run(stop, feed=feed, events=Items(EVENT)) == []
    assert_classed(run(feed=ListFeed(chopped(PACKETS), 15)))


def test_a_model_that_uses_location_is_given_the_hosts(run, monkeypatch):
    places, classify = [], Model.classify
    monkeypatch.setattr(follower, "uses_place", lambda model: True)
    monkeypatch.setattr(Model, "classify", lambda *arguments: places.extend(arguments[3:]) or classify(*arguments))
    assert_classed(run(fetch=Store(), events=Items(EVENT)))
    assert [(place.depth_km, round(place.distance_km)) for place in places] == [(6, 0), (6, 12)]
