import re
from pathlib import Path

import pytest

from sonoquake.service.earthworm.site import Site
from sonoquake_adapters.earthworm import install, lists
from sonoquake_adapters.earthworm.batches import Logo
from sonoquake_adapters.earthworm.params import Params
from sonoquake_adapters.earthworm.settings import command_name, module_entries
from sonoquake_adapters.earthworm.troubles import Trouble
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Layer
from tests.support.earthworm import site_line, write_params


@pytest.fixture
def params(tmp_path, monkeypatch):
    return write_params(tmp_path, monkeypatch, WAVE_RING=1000)


def site_of(params, text):
    (params / "sonoquake.d").write_text(text)
    return Site.find(None)


def test_comments_quotes_includes_and_variables(params, monkeypatch):
    monkeypatch.setenv("RING", "FROM_ENVIRONMENT")
    monkeypatch.setenv("MODELS", "/models")
    (params / "earthworm_commonvars.d").write_text("SetEnvVariable RING FIRST\nSetEnvVariable RING SECOND\n")
    (params / "sub").mkdir()
    (params / "sub" / "outer.d").write_text("@inner.d\r\nOutRing\tOUTER\r\n")
    (params / "inner.d").write_text("OutRing INNER\nEventRing INNER")
    text = '  # ${UNSET} "\nInRing ${RING} # ${UNSET}\n@sub/outer.d\n'
    text += 'Model "${MODELS}/my model#1"\nAuthor "a # b"\nVelocity v.csv'
    settings = site_of(params, text).settings
    own = settings.earthworm
    assert (own.in_ring, own.out_ring, own.event_ring) == ("FIRST", "OUTER", "INNER")
    assert (settings.model, settings.author, settings.velocity) == (
        "/models/my model#1",
        "a # b",
        str(params / "v.csv"),
    )
    assert (settings.agency, settings.state_dir) == ("UNKNOWN", str(params.parent / "data" / "sonoquake"))


def test_lists_tables_and_stations(params):
    text = """
        Network.MinStations 5
        network.search_again 0
        Beam.Stations XX.A XX.B
        ClassTypes "big blast" quarry blast
        ClassTypes vt earthquake
        Stations XX.A Enabled 0
        Stations XX.* DetectorParameters threshold 7
        Stations XX.* DetectorParameters horizontals 0
        WaveServer 127.0.0.1 16022
        WaveServer ::1 16023
    """
    settings = site_of(params, text).settings
    assert (settings.network.min_stations, settings.network.search_again) == (5, False)
    assert settings.beam.stations == ["XX.A", "XX.B"]
    assert settings.class_types == {"big blast": "quarry blast", "vt": "earthquake"}
    assert not settings.binding("XX.A..HHZ").enabled
    assert settings.binding("XX.B..HHZ").detector_parameters == {"threshold": 7, "horizontals": 0}
    assert [server.address[:2] for server in Site.find(None).wave_servers().servers] == [
        ("127.0.0.1", 16022),
        ("::1", 16023),
    ]


def test_the_files_of_pick_ew_and_binder_serve_as_they_are(params):
    (params / "pick_ew.sta").write_text(
        "# Pick Pin\n 1 2 A HHZ XX -- 3 40 3 20\n 0 3 A HHN XX -- 3 40\n 0 4 B HHZ XX -- 3\n 1 5 C EHZ XX 01 3\n"
    )
    sites = [Channel("XX.A..HHZ", -33.5, 151.25, 1200.0), Channel("XX.C.01.EHZ", 35.5, -117.75, -20.0)]
    (params / "s.hinv").write_text("".join(map(site_line, sites)) + "BAD   XX  HHZ  nowhere\n")
    text = """
        MyModId MOD_PICK_EW
        StaFile "pick_ew.sta"
        RestartLength 100
        MaxGap 15
        GetLogo INST_WILDCARD MOD_PICK_EW TYPE_TRACEBUF2
        maxsite 1800
        site_file "s.hinv"
        lay 0.0 4.0
        lay 3.5 6.0
        psratio 2
        AcceptSCNL D* ?HZ * --
        BlockSCNL * ??E * *
    """
    site = site_of(params, text)
    names = ["XX.A..HHZ", "XX.A..HHN", "XX.C.01.EHZ", "YY.DE..BHZ"]
    others = ["XX.A..HHE", "XX.A..HNZ", "XX.B..HHZ", "XX.C..EHZ", "YY.DE.00.BHZ"]
    assert list(filter(site.wanted(), names + others)) == names
    assert site.trace_wishes() == [Logo(19, 99, 0)]
    assert site.logo("TYPE_PICK_SCNL") == Logo(8, 99, 255)
    assert list(site.setup().stations) == sites
    assert site.setup().layers == (Layer(0, 4, 2), Layer(3.5, 6, 3))


