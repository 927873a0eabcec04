"""The host's files, addresses and bindings."""

from pathlib import Path

import pytest

from sonoquake.service.seiscomp.flags import config_of, parse_flags
from sonoquake.service.seiscomp.site import Site
from sonoquake_adapters.seiscomp.address import Address
from sonoquake_adapters.seiscomp.bindings import HostBinding
from sonoquake_adapters.seiscomp.cfg import Config, with_assignments
from sonoquake_adapters.seiscomp.installation import Installation
from sonoquake_adapters.seiscomp.recordstream import RecordStream
from sonoquake_adapters.seiscomp.settings import (
    CLASS_TABLES,
    misspelt,
    read_class_table,
    stream_patterns,
    with_bindings,
)
from sonoquake_schemas.classtypes import quakeml_type
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.scml.types import HOST_TYPES, classes_of, type_of_class
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Stations
from tests.support.seiscomp.syntax import SYNTAX, VALUES


@pytest.fixture
def installation(tmp_path):
    host = Installation(tmp_path / "root", tmp_path / "local")
    (host.root / "etc" / "defaults").mkdir(parents=True)
    host.local.mkdir()
    return host


def site_with(installation, text, *flags, name="sonoquake"):
    (installation.root / "etc" / f"{name}.cfg").write_text(text)
    return Site.of(installation, name, config_of(installation, name, parse_flags(name, flags)))


def test_the_syntax_of_the_host(tmp_path):
    (tmp_path / "more.cfg").write_text("included = 7\ninclude main.cfg\n")
    (tmp_path / "main.cfg").write_bytes(b"\xef\xbb\xbf" + SYNTAX.replace("\n", "\r\n").encode())
    config = Config()
    config.read(tmp_path / "main.cfg")
    assert {name: list(entry.values) for name, entry in config.items()} == VALUES


@pytest.mark.parametrize("text", ['a = "open', "a = ${open", "just words here", "}", "block {", "include absent.cfg"])
def test_a_bad_file_is_named(text):
    with pytest.raises(InputError, match=r"^bad\.cfg"):
        Config().parse(text, Path("bad.cfg"))


def test_a_value_cannot_double_without_end():
    with pytest.raises(InputError, match="grows past"):
        Config().parse("a = x, x\n" + "a = ${a}, ${a}\n" * 60, Path("a.cfg"))


def test_an_edit_keeps_the_rest_of_a_file():
    text = "# mine\na = 1\nblock {\na = 2\n}\nab = 3"
    assert with_assignments(text, {"a": ["x y"]}) == '# mine\nblock {\na = 2\n}\nab = 3\na = "x y"\n'


def test_each_stage_overrides_those_before_it(installation):
    files = installation.config_files("sonoquake")
    assert [str(path).split("/")[-2:] for path in files[1:4]] == [
        ["defaults", "sonoquake.cfg"],
        ["etc", "global.cfg"],
        ["etc", "sonoquake.cfg"],
    ]
    for stage, path in enumerate(files):
        path.write_text(f"agencyID = stage{stage}\n")
        assert Site.of(installation).settings.agency == f"stage{stage}"
    flags = parse_flags("sonoquake", ["--config-file", str(files[0]), "-H", "there:1/queue", "--min_probability=0.7"])
    site = Site.of(installation, config=config_of(installation, "sonoquake", flags))
    assert (site.settings.agency, str(site.address), site.settings.min_probability) == ("stage0", "there:1/queue", 0.7)
    assert (site.settings.mode, site.settings.publish) == ("classify", "comments")


