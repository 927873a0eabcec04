import csv

import numpy as np
import pytest

from sonoquake.learning.model import Model
from sonoquake_adapters.mseed import encode
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.tables import read_labels
from sonoquake_schemas.times import parse_time
from sonoquake_schemas.waveforms import Packet
from tests.support.sonograms import ONSET, record, trace

START = 1_700_000_000.0
KINDS = ["sharp", "slow", "sharp"] * 3


def write_archive(path, events, length_s):
    samples = np.round(20 * trace(events, length_s)).astype(np.int32)
    path.write_bytes(b"".join(encode([Packet("XX.A..HHZ", START, 50.0, samples)])))
    return path


def test_families_are_named_once_and_trained(cli, tmp_path):
    overshadowed = ("sharp", 140, 8)
    events = [(kind, 50 + 100 * n, 60) for n, kind in enumerate(KINDS)]
    archive = write_archive(tmp_path / "a.mseed", [*events, overshadowed], 950)
    folder, labels = tmp_path / "out", tmp_path / "out" / "labels.csv"
    assert cli("cluster", archive, "-o", folder, "--families", 2).status == 0
    assert all((folder / name).read_bytes().startswith(b"\x89PNG") for name in ("map.png", "families.png"))
    assert "has no class yet" in cli("train", labels, "--method", "som", "-o", tmp_path / "m").err

    rows = list(csv.DictReader(labels.read_text().splitlines()))
    kinds = [KINDS[round((parse_time(row["onset"]) - START - 50) / 100)] for row in rows]
    assert [(row["family"], kind) for row, kind in zip(rows, kinds, strict=True)] == [("1", "sharp")] * 6 + [
        ("2", "slow")
    ] * 3
    rows[0]["class"], rows[6]["class"] = "VT", "LP"
    with labels.open("w") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)

    assert cli("train", labels, "--method", "som", "-o", tmp_path / "m").status == 0
    model = Model.load(tmp_path / "m")
    shares = [model.classify(record(kind, 7), ONSET).probabilities["VT"] for kind in ("sharp", "slow")]
    assert shares[0] > 0.5 > shares[1]
    again = cli("cluster", archive, "-o", folder)
    assert (again.status, "already holds class names" in again.err) == (2, True)


def test_an_archive_without_events_is_reported(cli, tmp_path):
    result = cli("cluster", write_archive(tmp_path / "a.mseed", [], 30), "-o", tmp_path / "out")
    assert (result.status, "No event was found" in result.err) == (2, True)


def test_a_later_name_in_a_family_corrects_only_its_own_event(tmp_path):
    cells = [("1", "VT", "a"), ("1", "", "b"), ("1", "LP", "b"), ("1", "", "c"), ("2", "", "d"), ("", "", "e")]
    lines = [
        ",".join(row) + f",XX.S{n}..HHZ,2020-01-01T00:00:00Z,2020-01-01T00:01:00Z,f" for n, row in enumerate(cells)
    ]
    table = tmp_path / "labels.csv"
    table.write_text("\n".join(["family,class,event_id,seed_id,start,end,file", *lines]))
    assert [(row.event_id, row.label) for row in read_labels(table)] == [
        ("a", "VT"),
        ("b", "LP"),
        ("b", "LP"),
        ("c", "VT"),
    ]
    table.write_text("\n".join(["family,class,event_id,seed_id,start,end,file", *lines[3:]]))
    assert len(read_labels(table, need_class=False)) == 3
    with pytest.raises(InputError, match="no class yet"):
        read_labels(table)
