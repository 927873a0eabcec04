"""Tremor, alerts, health and the archive, in whole runs."""

import json
import shlex
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

from sonoquake.service import archiver, live, pacing
from sonoquake.service.health import active_alerts, health, metrics
from sonoquake.service.live import run_live
from sonoquake.signal.filters import bandpass
from sonoquake_adapters.event_archive import EventArchive
from sonoquake_adapters.files import Archive
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.packets import cut
from sonoquake_adapters.ports import Host, Setup
from sonoquake_adapters.store import Store
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Review
from sonoquake_schemas.settings import Settings
from tests.support.live import ListFeed
from tests.support.synthetic import LAYERS, T0, chopped, recording, stations


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(live, "_ROUND_S", 0.0)
    monkeypatch.setattr(pacing, "_GATHER_S", 0.0)


def run(folder, packets, replay=True, **monitor):
    setup = Setup(Settings(state_dir=str(folder), monitor={"free_gb": 0} | monitor), stations(), LAYERS)
    run_live(setup, Host(ListFeed(chopped(packets, 10), len(packets)), replay=replay), threading.Event())
    with Store(folder) as store:
        return [(n.kind, n.subject, n.level) for n in store.notices() if n.level in ("warning", "clear")]


@pytest.fixture(scope="module")
def trembling(shared):
    """An hour of a volcano's noise, with 20 minutes of swelling tremor from the 20th on."""
    archive = Archive(sorted((shared / "background" / "waveforms").glob("*UV10*")))
    start = archive.start // 600 * 600 + 3600
    packet = archive.fetch(["*.*.*.??Z"], start, start + 3600)[0]
    rate_hz, samples = packet.rate_hz, packet.samples.astype(float)
    time = np.arange(round(1200 * rate_hz)) / rate_hz
    tremor = bandpass(np.random.default_rng(0).normal(size=len(time)), 2, 5, rate_hz)
    swell = np.minimum(np.minimum(time, 1200 - time) / 10, 1) * (1 + 3 * (time % 47 > 44))
    level = 8 * np.median(np.abs(bandpass(samples, 1, 12, rate_hz))) / 0.67
    samples[len(time) : 2 * len(time)] += level * swell * tremor / tremor.std()
    return replace(packet, samples=samples.round())


def assert_one_episode(folder, start):
    with Store(folder) as store:
        (episode,) = store.notices("tremor")
        assert (episode.time - start, episode.end - start) == pytest.approx((1200, 2400), abs=60)
        assert store.count(start + 1190, start + 2400) <= 1
        assert len([pick for pick in store.picks(start + 1200, start + 2400) if pick.phase == "P"]) > 10


def test_tremor_gives_one_episode_one_alert_and_one_all_clear(trembling, tmp_path):
    log = tmp_path / "a b;$(x).log"
    command = shlex.join([sys.executable, "-c", "import sys; open(sys.argv[1], 'a').write(input() + '\\n')", str(log)])
    assert run(tmp_path, [trembling], alert_command=command) == [
        ("tremor-start", "", "warning"),
        ("tremor-start", "", "clear"),
    ]
    assert_one_episode(tmp_path, trembling.start)
    assert [json.loads(line)["level"] for line in log.read_text().splitlines()] == ["warning", "clear"]


def test_backfill_has_its_episode_but_no_alert(trembling, tmp_path):
    assert run(tmp_path, [trembling], replay=False, event_rates={"*": 1}) == []
    assert_one_episode(tmp_path, trembling.start)


def test_a_scan_finds_the_episode_too(cli, trembling, tmp_path):
    (tmp_path / "tremor.mseed").write_bytes(b"".join(encode([trembling])))
    assert cli("scan", tmp_path / "tremor.mseed", "--monitor", "--no-bulletin", "-o", tmp_path / "out").status == 0
    assert_one_episode(tmp_path / "out", trembling.start)


def test_alerts_on_rate_rsam_lost_stations_and_the_disk_and_their_metrics(tmp_path):
    packets = recording(1500, [(100, 2, 1, 6), (200, 2, 1, 6)], letters="Z")
    packets[1].samples[30000:120000] = 0
    packets[2].samples[30000:] = 0
    packets[3:4] = cut(packets[3:4], T0, T0 + 1300)
    found = run(tmp_path, packets, event_rates={"*": 2, "blast": 1}, rsam_levels={"XX.S0": 5, "*": 1e6}, free_gb=1e9)
    assert sorted(found) == [
        ("disk", "", "warning"),
        ("event-rate", "*", "warning"),
        ("rsam", "XX.S0..HHZ", "warning"),
        ("stations-lost", "XX.S1 XX.S2", "warning"),
    ]
    with Store(tmp_path) as store:
        assert [values["state"] for values in health(store)["channels"].values()] == ["ok", "ok", "dead", "lost", "ok"]
        assert len(active_alerts(store)) == 4
        assert 'sonoquake_channel_state{channel="XX.S2..HHZ",state="dead"} 1\n' in metrics(store)
        assert 'sonoquake_events{class=""} 2\n' in metrics(store)


def test_an_alert_command_that_does_not_exist_is_refused(tmp_path):
    with pytest.raises(InputError, match="no-such-pager"):
        run(tmp_path, [], alert_command="no-such-pager --now")


@pytest.mark.parametrize("limit", [{"archive_days": 500 / 86400}, {"archive_gb": 1e-6}], ids=["age", "size"])
def test_the_archive_keeps_the_recorded_samples_and_never_a_reviewed_event(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(archiver, "_TIDY_EVERY_S", 30.0)
    whole = recording(1200, [(100, 2, 1, 6), (200, 2, 1, 6), (300, 2, 1, 6)], letters="Z")
    packets = cut(whole, T0, T0 + 70) + cut(whole, T0 + 73, T0 + 1200)
    run(tmp_path, cut(packets, T0, T0 + 480))
    archive = EventArchive(tmp_path / "archive")
    kept, given = (
        sorted(ps, key=lambda p: p.start)
        for ps in (archive.fetch(["XX.S1"], T0 + 65, T0 + 400), cut(packets[1::5], T0 + 65, T0 + 400))
    )
    assert [(p.start, p.samples.tolist()) for p in kept] == [(p.start, p.samples.tolist()) for p in given]
    first, second, _ = (file.event_id for file in archive.files())
    with Store(tmp_path) as store:
        store.add_review(Review(second, "relabel", "duty", T0, label="blast"))
    run(tmp_path, packets, **limit)
    assert [file.event_id for file in archive.files()] == [second] != [first]
