"""install, uninstall, doctor, examples, compare, and the module's own flags."""

import io
import os
import subprocess
from dataclasses import replace

import pytest
from lxml import etree

from sonoquake.service.seiscomp import comparison
from sonoquake.service.seiscomp.advice import id_slot_s
from sonoquake.service.seiscomp.module import start
from sonoquake_adapters import mseed
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.seiscomp.catalogue import HostEvent, HostOrigin, Note
from sonoquake_adapters.seiscomp.inventory import read_stations
from sonoquake_adapters.seiscomp.recordstream import RecordStream
from sonoquake_adapters.seiscomp.snapshot import Snapshot
from sonoquake_adapters.seiscomp.sources import feed_from
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Origin
from sonoquake_schemas.scml.objects import document
from sonoquake_schemas.scml.results import Writer
from sonoquake_schemas.settings import Binding, Settings
from sonoquake_schemas.settings.describe import describe
from sonoquake_schemas.times import format_time
from tests.support import results
from tests.support.seiscomp.scenarios import by_hand

STATION = """<station publicID="s{0}" code="S{0}"><latitude>{1.latitude}</latitude><longitude>{1.longitude}</longitude>
<sensorLocation publicID="l{0}" code=""><elevation>100</elevation>
<stream code="HHZ" sensor="sensor"><start>2000-01-01T00:00:00.0000Z</start><depth>30</depth><gain>1e9</gain>
<gainFrequency>1</gainFrequency><sampleRateNumerator>100</sampleRateNumerator>
<sampleRateDenominator>1</sampleRateDenominator></stream></sensorLocation></station>"""
INVENTORY = """<seiscomp xmlns="http://geofon.gfz.de/ns/seiscomp-schema/0.14" version="0.14"><Inventory>
<sensor publicID="sensor" response="paz"><unit>M/S</unit></sensor>
<responsePAZ publicID="paz"><type>B</type><zeros>(0,0) (0,0)</zeros><poles>(-0.7,0.7) (-0.7,-0.7)</poles></responsePAZ>
<network publicID="n" code="XX">{}</network></Inventory></seiscomp>"""


@pytest.fixture
def files(recording, tmp_path):
    """The recording as an operator would give it to a module offline."""
    verticals = [channel for channel in recording.stations if channel.seed_id.endswith("Z")]
    (tmp_path / "inventory.xml").write_text(
        INVENTORY.format("".join(STATION.format(*one) for one in enumerate(verticals)))
    )
    (tmp_path / "data.mseed").write_bytes(b"".join(mseed.encode(recording.packets)))
    return ["-I", f"file://{tmp_path}/data.mseed", "--inventory-db", f"{tmp_path}/inventory.xml"]


def tree(root):
    return {path for path in root.rglob("*") if not path.is_dir()}


def test_install_describes_every_setting_and_uninstall_leaves_only_the_users_files(host, cli):
    before = tree(host.root)
    installed = cli("seiscomp", "install")
    assert "eventCommentID = sonoquake:summary" in installed.out
    assert len(tree(host.root) - before) == 4
    description = etree.parse(host.root / "etc" / "descriptions" / "sonoquake.xml")
    for part, section in (("module", Settings), ("binding", Binding)):
        found = {
            ".".join(p.xpath("ancestor::group/@name | @name")): p for p in description.iterfind(f"{part}//parameter")
        }
        for entry in describe(section):
            if entry.name not in ("stations", "author") and not entry.name.startswith("earthworm."):
                assert found[entry.name].get("unit", "") == entry.unit
                assert entry.text in found[entry.name].findtext("description")
    assert description.xpath("module//parameter[@name='mode' or @name='publish']/@default") == ["classify", "comments"]

    (host.root / "bin" / "twin").symlink_to("sonoquake")
    aliases = host.root / "etc" / "descriptions" / "aliases"
    aliases.write_text("twin = sonoquake\nother = scautopick\n")
    assert cli("seiscomp", "uninstall").status == 0
    assert tree(host.root) == before | {aliases}
    assert aliases.read_text() == "other = scautopick\n"


