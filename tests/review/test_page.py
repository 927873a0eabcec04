import csv
import io
import os
import re
import socket
import subprocess
import sys
import urllib.request
from dataclasses import replace

import pytest

from sonoquake.review.folder import Folder
from sonoquake.review.page.app import build_app
from sonoquake.service.kept import keep_geometry
from sonoquake_adapters.event_archive import EventArchive
from sonoquake_adapters.ports import Setup
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.settings import Settings
from tests.support import synthetic
from tests.support.results import T0, event
from tests.support.review import TOKEN

REJECTION = {"ids": ["e1"], "action": "reject"}


def listed(client, **values):
    return [row["id"] for row in client.get("/api/events", query_string=values).json["rows"]]


@pytest.mark.parametrize("fdsn", [False, True])
@pytest.mark.parametrize("token", ["", "wrong", TOKEN[:-1], "é"])
def test_without_the_token_nothing_is_read_or_changed(folder, fdsn, token):
    app = build_app(folder, TOKEN, "duty", fdsn)
    paths = {rule.rule for rule in app.url_map.iter_rules() if not rule.rule.startswith("/fdsnws/")}
    paths = {re.sub("<any.*>", "events.csv", path).replace("<token>/<name>", "x/main.js") for path in paths}
    assert {"/", "/metrics", "/api/review", "/export/events.csv", "/static/x/main.js"} < paths
    for path in paths if fdsn else [*paths, "/fdsnws/event/1/query"]:
        for method in ("GET", "POST"):
            answer = app.test_client().open(path, method=method, query_string={"token": token}, json=REJECTION)
            assert answer.status_code == 403, path
    assert folder.store.review_count() == 0


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.invalid"},
        {"Host": "localhost.elsewhere.invalid"},
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "http://localhost:9"},
        {"Origin": "null"},
    ],
)
def test_another_host_or_origin_is_refused_even_with_the_token(client, folder, headers):
    assert client.post("/api/review", json=REJECTION, headers=headers).status_code == 403
    assert client.get("/fdsnws/event/1/query", headers=headers).status_code == 403
    assert folder.store.review_count() == 0
    assert client.post("/api/review", json=REJECTION, headers={"Origin": "http://localhost"}).status_code == 200


def test_the_policy_allows_no_inline_code_and_no_other_site(client):
    policy = client.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy and "http" not in policy


def test_the_queue_and_the_filters(client):
    assert listed(client) == ["e3", "e2", "e1"]
    assert listed(client, order="doubt", status="automatic") == ["e3", "e2", "e1"]
    client.post("/api/review", json={"ids": ["e3"], "action": "confirm"})
    assert listed(client, order="doubt", status="automatic") == ["e2", "e1"]
    assert listed(client, label="blast") == listed(client, magnitude=2) == listed(client, south=36) == ["e2"]
    assert listed(client, start="2019-07-05") == listed(client, status="reviewed") == ["e3"]
    assert listed(client, west=170, east=-117) == ["e3", "e2", "e1"]
    assert listed(client, west=170, east=-118) == []


def test_a_change_is_signed_and_goes_to_the_host(client, folder):
    folder.store.register(["host"])
    client.post("/api/review", json={"ids": ["e1", "e2"], "action": "relabel", "label": " rock  fall", "author": "ab"})
    client.post("/api/review", json=REJECTION)
    client.post("/api/review", json={"ids": ["e1"], "action": "undo"})
    signed = [(review.action, review.author) for review in folder.store.reviews("e1")]
    assert signed == [("relabel", "ab"), ("reject", "duty"), ("undo", "duty")]
    sent = [(change.action, change.item.id, change.item.verdict.label) for _, change in folder.store.pending("host")]
    assert [one[:2] for one in sent] == [("revise", "e1"), ("revise", "e2"), ("retract", "e1"), ("revise", "e1")]
    assert {one[2] for one in sent} == {"rock fall"}


def test_a_class_keeps_its_key_when_another_is_added(client):
    before = client.get("/api/state").json["classes"]
    client.post("/api/review", json={"ids": ["e3"], "action": "relabel", "label": "avalanche"})
    assert client.get("/api/state").json["classes"] == [*before, "avalanche"]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("review", {"ids": ["e1", "absent"], "action": "reject"}),
        ("review", {"ids": ["e1"], "action": "relabel", "label": " "}),
        ("review", {"ids": ["e1"], "action": "relabel", "label": "x" * 101}),
        ("review", {"ids": ["e1"], "action": "relocate"}),
        ("review", {"ids": ["e1"], "action": "undo"}),
        ("review", {"ids": ["e1"]}),
        ("review", {"ids": "e1", "action": "reject"}),
        ("review", []),
        ("pick", {"id": "e1", "channel": "XX.S0..HHZ", "phase": "P", "time": "nan"}),
        ("pick", {"id": "e1", "channel": "XX.S0..HHZ", "phase": "P", "time": T0 + 86400}),
        ("pick", {"id": "e1", "channel": "XX.S0..HHZ", "phase": "S"}),
        ("pick", {"id": "e1", "channel": "S0", "phase": "P", "time": T0}),
        ("pick", {"id": "e1", "channel": "XX.S0..HHZ", "phase": "P", "time": T0}),  # no station has a position
    ],
)
def test_a_bad_change_gets_a_sentence_and_changes_nothing(client, folder, path, body):
    answer = client.post(f"/api/{path}", json=body)
    assert answer.status_code == 400
    assert answer.text.endswith(".\n")
    assert folder.store.review_count() == 0


