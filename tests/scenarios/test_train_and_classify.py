import csv
import json
from dataclasses import replace

import pytest

from sonoquake.learning.training import train
from tests.support.classes import LIGHT, event, events, table


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classes")
    train(events(["sharp", "slow"], 5), parameters=LIGHT).save(folder / "m.sqm")
    (dead,) = event("slow", 70)
    dead = replace(dead, window=replace(dead.window, samples=dead.window.samples * 0))
    table(folder, [*events(["slow", "sharp", "truck"], 1, first=50, stations="AB", onset=False), dead])
    return folder


def test_train_prints_the_card_that_model_show_prints(cli, tmp_path):
    labels = table(tmp_path, events(["sharp", "slow"], 6, onset=False) + event("slow", 20, label="sharp"))
    trained = cli("train", labels, "--parameter", "members=som", "-o", tmp_path / "m.sqm")
    assert trained.status == 0 and "e20: labelled sharp, looks like slow" in trained.out
    assert trained.out.startswith(cli("model", "show", tmp_path / "m.sqm").out)
    card = json.loads(cli("model", "show", tmp_path / "m.sqm", "--json").out)
    assert card["classes"]["sharp"] == {"events": 7, "records": 7} and card["labels"] == str(labels)


def test_classify_gives_every_event_a_row_and_explains_it(cli, folder, tmp_path):
    common = ["classify", folder / "labels.csv", "--model", folder / "m.sqm", "-o", tmp_path / "v.csv"]
    assert cli(*common, "--explain", tmp_path / "why.json").status == 0
    assert [row["class"] for row in rows(tmp_path / "v.csv")] == ["slow", "sharp", "unknown", "unknown"]
    reasons = json.loads((tmp_path / "why.json").read_text())["events"]["e50"]
    assert len(reasons["stations"]) == 2 and reasons["nearest"][0]["class"] == "slow"
    assert cli(*common, "--unknown-rate", 0, "--prior", "slow=0").status == 0
    assert [row["class"] for row in rows(tmp_path / "v.csv")][:3] == ["sharp"] * 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("train nowhere.csv -o out", "nowhere.csv"),
        ("train labels.csv --method nope -o out", "no classifier named 'nope'"),
        ("train labels.csv --parameter nope -o out", "NAME=VALUE"),
        ("train labels.csv -o labels.csv", "is an input too"),
        ("classify labels.csv --model labels.csv -o out", "not a sonoquake model"),
        ("classify labels.csv --model m.sqm -o labels.csv", "is an input too"),
        ("classify labels.csv --model m.sqm -o out --unknown-rate 2", "unknown_rate"),
        ("classify labels.csv --model m.sqm -o out --prior slow=often", "often"),
        ("model show labels.csv", "labels.csv"),
        ("model restore .", "folder of a scan"),
    ],
)
def test_bad_input_gets_one_sentence(cli, folder, monkeypatch, arguments, cause):
    monkeypatch.chdir(folder)
    result = cli(*arguments.split())
    assert result.status == 2 and cause in result.err and result.err.count("\n") == 1
    assert not (folder / "out").exists()
