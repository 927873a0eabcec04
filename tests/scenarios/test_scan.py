"""`scan`, from files to its folder."""

import csv
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import obspy
import pytest
from obspy.io.quakeml.core import _validate

from sonoquake.service import chunks
from sonoquake.service import scan as scanning
from sonoquake.service.ledger import Ledger
from sonoquake_adapters.files import Archive
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Review
from sonoquake_schemas.times import parse_time
from tests.support.synthetic import T0, position, recording, write_files

ORIGINS_S = [40, 595, 1190, 1203, 2395, 3300]
RESULTS = ("events.csv", "picks.csv", "events.xml", "channels.csv")


def rows(path):
    with open(path, newline="", encoding="utf-8") as table:
        return list(csv.DictReader(table))


def contents(folder):
    return {name: (folder / name).read_text() for name in RESULTS}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    quakes = [(origin_s, 3 - n, n - 2, 7) for n, origin_s in enumerate(ORIGINS_S)]
    return [*write_files(tmp_path_factory.mktemp("archive"), recording(3500, quakes)), "--no-bulletin"]


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_SAMPLES", 1_000_000)
    monkeypatch.setattr(chunks, "_LEAST_LENGTH_OVER_OVERLAP", 0.5)


@pytest.fixture
def whole(cli, inputs, tmp_path):
    assert cli("scan", *inputs, "-o", tmp_path / "whole").status == 0
    return tmp_path / "whole"


def test_it_locates_each_earthquake_once(whole):
    events = rows(whole / "events.csv")
    assert [round(parse_time(event["time"]) - T0) for event in events] == ORIGINS_S
    for n, event in enumerate(events):
        assert (float(event["latitude"]), float(event["longitude"])) == pytest.approx(position(3 - n, n - 2), abs=0.015)
        assert event["class"] == ""
    assert {pick["event_id"] for pick in rows(whole / "picks.csv")} - {""} == {event["event_id"] for event in events}
    assert _validate(str(whole / "events.xml"))
    assert len(obspy.read_events(whole / "events.xml")) == len(events)
    assert {row["samples"] for row in rows(whole / "channels.csv")} == {"350000"}


def test_without_an_inventory_it_reports_coincidences(cli, inputs, tmp_path):
    assert cli("scan", inputs[0], "--no-bulletin", "-o", tmp_path).status == 0
    events = rows(tmp_path / "events.csv")
    assert {event["latitude"] for event in events} == {""}
    assert all(any(0 < parse_time(event["time"]) - T0 - origin_s < 4 for event in events) for origin_s in ORIGINS_S[:3])


def test_two_jobs_give_the_catalogue_of_one(cli, inputs, whole, small_chunks, tmp_path):
    assert cli("scan", *inputs, "--jobs", 2, "-o", tmp_path / "jobs").status == 0
    with Store(tmp_path / "jobs") as store:
        assert len(store.get("scan")["chunks"]) >= 4
    assert contents(tmp_path / "jobs") == contents(whole)


def test_forked_jobs_give_the_catalogue_of_one(inputs, whole, tmp_path):
    script = "from sonoquake import cli; import sonoquake.service.chunks as c\n"
    script += "c._LEAST_LENGTH_OVER_OVERLAP = 0.5; cli.main()"
    arguments = [sys.executable, "-c", script, "scan", *inputs, "--jobs", 2, "-o", tmp_path / "jobs"]
    subprocess.run(list(map(str, arguments)), check=True)
    assert contents(tmp_path / "jobs") == contents(whole)


def test_an_interrupted_scan_does_only_what_is_left(cli, inputs, whole, small_chunks, tmp_path, monkeypatch):
    scanned = []

    def failing_once(chunk, *arguments, **options):
        scanned.append(chunk)
        if len(scanned) == 3:
            raise KeyboardInterrupt
        return chunks.scan_chunk(chunk, *arguments, **options)

    monkeypatch.setattr(scanning, "scan_chunk", failing_once)
    assert cli("scan", *inputs, "-o", tmp_path / "cut").status != 0
    assert cli("scan", *inputs, "-o", tmp_path / "cut").status == 0
    assert len(scanned) == len(set(scanned)) + 1 > 4
    assert contents(tmp_path / "cut") == contents(whole)


def test_a_cluster_that_loses_a_worker_gives_the_same_catalogue(
    cli, inputs, whole, small_chunks, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        keep, killed = Ledger.keep, []

        def keep_and_kill(work, outcome):
            if not killed:
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], 9)
            keep(work, outcome)

        monkeypatch.setattr(Ledger, "keep", keep_and_kill)
        assert cli("scan", *inputs, "--scheduler", cluster.scheduler_address, "-o", tmp_path / "dask").status == 0
    assert killed
    assert contents(tmp_path / "dask") == contents(whole)