def test_blank_hemispheres_and_packed_fields(tmp_path):
    (tmp_path / "s").write_text("ABC   NC V     36  300000 121 15.0000  87\n")
    assert lists.read_sites(tmp_path / "s") == [Channel("NC.ABC..V", 36.5, -121.25, 87.0)]
    (tmp_path / "c").write_text("TITLE\n 4.00 0.00\n  590  350\n6.85 15.\n 7.85125.00\n")
    assert [layer.depth_km for layer in lists.read_crust(tmp_path / "c", 2)] == [0, 3.5, 15, 125]
    assert [layer.vp for layer in lists.read_crust(tmp_path / "c", 2)] == [4, 5.9, 6.85, 7.85]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\nInRng A", "line 2: there is no command 'InRng'; did you mean InRing?"),
        ("MinStations 4", "did you mean Network.MinStations?"),
        ("HeartbeatInt soon", "line 1: .*number"),
        ("InRing", "needs a value"),
        ('Model "open', "quote is not closed"),
        ("Model ${NOWHERE_SET}", "neither in earthworm_commonvars.d nor in the environment"),
        ("@sonoquake.d", "include itself"),
        ("@absent.d", "no file .*absent.d to include"),
        ("AcceptSCNL A.HHZ.XX.--", "takes station, channel"),
        ("WaveServer localhost", "line 1: .* not a host and a port"),
        ("ClassLetters vt VT", "one letter"),
        ("Stations XX.A Enbled 0", "did you mean enabled"),
        ("lay 0 5\nlay 0 6", "not a depth below"),
        ("lay 0 5000", "not a speed in km/s"),
        ("lay 0 5\nCrustFile c.crh", "keep one"),
        ("site_file earthworm.d", "not a station in format 2"),
        ("StaFile earthworm.d", "line 1: a line must begin with pick flag"),
        ("MyModuleId MOD_NEW", "no module 'MOD_NEW'; add the line `Module MOD_NEW 201`"),
    ],
)
def test_bad_input_is_named_in_one_sentence(params, text, cause):
    def use():
        site = site_of(params, text)
        return site.setup(), site.wanted(), site.logo("TYPE_ERROR")

    with pytest.raises(InputError, match=cause):
        use()


def test_the_template_has_every_setting_at_its_default(params):
    text = install.command_file()
    for entry in module_entries():
        assert re.search(rf"(?m)^#?{re.escape(command_name(entry.name))} ", text), entry.name
    examples = r'(?m)^#(?=\w\S* +(?!""|NAME|NET\.STA)\S)'
    for variant in (text, re.sub(examples, "", text)):
        given = site_of(params, variant).settings
        assert given.model_copy(update={"agency": "", "state_dir": ""}).model_dump() == Settings().model_dump()


def test_install_prints_the_lines_and_keeps_an_operators_files(params, cli):
    done = cli("earthworm", "install", "--params", params, "--name", "second")
    assert done.status == 0
    assert "Module   MOD_SECOND  201" in done.out
    assert "Descriptor  second.desc" in done.out
    assert Path(re.search(r'Process +"(\S+) .*second\.d"', done.out)[1]).is_file()
    assert Site.find(None, "second").settings.instance == "second"
    descriptor = Params.find().commands("second.desc")
    assert [command.values for command in descriptor if command.name in ("modId", "instId")] == [
        ("MOD_SECOND",),
        ("INST_UNKNOWN",),
    ]
    assert [int(command.values[0]) for command in descriptor if command.name == "err:"] == list(Trouble)
    (params / "second.d").write_text("MyModuleId MOD_SECOND\n")
    assert "Kept" in cli("earthworm", "install", "--name", "second").out
    assert (params / "second.d").read_text() == "MyModuleId MOD_SECOND\n"
    assert (params / "second.d.new").exists()
    assert cli("earthworm", "install", "--params", params / "absent").status == 2
