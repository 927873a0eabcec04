import io
import json
from dataclasses import replace
from pathlib import Path

import obspy
import pytest
from lxml import etree

from sonoquake_schemas.classtypes import QUAKEML_TYPES, event_type
from sonoquake_schemas.quakeml import quakeml_bytes, write_quakeml
from sonoquake_schemas.records import Event, Magnitude
from sonoquake_schemas.settings import Settings
from tests.support.results import T0, event, pick, verdict

SCHEMAS = Path(obspy.__file__).parent / "io/quakeml/data"
CLASS = '<b>"地震" & co</b>'


def read_valid(content):
    document = etree.fromstring(content)
    etree.XMLSchema(file=str(SCHEMAS / "QuakeML-1.2.xsd")).assertValid(document)
    etree.RelaxNG(file=str(SCHEMAS / "QuakeML-1.2.rng")).assertValid(document)
    names = document.xpath("//@publicID")
    assert len(names) == len(set(names))
    return obspy.read_events(io.BytesIO(content), "QUAKEML")


def test_obspy_reads_everything_back(tmp_path):
    write_quakeml(
        tmp_path / "events.xml", iter([replace(event(label=CLASS), event_type="explosion")]), Settings(agency="A&B")
    )
    (read,) = read_valid((tmp_path / "events.xml").read_bytes())
    origin, magnitude = read.preferred_origin(), read.preferred_magnitude()
    assert (origin.time.timestamp, origin.latitude, origin.depth, origin.depth_errors.uncertainty) == (
        T0,
        35.7,
        8250,
        2000,
    )
    assert origin.arrivals[1].pick_id.get_referred_object().waveform_id.id == "XX.S1..HHZ"
    assert origin.arrivals[1].distance == pytest.approx(0.1) and origin.quality.used_station_count == 4
    assert (magnitude.mag, magnitude.magnitude_type, read.amplitudes[0].generic_amplitude) == (1.5, "ML", 0.0004)
    assert (read.event_type, read.creation_info.agency_id) == ("explosion", "A&B")
    extra = {name: entry["value"] for name, entry in read.extra.items()}
    assert extra.items() <= dict(comment.text.split(": ", 1) for comment in read.comments).items()
    assert (extra["class"], extra["model_id"]) == (CLASS, "m1")
    assert json.loads(extra["probabilities"]) == {CLASS: 0.9, "other": 0.1}
    assert [float(extra[name]) for name in ("duration_s", "peak_amplitude", "dominant_hz")] == [12.5, 4321, 6.25]


def test_sparse_and_odd_events_are_valid():
    odd_pick = replace(pick(), id="Pick/2019#1 é", seed_id=".VERYLONGNAME..Z", verdict=verdict("a\x01"), manual=True)
    shallow = replace(event("e3"), origin=replace(event("e3").origin, depth_km=None, major_km=None), reviewed=True)
    events = [
        Event("e1", T0),
        Event("gfz:2019 a", T0, (odd_pick,), None, Magnitude("Md", 1.0), verdict("unknown"), "unknown", "station"),
        replace(shallow, event_type="volcanic hybrid", region="Böll <north>"),
    ]
    assert [item.event_type for item in read_valid(quakeml_bytes(events, Settings()))] == [None, None, "other event"]
    assert len(read_valid(quakeml_bytes([], Settings(instance="é")))) == 0


def test_the_types_are_the_schemas():
    schema = etree.parse(SCHEMAS / "QuakeML-BED-1.2.xsd")
    assert set(schema.xpath("//*[@name='EventType']//@value")) == set(QUAKEML_TYPES)


@pytest.mark.parametrize(
    ("label", "probability", "expected"),
    [
        *[("Quarry_Blast", 0.9, "quarry blast"), ("VT", 0.9, "earthquake"), ("earthquake", 0.5, "")],
        *[("hybrid", 0.9, ""), ("unknown", 0.9, ""), ("thunder", 0.9, "")],
    ],
)
def test_the_type_of_a_class(label, probability, expected):
    settings = Settings(class_types={"vt": "volcano-tectonic", "thunder": "", "unknown": "earthquake"})
    assert event_type(verdict(label, probability), settings) == expected
