"""Live runs: they equal a scan, and stops, kills and faults lose nothing and double nothing."""

import signal
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from sonoquake.service import live, pacing
from sonoquake.service.live import run_live
from sonoquake_adapters.ports import Host, Setup
from sonoquake_adapters.store import Store, StoreError
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Pick
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.times import format_time, parse_time
from tests.support.live import Killed, ListFeed, ListSink, catalogue
from tests.support.seedlink_server import SeedLinkServer, records_of
from tests.support.synthetic import LAYERS, T0, chopped, recording, stations, write_files

ORIGINS_S = [40, 130, 137, 300, 480, 610, 790, 850]
SECONDS = 960


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(live, "_ROUND_S", 0.0)
    monkeypatch.setattr(live, "_STORE_RETRY_S", 0.01)
    monkeypatch.setattr(pacing, "_GATHER_S", 0.0)


@pytest.fixture(scope="module")
def packets():
    return recording(SECONDS, [(origin_s, 4 - n, n - 3, 7) for n, origin_s in enumerate(ORIGINS_S)])


@pytest.fixture(scope="module")
def pieces(packets):
    return chopped(packets, 5)


def run(folder, feed, stop=None, **ports):
    setup = Setup(Settings(state_dir=str(folder)), stations(), LAYERS)
    run_live(setup, Host(feed, **ports), stop or threading.Event())


@pytest.fixture(scope="module")
def undisturbed(pieces, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run(folder, ListFeed(pieces, 30))
    found = catalogue(folder)
    assert [round(event.time - T0) for event in found["events"] if event.origin] == ORIGINS_S
    return found


def test_seedlink_gives_the_events_of_a_scan_also_after_a_stop(cli, packets, tmp_path):
    inputs = write_files(tmp_path, packets)
    assert cli("scan", *inputs, "--no-bulletin", "-o", tmp_path / "scan").status == 0
    records = records_of(packets)
    with SeedLinkServer(records[: len(records) * 2 // 3]) as server:
        arguments = [
            "run",
            f"slink://{server.address}",
            *inputs[1:],
            "-o",
            tmp_path / "run",
            "--start",
            format_time(T0),
        ]
        arguments += ["--end", format_time(T0 + SECONDS)]
        with subprocess.Popen(
            [sys.executable, "-m", "sonoquake", *map(str, arguments)], stdout=subprocess.PIPE
        ) as first:
            next(line for line in first.stdout if parse_time(line.decode().split()[1]) > T0 + 470)
            first.send_signal(signal.SIGTERM)
            assert first.wait(60) == 0
        server.add(records[len(records) * 2 // 3 :])
        assert cli(*arguments).status == 0
    for name in ("events.csv", "picks.csv"):
        assert (tmp_path / "run" / name).read_text() == (tmp_path / "scan" / name).read_text()


def test_kills_at_random_moments_change_nothing(pieces, undisturbed, tmp_path, monkeypatch):
    random, sink, commit = np.random.default_rng(3), ListSink(), Store.commit
    deadline = 0.0

    def commit_or_die(store, changes, position=None):
        news = commit(store, changes, position)
        if any(change.at > deadline for change in changes):
            raise Killed  # inside the transaction
        return news

    def poll_or_die(feed):
        if feed.next < len(pieces) and pieces[feed.next].start > deadline + 20:
            raise Killed

    monkeypatch.setattr(Store, "commit", commit_or_die)
    for deadline in T0 + np.sort(random.uniform(0, 900, 10)):  # noqa: B007
        with pytest.raises(Killed):
            run(tmp_path, ListFeed(pieces, int(random.integers(15, 90)), on_poll=poll_or_die), sinks=[sink])
    deadline = np.inf
    run(tmp_path, ListFeed(pieces, 30), sinks=[sink])
    assert catalogue(tmp_path) == undisturbed
    sent = Counter(
        change.item.id for change in sink.changes if isinstance(change.item, Pick) and change.action == "add"
    )
    assert sent == Counter(pick.id for pick in undisturbed["picks"])


def test_a_feed_that_is_rewound_only_a_little_doubles_nothing(pieces, undisturbed, tmp_path):
    stop = threading.Event()
    run(tmp_path, ListFeed(pieces, 15, on_poll=lambda feed: pieces[feed.next].start > T0 + 318 and stop.set()), stop)
    run(tmp_path, ListFeed([piece for piece in pieces if piece.start >= T0 + 295], 15, forgetful=True))
    found = catalogue(tmp_path)
    assert [event.id for event in found["events"]] == [event.id for event in undisturbed["events"]]
    assert len(found["picks"]) == len(undisturbed["picks"])


def test_a_sink_that_is_away_and_a_full_disk_lose_nothing(pieces, undisturbed, tmp_path, monkeypatch, caplog):
    sink, commit, calls = ListSink(fails=2), Store.commit, []

    def sometimes_full(store, changes, position=None):
        calls.append(1)
        if 20 <= len(calls) < 24:
            raise StoreError("The disk is full.")
        return commit(store, changes, position)

    monkeypatch.setattr(Store, "commit", sometimes_full)
    run(tmp_path, ListFeed(pieces, 30), sinks=[sink])
    assert catalogue(tmp_path) == undisturbed
    assert {event.id for event in undisturbed["events"]} <= {change.item.id for change in sink.changes}
    assert caplog.text.count("The disk is full") == caplog.text.count("the host is away") == 1


def test_a_backlog_that_comes_station_by_station_gives_the_same_events(pieces, undisturbed, tmp_path, monkeypatch):
    monkeypatch.setattr(pacing, "_GATHER_S", 30.0)
    run(tmp_path, ListFeed(sorted(pieces, key=lambda piece: piece.seed_id), 100))
    assert catalogue(tmp_path) == undisturbed


def test_a_new_set_up_is_taken_up_and_a_bad_one_is_not(pieces, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(live, "_CHORES_EVERY_S", 0.0)
    feed, settings = ListFeed(pieces, 30), Settings(state_dir=str(tmp_path))
    coming = [(200, {"detector": "nonesuch"}), (400, {"stations": {"XX.S1": {"enabled": False}}})]

    class Metadata:
        def reload(self):
            if coming and pieces[feed.next].start > T0 + coming[0][0]:
                return Setup(Settings(**settings.model_dump() | coming.pop(0)[1]), stations(), LAYERS)

    run(tmp_path, feed, metadata=Metadata())
    found = catalogue(tmp_path)
    assert [round(event.time - T0) for event in found["events"] if event.origin] == ORIGINS_S
    assert 300 < max(pick.time - T0 for pick in found["picks"] if pick.seed_id.startswith("XX.S1")) < 420
    assert "nonesuch" in caplog.text


def test_a_second_instance_on_one_folder_is_refused(pieces, tmp_path):
    with Store(tmp_path, exclusive=True), pytest.raises(InputError, match="in use"):
        run(tmp_path, ListFeed(pieces))


def test_a_playback_of_earlier_data_into_the_same_folder_is_not_taken_for_a_repeat(pieces, tmp_path):
    first = [piece for piece in pieces if piece.start < T0 + 100]
    run(tmp_path, ListFeed(first))
    run(tmp_path, ListFeed([replace(piece, start=piece.start - 86400) for piece in first], forgetful=True))
    assert [round(event.time - T0) for event in catalogue(tmp_path)["events"]] == [40 - 86400, 40]