def test_the_launcher_fails_at_once_on_a_bad_setting_and_knows_its_alias(host, cli):
    cli("seiscomp", "install")
    (host.root / "bin" / "twin").symlink_to("sonoquake")
    host.configure("twin", {"recordstream": "caps://localhost"})
    command = [host.root / "bin" / "twin", "-D", "-l", host.root / "twin.pid"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | host.environment)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "'caps' is not supported" in done.stderr
    assert "'caps' is not supported" in host.log("twin")


def test_without_a_host_each_command_says_so(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("SEISCOMP_ROOT", str(tmp_path))
    for command in (["seiscomp", "install"], ["seiscomp", "setup"], ["compare", "--start", "2020-01-01"]):
        done = cli(*command)
        assert (done.status, "is not a SeisComP installation" in done.err) == (2, True)


def test_doctor_gives_a_remedy_for_each_finding_and_is_content_once_they_are_followed(mock_host, recording, cli):
    host = mock_host(recording)
    (host.root / "etc" / "scevent.cfg").write_text("eventAssociation.priorities = PHASES, STATUS\n")
    host.configure("sonoquake", {"mode": "detect", "publish": "all", "model": "absent.sqm"})
    sick = cli("doctor")
    lines = sick.out.splitlines()
    assert sick.status == 1
    for words in ("is missing", "cannot be reached", "absent.sqm", "%p%Y%04c", "10 phases", "displace a manual"):
        assert "Remedy: " in lines[next(index for index, line in enumerate(lines) if words in line) + 1]

    host.configure("sonoquake", {"model": recording.model})
    host.bind("XX.S1", "sonoquake", {"stream": "00.EH?"})
    cli("seiscomp", "install")
    host.command("update-config")
    cli("seiscomp", "setup", "--yes")
    host.command("start", "scevent")
    well = cli("doctor")
    assert well.status == 0
    for words in (
        "schema: 0.14",
        "6 of 6 stations",
        "lacks XX.S1.00.EH?",
        "no data of XX.S0..HH?",
        "event-ID pattern suit",
    ):
        assert words in well.out


def test_how_long_one_event_id_must_last():
    assert [round(id_slot_s(pattern), 1) for pattern in ("%p%Y%04c", "%p%Y%06c", "%Y%08d")] == [69.2, 0.1, 0.3]


def test_examples_come_only_from_what_an_analyst_decided(mock_host, recording, files, cli, tmp_path):
    host = mock_host(recording)
    host.command("start", "scmaster", "scevent")
    host.configure("sonoquake", {"recordstream": files[1], "class_types": ["VT:earthquake", "far:earthquake"]})
    ids = [host.commit(by_hand(quake)) for quake in recording.quakes]
    host.set_type(ids[0], "quarry blast")
    host.set_type(ids[0], "explosion", sender="sonoquake@host")
    host.set_type(ids[1], "earthquake")
    host.set_type(ids[2], "explosion", sender="scevent@host")
    span = ("--start", format_time(recording.start), "--end", format_time(recording.end))
    done = cli("examples", "--seiscomp", "--noise", 0, *span, "-o", tmp_path / "out")
    assert f"({ids[1]}): the type 'earthquake' could be VT or far" in done.out
    assert f"({ids[2]}): no analyst" in done.out
    examples = load_examples(tmp_path / "out" / "labels.csv")
    assert [(one.event_id, one.label, len(one.window.channels)) for one in examples] == [
        (ids[0], "quarry blast", 3)
    ] * 6
    assert examples[0].onset == pytest.approx(recording.quakes[0].picks[0].time, abs=1e-5)


def test_compare_sorts_events_into_four_kinds():
    def theirs(name, second, kind="", sender="analyst", origin_id="Origin/1"):
        origin = HostOrigin(1, Origin(origin_id, results.T0 + second, 0, 0, 5), "")
        return HostEvent(name, kind, origin, [origin], journal=[Note(1, sender, kind, "EvType")] if kind else [])

    hosts = [theirs("same", 0, "earthquake"), theirs("other type", 100, "quarry blast"), theirs("only theirs", 200)]
    hosts += [theirs("made by us", 300, "earthquake", "sonoquake", "sq-20190704T173349-o1"), theirs("twin", 1.5)]
    ours = [results.event(f"e{second}", results.T0 + second) for second in (0.5, 101, 300)]
    pairs = comparison.pair_up(
        hosts, [*ours, replace(ours[0], id="lone", time=0.0, scope="station")], Writer(Settings())
    )
    assert [(pair.outcome, pair.host_id) for pair in pairs] == [
        *(("matched", "same"), ("missed", "twin"), ("different", "other type")),
        *(("missed", "only theirs"), ("extra", "")),
    ]
    assert comparison.lines(pairs)[-1] == "1 matched, 1 differently typed, 2 missed, 1 extra."


@pytest.mark.parametrize("damage", [b"", b"nan", b"north"])
def test_a_damaged_origin_is_named_with_its_line(tmp_path, damage):
    path = tmp_path / "origins.xml"
    path.write_bytes(document(Writer(Settings()).event(results.event())).replace(b">35.7<", b">" + damage + b"<"))
    with pytest.raises(InputError, match=r"origins\.xml, line \d+: the Origin has no valid latitude"):
        Snapshot([path])


def test_an_inventory_file(files, tmp_path):
    channel = read_stations(Snapshot([tmp_path / "inventory.xml"])).channel("XX.S0..HHZ", results.T0)
    assert (channel.elevation_m, channel.sensitivity, channel.unit, channel.rate_hz) == (70, 1e9, "m/s", 100)
    assert channel.response.poles[0] == pytest.approx(-4.398 + 4.398j, abs=1e-3)
    assert channel.response.gain == pytest.approx(1.4, abs=0.01)


@pytest.fixture
def offline(mock_host, recording, files, capsysbinary, monkeypatch):
    mock_host(recording)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("sonoquake_adapters.seiscomp.daemon.start_logging", lambda *_: None)

    def run(*flags):
        assert start("sonoquake", [*files, *map(str, flags)]) == 0
        return capsysbinary.readouterr().out

    return run


def test_ep_writes_scml_without_a_host(offline, recording, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO((tmp_path / "data.mseed").read_bytes())))
    root = etree.fromstring(offline("--ep", "--playback", "-I", "-"))
    picks = set(root.xpath("*/*[local-name()='pick']/@publicID"))
    origins = root.findall("*/{*}origin")
    assert len(origins) == len(recording.quakes)
    assert {arrival.findtext("{*}pickID") for arrival in root.iter("{*}arrival")} <= picks
    assert {origin.findtext("{*}comment/{*}text") for origin in origins} == {"earthquake"}


def test_ep_with_a_file_adds_the_class_to_its_origins(offline, recording, tmp_path):
    path = tmp_path / "origins.xml"
    path.write_bytes(document(Writer(Settings()).event(by_hand(recording.quakes[0]))))
    for _ in range(2):
        path.write_bytes(offline("--ep", path))
    assert [one.findtext("{*}id") for one in etree.parse(path).iterfind("*/{*}origin/{*}comment")] == [
        f"sonoquake:{name}" for name in ("class", "verdict", "summary")
    ]


def test_an_archive_can_be_played_back_through_combined(mock_host, recording, tmp_path):
    day = tmp_path / "2020" / "XX" / "S0" / "HHZ.D" / "XX.S0..HHZ.D.2020.257"
    day.parent.mkdir(parents=True)
    day.write_bytes(b"".join(mseed.encode(recording.packets[:1])))
    host = mock_host()
    stream = RecordStream.parse(f"combined://slink/{host.seedlink.address};sdsarchive/{tmp_path}")
    feed = feed_from(stream, host.installation, ["XX.S0..HH?"], recording.start + 5, recording.start + 130)
    feed.start(None, None)
    assert sum(len(packet.samples) for packets in iter(lambda: feed.poll(0), None) for packet in packets) == 12500
