import base64
import csv
import io
from dataclasses import replace

import lxml.html
import numpy as np
import obspy
import pytest
from matplotlib.image import imread

from sonoquake.review import bulletin
from sonoquake.review.drawings.axes import Colours, Scale, shaded
from sonoquake.review.drawings.helicorder import Mark, helicorder
from sonoquake.review.drawings.maps import epicentres
from sonoquake_adapters.mseed import encode
from sonoquake_schemas.records import Event, Review
from sonoquake_schemas.stations import Channel, Stations
from sonoquake_schemas.times import parse_time
from sonoquake_schemas.waveforms import Packet
from tests.support import synthetic
from tests.support.results import T0, event
from tests.support.review import stored


def page_of(path):
    return lxml.html.fromstring(path.read_text(encoding="utf-8"))


def cells(page, table):
    return [[cell.text_content() for cell in row] for row in page.xpath(f"//table[@id='{table}']/tbody/tr")]


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def scanned(cli, tmp_path, quakes, *options):
    (tmp_path / "data.mseed").write_bytes(b"".join(encode(synthetic.recording(150, quakes))))
    assert cli("scan", tmp_path / "data.mseed", "-o", tmp_path / "out", *options).status == 0
    return tmp_path / "out" / "bulletin.html"


def test_a_scan_without_inventory_or_model_leaves_a_page_that_needs_nothing_else(cli, tmp_path, caplog):
    page = page_of(scanned(cli, tmp_path, [(40, 0, 0, 5), (100, 3, 3, 8)]))
    assert len(cells(page, "events")) == len(page.xpath("//section")) == len(rows_of(tmp_path / "out/events.csv")) == 2
    for section in page.xpath("//section"):
        assert len(section.xpath(".//g[@class='pick p']")) == 5
        assert len(section.xpath(".//image")) == 1
    assert len(page.xpath("//svg[@aria-label='Helicorder']/a")) == 2
    assert not page.xpath("//script")
    assert all(link.startswith(("#", "data:")) for link in page.xpath("//@href | //@src"))
    assert {link[1:] for link in page.xpath("//a/@href")} <= set(page.xpath("//@id"))
    assert "bulletin" not in caplog.text


def test_a_scan_of_noise_leaves_a_page_unless_told_not_to(cli, tmp_path):
    assert not scanned(cli, tmp_path, [], "--no-bulletin").exists()
    assert "0 events" in page_of(scanned(cli, tmp_path, [])).text_content()


@pytest.mark.parametrize(("broken", "written"), [("traces", True), ("drum", True), ("static_text", False)])
def test_a_fault_in_the_bulletin_never_fails_a_scan(cli, tmp_path, monkeypatch, caplog, broken, written):
    monkeypatch.setattr(bulletin, broken, lambda *_: 1 / 0)
    assert scanned(cli, tmp_path, [(40, 0, 0, 5)]).exists() == written
    assert "division by zero" in caplog.text


def test_of_many_events_the_largest_are_plotted_and_all_are_listed(tmp_path):
    events = [event(f"e{n}", T0 + 600 * n, magnitude=n * 37 % 2000 / 500) for n in range(2000)]
    page = page_of(bulletin.leave_bulletin(stored(tmp_path, [*events, Event("bare", T0, scope="station")])))
    assert len(cells(page, "events")) == 2001
    assert set(page.xpath("//section/@id")) == {f"event-{e.id}" for e in events if e.magnitude.value >= 3.8}
    assert "The 100 largest" in page.text_content()


