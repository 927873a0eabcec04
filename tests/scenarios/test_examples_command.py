"""`sonoquake examples` on each kind of catalogue."""

import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sonoquake_adapters.catalogues import read_catalogue
from sonoquake_adapters.examples import load_examples
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.quakeml import write_quakeml
from sonoquake_schemas.records import Event, Origin, Pick, Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import write_events
from sonoquake_schemas.times import format_time, to_datetime
from tests.support.synthetic import CENTRE, T0, recording, write_files

TIMES = (T0 + 400, T0 + 460)
ONSET_S = 0.9
PLACE = f"<latitude><value>{CENTRE[0]}</value></latitude><longitude><value>{CENTRE[1]}</value></longitude>"


def time(value):
    return f"<time><value>{format_time(value)}</value></time>"


def pick(n):
    stream = '<waveformID networkCode="XX" stationCode="S0" channelCode="HHZ"/>'
    return f'<pick publicID="p{n}">{time(TIMES[n] + ONSET_S)}{stream}<phaseHint>P</phaseHint></pick>'


def origin(n, depth, more=""):
    arrival = f"<arrival><pickID>p{n}</pickID><phase>Pg</phase></arrival>"
    return (
        f'<origin publicID="o{n}">{time(TIMES[n])}{PLACE}<depth><value>{depth}</value></depth>{arrival}{more}</origin>'
    )


def quakeml(kinds):
    events = (
        f'<event publicID="smi:a/e{n}"><type>{kind}</type>{pick(n)}{origin(n, 5000)}</event>'
        for n, kind in enumerate(kinds)
    )
    spaces = 'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2"'
    return f"<q:quakeml {spaces}><eventParameters>{''.join(events)}</eventParameters></q:quakeml>"


def scml(kinds, in_origin="", journal=""):
    events = (
        f'{pick(n)}{origin(n, 5, in_origin)}<event publicID="e{n}"><preferredOriginID>o{n}</preferredOriginID>'
        f"<type>{kind}</type><originReference>o{n}</originReference></event>"
        for n, kind in enumerate(kinds)
    )
    return (
        '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.13">'
        f"<EventParameters>{''.join(events)}</EventParameters><Journaling>{journal}</Journaling></seiscomp>"
    )


def nordic(kinds):
    lines = []
    for moment, kind in zip(map(to_datetime, TIMES), kinds, strict=True):
        head = f" {moment:%Y %m%d %H%M} {moment.second:4.1f} LV{CENTRE[0]:7.3f}{CENTRE[1]:8.3f}  5.0  TES"
        lines += [f"{head:<79}1", f"{' VOLC MAIN ' + kind:<79}3"]
        lines += [" STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7"]
        lines += [f"{f' S0   HZ IP       {moment:%H%M} {moment.second + ONSET_S:5.2f}':<80}", " " * 80]
    return "\n".join(lines) + "\n"


def csv(kinds):
    rows = (f"{format_time(at)};{CENTRE[0]};{CENTRE[1]};5;{kind}\n" for at, kind in zip(TIMES, kinds, strict=True))
    return "time;latitude;longitude;depth_km;class\n" + "".join(rows)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    packets = recording(600, [(at - T0, 0, 0, 5) for at in TIMES], count=2)
    waveforms, _, inventory, *_ = write_files(tmp_path_factory.mktemp("archive"), packets, count=2)
    return ["--waveforms", waveforms, "--inventory", inventory]


@pytest.mark.parametrize(
    ("write", "kinds"),
    [
        (quakeml, ["earthquake", "quarry blast"]),
        (scml, ["volcano-tectonic", "volcanic hybrid"]),
        (nordic, ["t", "h"]),
        (csv, ["VT", "обвал"]),
    ],
)
def test_each_format_gives_examples_and_noise(cli, sources, tmp_path, write, kinds):
    (tmp_path / "catalogue").write_text(write(kinds))
    result = cli("examples", tmp_path / "catalogue", *sources, "-o", tmp_path / "out")
    assert result.status == 0, result.err
    found = [one for one in load_examples(tmp_path / "out" / "labels.csv") if one.window.seed_id == "XX.S0..HHZ"]
    assert [one.label for one in found] == [*kinds, "noise"]
    assert found[0].onset == (None if write is csv else pytest.approx(TIMES[0] + ONSET_S, abs=1e-3))
    assert (found[0].place.depth_km, found[0].place.distance_km) == pytest.approx((5, 2), abs=0.02)
    assert found[0].window.samples.shape[0] == 3
    assert found[2].window.end <= TIMES[0]


