"""Whatever the host or a file holds, a parser gives a result or its one error."""

import struct
from contextlib import suppress
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from sonoquake_adapters.seiscomp import catalogue
from sonoquake_adapters.seiscomp.address import Address
from sonoquake_adapters.seiscomp.cfg import Config, format_values
from sonoquake_adapters.seiscomp.frames import Frame, HostError, decode_row
from sonoquake_adapters.seiscomp.inventory import read_stations
from sonoquake_adapters.seiscomp.recordstream import RecordStream
from sonoquake_adapters.seiscomp.snapshot import Snapshot
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.scml.objects import document, notifier_message
from sonoquake_schemas.scml.results import Writer, verdict_from
from sonoquake_schemas.settings import Settings
from tests.support import results


def soup(*words):
    return st.lists(st.sampled_from(words) | st.text(max_size=3), max_size=30).map("".join)


@given(st.binary(max_size=60) | soup("RECV", "\n", "\n\n", ":", "D").map(str.encode))
def test_any_frame(data):
    with suppress(HostError):
        assert data.endswith(Frame.decode(data).body)


@given(st.lists(st.integers(-2, 9).map(lambda n: struct.pack(">i", n)) | st.binary(max_size=5), max_size=12))
def test_any_row(parts):
    with suppress(HostError):
        assert len(decode_row(b"\x09\x00" + b"".join(parts))) <= len(b"".join(parts)) // 4


@given(soup("a", " = ", '"', "\\", "\n", "${a}", "${", "}", " {", ",", "#", "del ", "include ", "~", "\0"))
def test_any_configuration(text):
    config = Config()
    with suppress(InputError):
        config.parse(text, Path("/nonexistent/a.cfg"))
    assert all(entry.values for entry in config.values())


@given(st.lists(soup('"', "\\", ",", "#", "${a}", " ", "\n"), min_size=1, max_size=4))
def test_any_values_read_back(values):
    config = Config()
    config.parse(f"a = {format_values(values)}", Path("a.cfg"))
    assert list(config["a"].values) == values


@given(soup("combined://", "combined/", "slink/", "(", ")", ";", "??", "slinkMax=", "9", "scmp://", "[", ":", "@"))
def test_any_address(text):
    with suppress(InputError):
        assert not RecordStream.parse(text).live.parts
    with suppress(InputError):
        assert 0 < Address.parse(text).port < 65536


@given(soup("{", "}", "[", '"class":', '"probabilities":', '"probability":', '"model":', "1", ",", '"a"'))
def test_any_comment(text):
    assert verdict_from(text) is None or "probabilities" in text


@given(st.text(min_size=1))
def test_any_class_name_stays_text(label):
    nodes = Writer(Settings()).comments("origin", results.verdict(label))
    root = etree.fromstring(notifier_message(("add", node) for node in nodes))
    assert len(root.findall(".//{*}Comment")) == 3
    assert verdict_from(root.findall(".//{*}text")[1].text).label == label


@given(st.data())
def test_any_damage_to_a_file_of_events(tmp_path_factory, data):
    root = etree.fromstring(document(Writer(Settings()).event(results.event())))
    elements = list(root.iter())[1:]
    for element in data.draw(st.lists(st.sampled_from(elements), max_size=12)):
        element.text = data.draw(st.sampled_from(["", "x", "nan", "2019-13-45T00:00:00Z", "1e999"]))
        if data.draw(st.booleans()):
            element.clear()
    path = tmp_path_factory.getbasetemp() / "damaged.xml"
    path.write_bytes(etree.tostring(root))
    with suppress(InputError):
        tables = Snapshot([path])
        assert len(catalogue.as_records(tables, catalogue.lone_events(tables, 0, tables.newest(), ["a"]))) <= 1
        assert len(read_stations(tables)) == 0
