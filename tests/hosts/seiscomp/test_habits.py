"""The module under the host's own tools."""

import json

from lxml import etree

from sonoquake_adapters import mseed
from sonoquake_adapters.packets import cut
from sonoquake_schemas.scml.types import HOST_TYPES
from tests.support.seiscomp.scenarios import DETECT, classed, count, start
from tests.support.seiscomp.syntax import SYNTAX, VALUES

READ_CONFIG = """
import json, sys, seiscomp.config
config = seiscomp.config.Config()
assert config.readConfig(sys.argv[1])
print(json.dumps({name: list(config.getStrings(name)) for name in config.names()}))
"""


def test_the_hosts_parser_reads_a_file_as_ours_does(new_host, tmp_path):
    (tmp_path / "main.cfg").write_text(SYNTAX)
    (tmp_path / "more.cfg").write_text("included = 7\n")
    assert json.loads(new_host().command("exec", "seiscomp-python", "-c", READ_CONFIG, tmp_path / "main.cfg")) == VALUES


def test_an_alias_with_a_profile_and_reload_and_uninstall(new_host, cli):
    host = new_host()
    assert cli("seiscomp", "install").status == 0
    host.command("alias", "create", "twin", "sonoquake")
    host.configure("twin", {"velocity": host.recording.velocity, "model": host.recording.model, **DETECT})
    (host.root / "etc" / "key" / "twin").mkdir()
    (host.root / "etc" / "key" / "twin" / "profile_off").write_text("enabled = false\n")
    with open(host.root / "etc" / "key" / "station_CI_CLC", "a") as key:
        key.write("twin:off\n")
    recording = start(host, cli, {}, "twin", run=False)
    host.await_feed("twin")
    host.play(recording.start, recording.middle)
    event = host.wait("a typed event", lambda: [e for e in host.events_at(recording.quakes[0]) if e.type])[0]
    assert event.preferred.origin.id.startswith("twin-")
    assert count(host, "Comment WHERE $id = 'twin:class'") > 0
    assert count(host, "Pick WHERE $waveformID_stationCode = 'CLC'") == 0

    host.configure("twin", {"publish": "none"})
    host.command("reload", "twin")
    host.wait("the reload", lambda: "publishing none" in host.log("twin"))
    checked = host.command("exec", "sonoquake", "doctor", "--name", "twin")
    assert "twin runs" in checked
    assert "10 of 11 stations" in checked

    assert "seiscomp stop twin" in cli("seiscomp", "uninstall").err
    host.command("stop", "twin")
    assert cli("seiscomp", "uninstall").status == 0
    assert not {"twin", "sonoquake"} & set(host.command("list", "modules").split())


def test_ep_is_valid_scml_that_the_host_takes_in(new_host, cli, source, ridgecrest, tmp_path):
    host = new_host()
    recording = start(host, cli, {}, run=False)
    (tmp_path / "data.mseed").write_bytes(
        b"".join(mseed.encode(cut(recording.packets, recording.start, recording.middle)))
    )
    files = ("-I", tmp_path / "data.mseed", "--inventory-db", ridgecrest[1])
    (tmp_path / "out.xml").write_text(host.command("exec", "sonoquake", "--ep", "--playback", *files))
    schema = etree.parse(source / "share" / "xml" / "0.13" / "sc3ml_0.13.xsd")
    etree.XMLSchema(schema).assertValid(etree.parse(tmp_path / "out.xml"))
    assert set(schema.xpath("*[@name='EventType']//@value")) == set(HOST_TYPES)
    host.command("exec", "scdispatch", "-i", tmp_path / "out.xml", "-O", "add")
    host.wait("an event", lambda: host.events_at(recording.quakes[0]))

    span = ("--start-time", "2019-07-04T17:08:30", "--end-time", "2019-07-04T17:11:00")
    host.command("exec", "sonoquake", "--mode=detect", "--publish=all", "--console", "1", *files, *span)
    assert classed(host, recording.quakes[0], typed=True).type == "earthquake"
