import copy
import math

import numpy as np
import obspy
import pytest

from sonoquake_adapters.inventory import read_inventory, stations_from, warn_of_missing_metadata
from sonoquake_schemas.errors import InputError

NOW = 1.3e9
SEED_ID = "GR.FUR..BHZ"


@pytest.fixture(scope="module")
def example():
    return obspy.read_inventory()


def test_the_response_is_obspys(example):
    channel = stations_from(example).channel(SEED_ID, NOW)
    frequencies = np.array([0.01, 0.1, 1.0])
    s = 2j * np.pi * frequencies
    shape = np.prod([s - z for z in channel.response.zeros], 0) / np.prod([s - p for p in channel.response.poles], 0)
    expected = example.get_response(SEED_ID, obspy.UTCDateTime(NOW)).get_evalresp_response_for_frequencies(frequencies)
    assert channel.unit == "m/s"
    assert channel.sensitivity * channel.response.gain * abs(shape) == pytest.approx(abs(expected), rel=0.01)


@pytest.mark.parametrize(("form", "options"), [("STATIONXML", {}), ("STATIONTXT", {"level": "channel"})])
def test_formats_agree(example, tmp_path, form, options):
    example.write(str(tmp_path / "stations"), form, **options)
    stations = read_inventory(tmp_path / "stations")
    channel = stations.channel(SEED_ID, NOW)
    assert (channel.latitude, channel.elevation_m, channel.dip_deg, channel.rate_hz) == (48.162899, 565, -90, 20)
    assert channel.sensitivity == 9.4368e8
    assert stations.channel("BW.RJOB..EHZ", 1.0e9).sensitivity != stations.channel("BW.RJOB..EHZ", NOW).sensitivity


def test_dataless_seed():
    path = obspy.core.util.get_example_file("dataless.seed.BW_FURT")
    assert read_inventory(path).channel("BW.FURT..EHZ", NOW).response.poles


def test_a_users_own_list(tmp_path):
    (tmp_path / "list.csv").write_text("Station;Lat;Lon;Elevation (m)\nUH1;48,08;11,63;400\n")
    site = read_inventory(tmp_path / "list.csv").site("BW.UH1..SHZ", NOW)
    assert (site.latitude, site.longitude, site.elevation_m, site.end) == (48.08, 11.63, 400, math.inf)


def test_each_oddity_gives_one_warning_and_the_best_result(example, caplog):
    inventory = copy.deepcopy(example.select(channel="BH?"))
    fur, wet = inventory[0]
    for channel in fur:
        channel.location_code, channel.depth, channel.latitude, channel.longitude = "--", 100, 0, 0
        channel.response.instrument_sensitivity.input_units = "NM/S"
    later = copy.deepcopy(fur[0])
    later.start_date, later.response = obspy.UTCDateTime(NOW), None
    fur.channels.append(later)
    for place in (wet, *wet):
        place.latitude = place.longitude = 0
    stations = stations_from(inventory)
    before = stations.channel(SEED_ID, NOW - 1)
    assert (before.latitude, before.elevation_m, before.unit) == (48.162899, 465, "m/s")
    assert before.sensitivity == pytest.approx(9.4368e17) and stations.channel(SEED_ID, NOW).sensitivity is None
    spans = {SEED_ID: [(NOW, NOW + 9)], "GR.FUR..BHN": [(0, 9)], "GR.WET..BHZ": [(0, 9)], "GR.WET..BHN": [(0, 9)]}
    warn_of_missing_metadata(stations, spans)
    causes = ["have no position", "overlap", "no response", "no epoch", "are not in it"]
    assert [cause in message for cause, message in zip(causes, caplog.messages, strict=True)] == [True] * 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<FDSNStationXML><Network>", "damaged or truncated XML"),
        ("<FDSNStationXML/>", "no station"),
        ("<FDSNStationXML>" + "<a>" * 100, "nested deeper"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("Dear colleague", "not station metadata"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    (tmp_path / "bad.xml").write_text(text)
    with pytest.raises(InputError, match=f"bad.xml .*{cause}"):
        read_inventory(tmp_path / "bad.xml")
