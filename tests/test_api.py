import doctest

import numpy as np
import obspy
import pytest

import sonoquake
from sonoquake import api
from tests.support.classes import events, table
from tests.support.synthetic import T0, add_arrival, noise, position, recording, write_files


def stream_of(packets):
    names = ("network", "station", "location", "channel")
    headers = [
        dict(zip(names, p.seed_id.split("."), strict=True), starttime=p.start, sampling_rate=100) for p in packets
    ]
    return obspy.Stream([obspy.Trace(packet.samples, header) for packet, header in zip(packets, headers, strict=True)])


def test_the_public_names_are_these():
    assert dir(sonoquake) == ["InputError", "Model", "Verdict", "__version__", "classify", "load", "scan", "train"]
    assert all(getattr(sonoquake, name) for name in sonoquake.__all__)


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(api) == (0, 3)


def test_train_save_load_classify_and_scan(tmp_path):
    quake, later = (stream_of(recording(90, [(30, east, 1, 6)], seed=east)) for east in (2, 4))
    slow = obspy.Stream([obspy.Trace(add_arrival(noise(90), 30, 900, band_hz=(0.8, 2.5), decay_s=6), quake[0].stats)])
    sonoquake.train([(quake, "earthquake"), (slow, "tremor")], "sonogram").save(tmp_path / "two.model")
    model = sonoquake.load(tmp_path / "two.model")
    assert sonoquake.classify(later, model).label == "earthquake"

    write_files(tmp_path, [])
    later[0].data = np.ma.masked_array(later[0].data, np.arange(9000) // 100 == 10)
    before = later.copy()
    inventory = obspy.read_inventory(tmp_path / "stations.xml")
    (event,) = sonoquake.scan(later, inventory, velocity=tmp_path / "velocity.csv", model=model, agency="XX")
    origin = event.preferred_origin()
    assert (origin.latitude, origin.longitude) == pytest.approx(position(4, 1), abs=0.01)
    assert abs(origin.time.timestamp - T0 - 30) < 0.3
    assert (event.event_type, event.creation_info.agency_id) == ("earthquake", "XX")
    assert later == before


def test_a_misspelt_setting_is_an_input_error():
    with pytest.raises(sonoquake.InputError, match="detector"):
        sonoquake.scan(obspy.Stream(), detecter="z")


def test_a_model_knows_its_table_so_that_retraining_keeps_the_examples(tmp_path):
    labels = table(tmp_path, events(["sharp", "slow"], 1))
    assert sonoquake.train(labels, "sonogram").card["labels"] == str(labels)


def test_files_a_single_trace_and_numbers_as_classes_are_taken(tmp_path):
    quake = stream_of(recording(90, [(30, 2, 1, 6)]))
    sonoquake.train([(quake, 1)], "sonogram").save(tmp_path / "one.model")
    assert list(sonoquake.classify(quake[0], tmp_path / "one.model").probabilities) == ["1"]
    write_files(tmp_path, [])
    assert sonoquake.scan(quake, tmp_path / "stations.xml")[0].origins
    with pytest.raises(sonoquake.InputError, match=r"obspy\.read"):
        sonoquake.scan("day.mseed")