def test_the_forms_agree_and_tell_reviewed_from_automatic(cli, results, folder, tmp_path):
    folder.store.add_review(Review("e2", "relabel", "duty", T0, "earthquake"))
    out = tmp_path / "out"
    assert cli("bulletin", results, "--start", "2019-07-04", "--end", "2019-07-05", "-o", out).status == 0
    statuses = ["automatic", "reviewed"]
    assert [row[-1] for row in cells(page_of(out / "bulletin.html"), "events")] == statuses
    assert [row["status"] for row in rows_of(out / "events.csv")] == statuses
    assert [event.extra.status.value for event in obspy.read_events(out / "events.xml")] == statuses
    assert [list(row.values()) for row in rows_of(out / "counts.csv")] == [["2019-07-04", "earthquake", "2", "1", "1"]]

    assert cli("bulletin", results, "--reviewed", "-o", tmp_path / "checked.csv").status == 0
    assert [row["event_id"] for row in rows_of(tmp_path / "checked.csv")] == ["e2"]
    cli("bulletin", results, "-o", tmp_path / "all.html")
    days = [["2019-07-04", "2", "", "2"], ["2019-07-05", "", "1", "1"], ["All days", "2", "1", "3"]]
    assert cells(page_of(tmp_path / "all.html"), "counts") == days


def test_names_stay_text(cli, tmp_path):
    odd = replace(event('"><i>e', T0, "<b>x</b>"), region="<u>r</u>", reasoning=("<s>why</s>",))
    cli("bulletin", stored(tmp_path / "in", [odd, event("e2", T0 + 5, "=1+1")]), "-o", tmp_path)
    page = page_of(tmp_path / "bulletin.html")
    assert [row[1] for row in cells(page, "events")] == ["<b>x</b>", "=1+1"]
    assert not page.xpath("//b | //u | //s | //i[starts-with(text(), 'e')]")
    for table in ("events.csv", "counts.csv"):
        assert [row["class"] for row in rows_of(tmp_path / table)] == ["<b>x</b>", "'=1+1"]


@pytest.mark.parametrize("options", [("--start", "soon"), ("--start", "2020-01-02", "--end", "2020-01-01")])
def test_a_bad_span_is_refused(cli, results, tmp_path, options):
    assert cli("bulletin", results, *options, "-o", tmp_path / "out").status == 2
    assert not (tmp_path / "out").exists()


def test_the_helicorder_colours_an_event_across_two_lines_and_leaves_gaps():
    start, colours = 1_600_002_000.0, Colours(["LP", "VT"])
    noise = synthetic.noise(600)
    noise[100] = np.nan
    packets = [Packet("XX.A..HHZ", start, 100.0, noise[:27000]), Packet("XX.A..HHZ", start + 280, 100.0, noise[28000:])]
    drum = lxml.html.fromstring(
        helicorder(packets, [Mark("e", "VT", start + 50, start + 70)], colours, start, start + 600)
    )
    (marked,) = drum.xpath("//a/path")
    assert (marked.get("stroke"), marked.get("d").count("M")) == (colours["VT"], 2)
    assert drum.xpath("//path[@class='trace drum']/@d")[0].count("M") == 10 + 1


def test_a_network_across_the_date_line_stays_together():
    stations = Stations([Channel("XX.W..", -17.0, 179.9), Channel("XX.E..", -17.0, -179.9)])
    west, east, *_ = map(float, lxml.html.fromstring(epicentres([], stations, Colours([]))).get("data-frame").split())
    assert 179.8 < west < east < 180.2


def test_years_are_ticked_at_the_starts_of_months():
    ticks = Scale(parse_time("1996-10-23"), parse_time("1998-03-20"), 0, 1).time_ticks(4)
    assert ticks == [(parse_time(f"{month}-01"), month) for month in ("1997-01", "1997-07", "1998-01")]


def test_a_grid_has_its_first_row_at_the_bottom_and_nan_clear():
    drawn = shaded(np.array([[0.0, np.nan], [1.0, 0.5]]), 0, 1, Scale(0, 1, 0, 10), Scale(0, 1, 10, 0))
    address = lxml.html.fromstring(drawn).xpath("//@href")[0]
    pixels = imread(io.BytesIO(base64.b64decode(address.partition(",")[2])))
    assert pixels[..., 3].tolist() == [[1, 1], [1, 0]]
    assert pixels[0, 0, 0] > pixels[0, 1, 0] > pixels[1, 0, 0]
