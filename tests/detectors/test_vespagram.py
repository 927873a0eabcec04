import csv
import math

import numpy as np
import pytest

from sonoquake.detectors.watchers import network_watchers
from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import Results, process
from sonoquake.signal import beams
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Packet
from tests.support import synthetic
from tests.support.synthetic import T0, add_arrival, noise

SETTINGS = Settings(mode="classify", beam={"stations": ["XX.S*"], "max_slowness_s_km": 0.2})


def plane_wave(azimuth_deg, slowness_s_km, amplitudes=(200,) * 6):
    direction = np.array([math.sin(math.radians(azimuth_deg)), math.cos(math.radians(azimuth_deg))])
    packets = []
    for n, (offset, amplitude) in enumerate(zip(synthetic.OFFSETS_KM, amplitudes, strict=True)):
        samples = add_arrival(
            noise(150, n, 40.0), 90 - slowness_s_km * direction @ offset, amplitude, 3, 40.0, (0.6, 2), 2
        )
        packets.append(Packet(f"XX.S{n}..HHZ", T0, 40.0, samples.astype(np.int32)))
    return packets


def watchers():
    return network_watchers(SETTINGS, synthetic.stations(6), ())


def detections(packets):
    return process(packets, SETTINGS, synthetic.stations(6), watchers=watchers()).notices


@pytest.mark.parametrize(("azimuth_deg", "slowness_s_km"), [(40, 0.07), (250, 0.14), (359, 0.05)])
def test_measures_a_plane_wave(azimuth_deg, slowness_s_km):
    (notice,) = detections(plane_wave(azimuth_deg, slowness_s_km))
    assert abs((notice.data["backazimuth_deg"] - azimuth_deg + 180) % 360 - 180) < 3
    assert notice.data["slowness_s_km"] == pytest.approx(slowness_s_km, abs=0.004)
    assert notice.time == pytest.approx(T0 + 90, abs=1)


def test_a_burst_at_one_station_is_no_detection():
    assert detections(plane_wave(40, 0.07, (0, 0, 9000, 0, 0, 0))) == []


def test_live_packets_give_the_same_detections_and_a_station_may_drop_out():
    packets = plane_wave(40, 0.07)
    packets[0].samples = packets[0].samples[:2000]
    engine = Engine(SETTINGS, synthetic.stations(6), watchers=watchers())
    changes = [change for packet in synthetic.chopped(packets, 2.0) for change in engine.feed([packet])]
    (notice,) = Results.of(changes + engine.finish()).notices
    assert [notice] == detections(packets) and notice.data["stations"] == 5


def test_the_kernel_is_delay_and_sum():
    random = np.random.default_rng(0)
    found = beams.Gather(0.0, 10.0, random.normal(size=(4, 300)).astype(np.float32), random.normal(size=(4, 2)))
    slownesses = random.normal(size=(5, 2))
    expected = [(found.beam(slowness, 10.0, 60) ** 2).reshape(3, 20).mean(axis=1) for slowness in slownesses]
    np.testing.assert_allclose(found.powers(slownesses, 10.0, 20, 3).T, expected, rtol=1e-5)


def test_the_command_writes_a_table_and_a_plot(tmp_path, cli):
    arguments = synthetic.write_files(tmp_path, plane_wave(120, 0.06), 6)[:3]
    assert cli("beam", *arguments, "-o", tmp_path / "out").status == 0
    (row,) = csv.DictReader((tmp_path / "out" / "beams.csv").read_text().splitlines())
    assert list(row)[:4] == ["time", "backazimuth_deg", "slowness_s_km", "power"]
    assert float(row["backazimuth_deg"]) == pytest.approx(120, abs=3)
    assert (tmp_path / "out" / "beams.png").read_bytes().startswith(b"\x89PNG")
    lone = cli("beam", next(arguments[0].iterdir()), *arguments[1:], "-o", tmp_path / "out")
    assert lone.status == 2 and "stations.xml shows no array" in lone.err
    assert "--inventory" in cli("beam", arguments[0], "-o", tmp_path / "out").err


def test_beams_need_positions():
    with pytest.raises(InputError, match="inventory"):
        network_watchers(SETTINGS, Stations(), ())