def test_a_new_scan_replaces_the_results_but_keeps_a_review(cli, inputs, whole):
    first = rows(whole / "events.csv")[0]["event_id"]
    with Store(whole) as store:
        store.add_review(Review(first, "relabel", "duty", T0, label="blast"))
    (whole / "deaf.yaml").write_text("stations:\n  'XX.*': {enabled: false}\n")
    assert cli("scan", *inputs, "--config", whole / "deaf.yaml", "-o", whole).status == 0
    assert [(event["event_id"], event["class"]) for event in rows(whole / "events.csv")] == [(first, "blast")]


@pytest.mark.parametrize(
    ("option", "content", "cause"),
    [
        (None, None, "does not exist"),
        (None, "no waveform", "not a waveform"),
        ("--config", "max_latenes_s: 3", "max_lateness_s"),
        ("--model", "PK rubbish", "model"),
        ("--inventory", "<broken", ""),
        ("--velocity", "depth_km,vp\n0,fast", "fast"),
    ],
)
def test_bad_input_is_named_in_one_sentence(cli, inputs, tmp_path, option, content, cause):
    path = tmp_path / "given.dat"
    if content:
        path.write_text(content)
    done = cli("scan", *([inputs[0], option, path] if option else [path]), "-o", tmp_path / "out")
    assert done.status == 2
    assert str(path) in done.err and cause in done.err
    assert len(done.err.splitlines()) == 1


def test_every_awkward_file_is_processed_or_named(cli, shared, tmp_path):
    folder = shared / "awkward"
    counts = dict(re.findall(r"\| `(\S+)` \|[^|]*\| \d+ traces, (\d+) samples", (folder / "README.md").read_text()))
    counts = {name: int(count) for name, count in counts.items()}
    counts |= {"z12.mseed3": counts["z12-same-as-v3.mseed"], "log-channel.mseed": 0}
    counts["overlap-duplicated.mseed"] //= 2
    assert len(counts) == 19
    found, parts = {}, defaultdict(list)
    for name in counts:
        assert cli("scan", folder / name, "--no-bulletin", "-o", tmp_path / name.replace(".", "-")).status == 0
        channels = rows(tmp_path / name.replace(".", "-") / "channels.csv")
        found[name] = sum(int(row["samples"] or 0) for row in channels)
        for row in channels:
            parts[row["seed_id"]] += [int(row["samples"])] if row["samples"] else []
        assert all(row["samples"] or row["remark"].startswith("skipped") for row in channels)
    assert found == counts
    assert cli("scan", folder, "--no-bulletin", "-o", tmp_path / "all").status == 0
    together = {row["seed_id"]: int(row["samples"] or 0) for row in rows(tmp_path / "all" / "channels.csv")}
    assert all(max(alone, default=0) <= together[name] <= sum(alone) for name, alone in parts.items())


def test_a_truncated_file_gives_what_it_holds(cli, inputs, tmp_path, caplog):
    folder = Path(shutil.copytree(inputs[0], tmp_path / "waveforms"))
    victim = sorted(folder.iterdir())[2]
    victim.write_bytes(victim.read_bytes()[:100_000])
    assert cli("scan", folder, *inputs[1:], "-o", tmp_path / "out").status == 0
    assert victim.name in caplog.text
    assert len([event for event in rows(tmp_path / "out" / "events.csv") if event["latitude"]]) == len(ORIGINS_S)


def test_an_archive_that_has_grown_is_scanned_only_from_the_change_on(
    cli, inputs, whole, small_chunks, tmp_path, monkeypatch
):
    archive, folder, scanned = Archive(inputs[0]), tmp_path / "growing", []
    monkeypatch.setattr(
        scanning, "scan_chunk", lambda chunk, *more: scanned.append(chunk) or chunks.scan_chunk(chunk, *more)
    )
    folder.mkdir()
    for start_s, end_s in ((0, 3310), (3310, 3500), (3500, 3500)):
        scanned.clear()
        if end_s > start_s:
            (folder / f"{start_s}.mseed").write_bytes(b"".join(encode(archive.fetch(["*"], T0 + start_s, T0 + end_s))))
        assert cli("scan", folder, *inputs[1:], "-o", tmp_path / "out").status == 0
        assert min((chunk.start for chunk in scanned), default=T0 + 3500) >= T0 + start_s - 1200
    assert scanned == []
    assert contents(tmp_path / "out") == contents(whole)