def test_a_list_of_times_is_enough_and_an_edited_table_is_never_replaced(cli, sources, tmp_path):
    (tmp_path / "c.csv").write_text("time\n" + "".join(f"{format_time(at)}\n" for at in (*TIMES, T0 + 9e4)))
    command = ["examples", tmp_path / "c.csv", *sources[:2], "-o", tmp_path]
    assert "no class is given" in cli(*command).err
    result = cli(*command, "--class", "quake", "--select", "XX.S1", "--noise", 0)
    assert "Left out 1 (line-4): there are no waveforms" in result.out
    found = Counter((one.label, one.window.seed_id) for one in load_examples(tmp_path / "labels.csv"))
    assert found == {("quake", "XX.S1..HHZ"): 2}
    assert "exists already" in cli(*command, "--class", "other").err


def test_a_web_service_that_fails_midway_loses_nothing_that_was_cut(cli, sources, tmp_path):
    answers = [(sources[1] / "XX.S0..HHZ.0.mseed").read_bytes()]

    class Service(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200 if answers else 503)
            self.end_headers()
            self.wfile.write(answers.pop() if answers else b"")

    (tmp_path / "c.xml").write_text(quakeml(["earthquake", "explosion"]))
    with HTTPServer(("127.0.0.1", 0), Service) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        result = cli(
            "examples", tmp_path / "c.xml", "--waveforms", f"http://127.0.0.1:{server.server_port}", "-o", tmp_path
        )
        server.shutdown()
    assert result.status == 0 and "smi:a/e1" in result.out and "503" in result.out
    assert [one.label for one in load_examples(tmp_path / "labels.csv")] == ["earthquake"]


def labels(path, text=None, **settings):
    if text:
        path.write_text(text)
    return [entry.label for entry in read_catalogue(path, Settings(**settings))]


def test_our_own_verdicts_never_become_labels(tmp_path):
    verdict = Verdict("earthquake", 0.9, {"earthquake": 1.0}, "auto-1")
    events = [
        Event(
            f"e{n}",
            at,
            (Pick(f"p{n}", "XX.S0..HHZ", "P", at),),
            Origin(f"o{n}", at, 0, 0, 1),
            None,
            verdict,
            "earthquake",
            reviewed=bool(n),
        )
        for n, at in enumerate(TIMES)
    ]
    write_quakeml(tmp_path / "e.xml", events, Settings())
    write_events(tmp_path / "e.csv", events)
    assert labels(tmp_path / "e.xml") == labels(tmp_path / "e.csv") == ["", "earthquake"]
    entry = "<entry><objectID>e{}</objectID><sender>{}</sender><action>EvType</action></entry>".format
    ours, kinds = "<comment><id>sonoquake:verdict</id><text>{}</text></comment>", ["earthquake"] * 2
    assert labels(tmp_path / "s", scml(kinds, journal=entry(0, "sonoquake@host"))) == ["", "earthquake"]
    assert labels(tmp_path / "s", scml(kinds, ours, entry(1, "duty"))) == ["", "earthquake"]


def test_types_become_the_users_classes(tmp_path):
    kinds = ["volcanic hybrid", "not existing"]
    assert labels(tmp_path / "s", scml(kinds), class_types={"HB": "volcanic hybrid"}) == ["HB", ""]
    assert labels(tmp_path / "s", scml(kinds, "<comment><id>analystClass</id><text>LP</text></comment>")) == ["LP", ""]


@pytest.mark.parametrize(
    "text",
    [
        "<html/>",
        quakeml(["earthquake"])[:300],
        quakeml(["earthquake"]).replace("5000", "deep"),
        "a,b\n1,2",
        nordic("th").replace("IP       12", "IP       xx"),
    ],
)
def test_a_bad_catalogue_is_named(tmp_path, text):
    with pytest.raises(InputError, match=r"bad\.txt"):
        labels(tmp_path / "bad.txt", text)
