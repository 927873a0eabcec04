import csv
from dataclasses import replace

import pytest

from sonoquake.learning.evaluation import split_by_time
from sonoquake.learning.evaluation_scores import Scores, Share
from sonoquake_adapters.mseed import encode
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.tables import write_table
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Packet
from tests.support.markov import example, examples


def write_labels(path, given):
    rows = []
    for e in given:
        window = e.window
        file = f"{e.event_id}.{window.seed_id}.mseed"
        packet = Packet(window.seed_id, window.start, window.rate_hz, window.samples[0].astype("int32"))
        (path.parent / file).write_bytes(b"".join(encode([packet])))
        rows.append([e.event_id, window.seed_id, format_time(window.start), format_time(window.end), "", e.label, file])
    write_table(path, ["event_id", "seed_id", "start", "end", "onset", "class", "file"], rows)
    return path


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_split_is_by_time_and_keeps_stations_together():
    given = examples(5)[::-1] + examples(5, station="S1") + [replace(example("low", 9), label="rare")]
    split = split_by_time(given)
    assert sorted(e.event_id for e in split.test) == sorted(
        2 * [f"{c}{n}" for c in ("high", "long", "low") for n in (3, 4)]
    )
    assert len(split.training) == 19


def test_scores_of_a_known_case():
    truth = dict(enumerate("aaaabbc"))
    said = ["a", "a", "b", "unknown", "b", "b", "a"]
    scores = Scores.of(truth, {n: Verdict(label, 0.9, {}) for n, label in enumerate(said)})
    assert scores.confusion.tolist() == [[2, 1, 0, 1], [0, 2, 0, 0], [1, 0, 0, 0]]
    assert (scores.precision(0), scores.recall(0), scores.precision(2).value) == (Share(2, 3), Share(2, 4), None)
    assert scores.macro_f1 == pytest.approx((4 / 7 + 4 / 5 + 0) / 3)
    assert scores.macro_f1_interval[0] < scores.macro_f1 < scores.macro_f1_interval[1]
    assert scores.reliability == [(pytest.approx(0.9), Share(4, 6))]
    assert scores.calibration_error == pytest.approx(0.9 - 4 / 6)
    assert Share(8, 10).interval == pytest.approx((0.490, 0.943), abs=1e-3)


def test_the_command_compares_methods(cli, tmp_path):
    names = {"high": "<b>$x^$", "long": "=1+1", "low": "長周期"}
    labels = write_labels(tmp_path / "labels.csv", [replace(e, label=names[e.label]) for e in examples(5)])
    out = tmp_path / "out"
    result = cli("evaluate", "classes", labels, "--method", "dhmm", "--method", "som", "--draws", 2, "-o", out)
    assert result.status == 0 and "Trained on 9 events and scored on 6" in result.out
    summary = read(out / "summary.csv")
    assert [row["method"] for row in summary] == ["dhmm", "som"] and float(summary[0]["macro_f1"]) > 0.7
    assert sum(int(row["events"]) for row in read(out / "confusion.csv")) == 12
    assert [(row["events_per_class"], row["draws"]) for row in read(out / "learning.csv")] == 2 * [
        ("1", "2"),
        ("3", "1"),
    ]
    page = (out / "classes.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$" in page and "<b>" not in page and "長周期" in page and "data:image/png" in page


def test_the_command_refuses_what_cannot_be_scored(cli, tmp_path):
    one, two = write_labels(tmp_path / "one.csv", examples(1)), write_labels(tmp_path / "classes.csv", examples(2))
    out = ["-o", tmp_path / "out"]
    for arguments, message in [
        ([one, *out], "one.csv: No class has two events"),
        ([two, "--test", one, *out], "is in the test table too"),
        ([two, "--test-share", 1, *out], "between 0 and 1"),
        ([two, "--method", "best", *out], "no classifier named"),
        ([two, "-o", tmp_path], "is an input too"),
    ]:
        result = cli("evaluate", "classes", *arguments)
        assert result.status == 2 and message in result.err