def test_tables_lists_and_folders(installation):
    text = "class_types = VT:earthquake, B:quarry blast\nvelocity = etc/v.csv\n"
    text += "seiscomp {\nclass_table = volcano\nunlocated_classes = tremor, RF\n}\n"
    settings = site_with(installation, text + "model = @DATADIR@/m.sqm\n", name="twin").settings
    assert [type_of_class(label, settings) for label in ("VT", "B", "lp", "X")] == [
        "earthquake",
        "quarry blast",
        "volcanic long-period",
        "",
    ]
    assert classes_of("earthquake", settings) == ["VT", "tectonic"]
    assert settings.seiscomp.unlocated_classes == ["tremor", "RF"]
    assert (settings.model, settings.state_dir) == (
        f"{installation.root}/share/m.sqm",
        f"{installation.root}/var/lib/twin",
    )
    assert settings.velocity == f"{installation.root}/etc/v.csv"
    assert (settings.instance, settings.author.partition("@")[0]) == ("twin", "twin")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\npublish = everything", "sonoquake.cfg, line 2: publish should be"),
        ("class_types = LP", "name:value"),
        ("class_types = LP:earthquak", "did you mean 'earthquake'"),
        ("seiscomp.class_table = vulcano", "neither a file nor"),
        ("seiscomp.class_places = tremor:north", "is not like"),
        ("seiscomp.groups = PIK:L1", "PIK is not one of"),
    ],
)
def test_a_bad_setting_is_explained(installation, text, words):
    with pytest.raises(InputError, match=words):
        site_with(installation, text)


def test_a_misspelt_setting_or_flag_suggests_the_right_one(installation):
    site = site_with(installation, "min_probabilty = 0.5\nlogging.level = 3\nagencyID = A\n")
    assert [text.partition(": ")[2] for text in misspelt(site.config, "sonoquake")] == [
        "there is no setting min_probabilty; did you mean min_probability?"
    ]
    with pytest.raises(InputError, match="did you mean --publish"):
        site_with(installation, "", "--publsh=all")


@pytest.mark.parametrize("name", CLASS_TABLES)
def test_a_shipped_table_can_be_read_both_ways(name):
    settings = Settings(class_types=read_class_table(name))
    assert [classes_of(kind, settings) for kind in settings.class_types.values()] == [
        [label] for label in settings.class_types
    ]


def test_every_type_of_the_host_has_one_in_quakeml():
    assert all(map(quakeml_type, HOST_TYPES))


def test_bindings_choose_stations_and_streams():
    codes = ["A..HNZ", "A..HHZ", "A..LHZ", "B.00.EHZ", "C..HHZ", "D..HHZ", "E..HHZ"]
    stations = Stations(Channel(f"XX.{code}", 0, 0, rate_hz=1.0 if "LH" in code else 100.0) for code in codes)
    bindings = {
        "XX.A": HostBinding(True, {"detector_parameters": "threshold:5,preset:paper"}),
        "XX.B": HostBinding(True, {"detecStream": "EHZ", "detecLocid": "00"}),
        "XX.C": HostBinding(False, {}),
        "XX.D": HostBinding(True, {"p_correction_s": "late"}),
    }
    settings, problems = with_bindings(Settings(), bindings, stations)
    assert stream_patterns(settings) == ["XX.A..HH?", "XX.B.00.EH?"]
    assert settings.binding("XX.A..HHZ").detector_parameters == {"threshold": 5.0, "preset": "paper"}
    assert not settings.binding("XX.E..HHZ").enabled
    assert [problem[:20] for problem in problems] == ["The binding of XX.D:"]
    assert len(stream_patterns(with_bindings(Settings(), {}, stations)[0])) == 5


def test_record_streams():
    assert RecordStream.parse("data.mseed") == RecordStream("file", "data.mseed")
    plain = RecordStream.parse("combined://slink/a:18000;sdsarchive//data/sds??slinkMax=2h")
    assert (plain.parts, plain.recent_s) == (
        (RecordStream("slink", "a:18000"), RecordStream("sdsarchive", "/data/sds")),
        7200,
    )
    assert [part.service for part in RecordStream.parse("combined://;").parts] == ["slink", "fdsnws"]
    nested = RecordStream.parse("combined://combined/(slink/a;fdsnws/b/query??rtMax=60);sdsarchive//x")
    assert (nested.live, nested.parts[0].recent_s) == (RecordStream("slink", "a"), 60)
    for url in ("caps://user:secret@host", "combined://slink/a;arclink/b"):
        with pytest.raises(InputError, match=r"^The record stream '\w+' is not supported; use one of slink"):
            RecordStream.parse(url)


def test_an_address_never_shows_its_password():
    address = Address.parse("scmps://me:secret@host")
    assert (str(address), address.secure, address.credentials) == ("host:18181/production", True, "me:secret")
    with pytest.raises(InputError) as refusal:
        Address.parse("me:secret@host:port")
    assert "secret" not in f"{address!r}{refusal.value}"
