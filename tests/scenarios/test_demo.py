import csv
import math


def test_the_demo_recognises_and_locates_the_later_events(cli, tmp_path):
    for _ in range(2):
        done = cli("demo", "-o", tmp_path / "demo")
        assert done.status == 0
    with open(tmp_path / "demo" / "events.csv", newline="") as table:
        events = list(csv.DictReader(table))
    (weak,) = [event for event in events if "16:26:58" < event["time"][11:] < "16:27:04"]
    (clear,) = [event for event in events if "16:27:27" < event["time"][11:] < "16:27:33"]
    assert weak["class"] == clear["class"] == "induced earthquake"
    north, east = float(clear["latitude"]) - 48.047, (float(clear["longitude"]) - 11.646) * math.cos(math.radians(48))
    assert math.hypot(111.2 * north, 111.2 * east, float(clear["depth_km"]) - 4.6) < 2
    assert clear["time"][:19] in done.out
    bulletin = tmp_path / "demo" / "bulletin.html"
    assert done.out.endswith(f" {bulletin}\n")
    page = bulletin.read_text()
    assert page.count("<section") == page.count("Pattern of induced earthquake") == len(events)


def test_the_demo_leaves_a_folder_of_other_files_alone(cli, tmp_path):
    (tmp_path / "labels.csv").write_text("mine")
    assert cli("demo", "-o", tmp_path).status == 2
    assert (tmp_path / "labels.csv").read_text() == "mine"
