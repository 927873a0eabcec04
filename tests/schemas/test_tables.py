import csv
from dataclasses import replace

import pytest

from sonoquake_schemas import limits, tables
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Event
from sonoquake_schemas.stations import Layer
from sonoquake_schemas.times import parse_time
from tests.support.results import T0, event, pick, verdict

HEADER = "event_id,seed_id,start,end,onset,class,file,latitude,longitude\n"
ROW = "e1,XX.A..HHZ,2019-07-14T17:33:49.5Z,2019-07-14T17:34:00Z,,séisme,data/a.mseed,35.25,-117.5\n"
CLEAN = HEADER + ROW
SAVED = {
    "semicolons": CLEAN.replace(",", ";").replace("35.25", "35,25").replace("117.5", "117,5").encode(),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Windows": CLEAN.replace("data/", "data\\").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").replace("é", "e\u0301").encode(),
    "header": (HEADER.upper().replace("_", " ") + ROW).encode(),
    "order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split()).encode(),
    "title and empty rows": f"sep=,\nEvents, July\n\n{HEADER},,,\n# a remark\n{ROW}\n{HEADER}".encode(),
    "spaces": CLEAN.replace(",", " , ").replace("A..H", "A.--.H").encode(),
    "units": f"```\n{HEADER},,UTC,UTC,,,,(deg),(deg)\n{ROW.replace('35.25', '３５．２５°')}```".encode(),
    "dates": CLEAN.replace("2019-07-14T17:33:49.5Z", "14/07/2019 19:33:49.5 +02:00").encode(),
}


def labels(tmp_path, content):
    (tmp_path / "labels.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [replace(row, line=0) for row in tables.read_labels(tmp_path / "labels.csv")]


def cells(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it_equals_the_clean_one(tmp_path, form):
    (row,) = labels(tmp_path, SAVED[form])
    assert [row] == labels(tmp_path, CLEAN)
    assert (row.start, row.label, row.file, row.place.latitude) == (
        1563125629.5,
        "séisme",
        tmp_path / "data/a.mseed",
        35.25,
    )


@pytest.mark.parametrize(
    "text",
    [
        *("2019-07-04 17:33:49", "2019/7/4 17:33:49 UTC", "20190704T173349Z", "20190704173349", "2019-185T17:33:49"),
        *(
            "04.07.2019 19:33:49+0200",
            "Thu, 4 Jul 2019 17:33:49 GMT",
            "July 4, 2019 5:33:49 PM",
            "2019-07-04T17:33:49,0",
        ),
        *("04-Jul-2019 10:33:49 UTC-7", "2019年7月4日 17:33:49"),
    ],
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == T0


@pytest.mark.parametrize("text", ["04/07/2019", "17:33:49", "43650.73", "2019-02-30", "2019-07-04 17:33 CST", "4/7/19"])
def test_a_doubtful_time_is_refused(text):
    with pytest.raises(InputError):
        parse_time(text)


def test_other_rows_settle_day_and_month(tmp_path):
    (tmp_path / "a.csv").write_text("time\n07/04/2019 17:33:49\n07/24/2019 00:00\n")
    assert tables.read_catalog(tmp_path / "a.csv")[0].time == T0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows"),
        (b"PK\x03\x04", "is a workbook"),
        (CLEAN.replace("class", "clas"), "line 1: .*no column class .is 'clas'"),
        (CLEAN.replace("onset", "Start"), "line 1: .*two columns named start"),
        (CLEAN.replace("2019-07-14T", "04/07/2019 "), "line 2: start .*day or the month first"),
        (CLEAN.replace("35.25", "35,25"), "line 2: it has more cells"),
        (CLEAN.replace("35.25", '"1,234"'), "line 2: .*decimals or thousands"),
        (CLEAN.replace("35.25", "95"), "line 2: latitude '95' is not between"),
        (CLEAN.replace("séisme", '"séisme') + ROW, "line 2: a quote"),
        (CLEAN + "\n" + ROW.replace("séisme", ""), "line 4: class is empty"),
        (CLEAN + ROW.replace("séisme", "blast"), "line 3: .*'blast' here but 'séisme' on line 2"),
        (CLEAN.replace("17:34", "17:30"), "line 2: end is not after start"),
    ],
)
def test_a_bad_table_is_refused_with_file_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"labels.csv.* {message}"):
        labels(tmp_path, content)


def test_a_table_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="256 MB allowed for a table"):
        tables.read_picks(tmp_path / "a.csv")


def test_classes_that_differ_only_in_case_are_pointed_out(tmp_path, caplog):
    labels(tmp_path, CLEAN + ROW.replace("e1", "e2").replace("séisme", "Séis me"))
    assert "'séisme' (line 2) and 'Séis me' (line 3) differ only" in caplog.text


def test_velocity(tmp_path):
    (tmp_path / "v.txt").write_text("# Depth (km)  Vp  Vs\n".replace(" (km)", "_km") + "  5  6.0  3.5\n  0  4.0\n")
    assert tables.read_velocity(tmp_path / "v.txt", 2.0) == (Layer(0, 4, 2), Layer(5, 6, 3.5))
    (tmp_path / "v.txt").write_text("depth_km,vp\n0,5500\n")
    with pytest.raises(InputError, match="line 2: vp 5500 is not a speed in km/s"):
        tables.read_velocity(tmp_path / "v.txt")


def test_labels_come_back_as_written(tmp_path):
    rows = [replace(row, label="=地震") for row in labels(tmp_path, CLEAN)]
    tables.write_labels(tmp_path / "out.csv", rows)
    assert cells(tmp_path / "out.csv")[1][5:7] == ["'=地震", "data/a.mseed"]
    assert [replace(row, line=0) for row in tables.read_labels(tmp_path / "out.csv")] == rows


def test_the_result_tables_follow_the_contract(tmp_path):
    located, lone = event(label="=1+1"), pick(9, T0 + 50)
    events = [located, Event("e2", T0 + 90, scope="coincidence")]
    tables.write_events(tmp_path / "events.csv", iter(events))
    assert [row[:8] for row in cells(tmp_path / "events.csv")] == [
        ["event_id", "time", "latitude", "longitude", "depth_km", "magnitude", "class", "probability"],
        ["e1", "2019-07-04T17:33:49.000000Z", "35.7", "-117.5", "8.25", "1.5", "'=1+1", "0.9"],
        ["e2", "2019-07-04T17:35:19.000000Z", *[""] * 6],
    ]
    tables.write_picks(tmp_path / "picks.csv", iter([*located.picks[1:], lone]), iter(events))
    assert cells(tmp_path / "picks.csv")[0][:6] == ["event_id", "seed_id", "phase", "time", "class", "probability"]
    rows = sorted((row.time, row.event_id, row.label) for row in tables.read_picks(tmp_path / "picks.csv"))
    assert rows == [*((own.time, "e1", "=1+1") for own in located.picks), (lone.time, "", "")]
    tables.write_verdicts(tmp_path / "verdicts.csv", {"e1": verdict()})
    assert [row[:3] for row in cells(tmp_path / "verdicts.csv")] == [
        ["event_id", "class", "probability"],
        ["e1", "earthquake", "0.9"],
    ]