@pytest.mark.parametrize(
    "query", ["events?start=soon", "events?order=x", "map?south=x", "event?id=x", "helicorder?channel=*", "traces"]
)
def test_a_bad_question_gets_a_sentence(client, query):
    assert client.get(f"/api/{query}").status_code == 400


def test_a_formula_stays_text_in_the_table(client):
    client.post("/api/review", json={"ids": ["e1"], "action": "relabel", "label": "=1+1"})
    (row,) = csv.DictReader(io.StringIO(client.get("/export/events.csv?status=reviewed").text))
    assert row["class"] == "'=1+1"


def test_a_host_leaves_stations_and_an_archive_that_are_enough(folder):
    """No inventory file and no source of waveforms."""
    quake = event("live", synthetic.T0 + 40)
    keep_geometry(folder.store, Setup(Settings(), synthetic.stations(), synthetic.LAYERS))
    folder.store.commit([Change("add", replace(quake, origin=None, scope="coincidence"), quake.time)])
    EventArchive(folder.path / "archive").write(quake, synthetic.recording(100, [(40, 0, 0, 5)]))
    with Folder(folder.path) as reopened:
        client = build_app(reopened, TOKEN, "duty").test_client()
        rows = client.get(f"/api/traces?token={TOKEN}&id=live&three=true").json["rows"]
        assert [row["seed_id"] for row in rows[:4]] == ["XX.S0..HHZ", "XX.S0..HHN", "XX.S0..HHE", "XX.S1..HHZ"]
        moved = {"id": "live", "channel": "XX.S1..HHZ", "phase": "P", "time": quake.time + 3}
        assert "now located" in client.post(f"/api/pick?token={TOKEN}", json=moved).json["text"]
    assert folder.store.event("live").origin.manual


def test_the_stations_view_puts_the_ailing_first(client, folder):
    def noise(seed_id, slot, cover):
        data = {"unit": "m/s", "clipped": 0, "sick": False, "cover": [cover] * 10, "picks": [1] * 10}
        return Notice(f"{seed_id}{slot}", slot, "noise", "", seed_id, "data", slot + 600, data | {"rsam": [2e-8] * 10})

    start = T0 // 600 * 600
    notices = [noise("XX.A..HHZ", start, 1.0), noise("XX.A..HHZ", start + 600, 1.0), noise("XX.B..HHZ", start, 1.0)]
    folder.store.commit(Change("add", notice, T0) for notice in notices)
    channels = {"XX.A..HHZ": {"state": "ok", "latency_s": 2.0}, "XX.B..HHZ": {"state": "lost", "latency_s": 600.0}}
    folder.store.put("health", {"time": T0, "channels": channels})
    answer = client.get("/api/stations").json
    told = [[row[key] for key in ("seed_id", "state", "cover", "picks_per_hour", "rsam")] for row in answer["rows"]]
    assert told == [["XX.B..HHZ", "lost", 0.5, 60, "20 nm/s"], ["XX.A..HHZ", "ok", 1, 60, "20 nm/s"]]
    assert answer["plots"].count('class="gap"') == 1


def test_metrics_are_served(client):
    assert 'sonoquake_events{class="blast"} 1' in client.get("/metrics").text


def test_the_command_prints_its_address_and_ends_on_a_signal(results):
    command = [sys.executable, "-c", "from sonoquake.cli import main; main()", "review", results, "--port", "0"]
    environment = {name: value for name, value in os.environ.items() if name != "SONOQUAKE_TOKEN"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", server.stdout.readline())[0]
            assert b"main.js" in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address).read()
        finally:
            server.terminate()
    assert server.returncode == 0


def test_the_command_refuses_a_missing_folder_a_taken_port_and_a_short_token(cli, results, tmp_path, monkeypatch):
    assert "does not exist" in cli("review", tmp_path / "absent").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in cli("review", results, "--port", taken.getsockname()[1]).err
    monkeypatch.setenv("SONOQUAKE_TOKEN", "short")
    assert cli("review", results).status == 2
