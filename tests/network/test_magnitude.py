import math
from dataclasses import replace

import numpy as np
import obspy
import pytest

from sonoquake.engine.offline import process
from sonoquake.network.magnitude import Amplitude, Scales, wood_anderson
from sonoquake.network.relocate import relocate
from sonoquake_adapters.inventory import stations_from
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Stations
from sonoquake_schemas.waveforms import Window
from tests.support import synthetic
from tests.support.catalogue import World

NAMES = ("XX.A..HHZ", "XX.A..HHN", "XX.A..HHE")
CORNER = 2 * math.pi / 0.8
WOOD_ANDERSON = {
    "poles": [CORNER * complex(-0.7, sign * math.sqrt(1 - 0.7**2)) for sign in (1, -1)],
    "zeros": [0j],
    "gain": 1.0,
    "sensitivity": 2080,
}


def sine(amplitudes, hertz=5.0):
    time = np.arange(2000) / 100
    wave = np.sin(2 * np.pi * hertz * time + 0.3) * np.exp(-(((time - 11) / 2) ** 2))
    return Window(NAMES, 0.0, 100.0, (np.outer(amplitudes, wave) + 3000).astype(np.float32))


def flat(unit="m/s", sensitivity=1e9, **more):
    return [Channel(name, 0, 0, sensitivity=sensitivity, unit=unit, **more) for name in NAMES]


def test_full_responses_agree_with_obspy_on_its_example():
    stream, inventory = obspy.read(), obspy.read_inventory()
    samples = np.array([trace.data for trace in stream], np.float32)
    window = Window(tuple(trace.id for trace in stream), stream[0].stats.starttime.timestamp, 100.0, samples)
    ours = wood_anderson(window, window.start + 4, stations_from(inventory))
    stream.remove_response(inventory, "VEL", pre_filt=(0.1, 0.3, 40, 45)).simulate(paz_simulate=WOOD_ANDERSON)
    expected = 1000 * math.sqrt(abs(stream[1].data[400:]).max() * abs(stream[2].data[400:]).max())
    assert ours.millimetres == pytest.approx(expected, rel=0.08) and not ours.flat


@pytest.mark.parametrize(("unit", "derivative"), [("m", 0), ("m/s", 1), ("m/s**2", 2)])
def test_a_sensitivity_alone_is_flat_in_its_unit(unit, derivative):
    counts = 1e-6 * (2 * math.pi * 5) ** derivative * 1e9
    amplitude = wood_anderson(sine([0, counts, counts]), 4.0, Stations(flat(unit)))
    assert amplitude.millimetres == pytest.approx(2.08, rel=0.03) and amplitude.flat
    assert amplitude.period_s == pytest.approx(0.2, abs=0.021)


def test_the_response_is_that_of_the_time_of_the_data():
    epochs = Stations(flat(sensitivity=1e8, end=0.0) + flat(start=0.0, end=50.0) + flat(sensitivity=1e7, start=50.0))
    assert wood_anderson(sine([0, 1e4, 1e4]), 4.0, epochs) == wood_anderson(sine([0, 1e4, 1e4]), 4.0, Stations(flat()))
    assert wood_anderson(sine([0, 1e4, 1e4]), 4.0, Stations(flat(end=0.0))) is None


def test_clipped_channels_are_left_out():
    window, stations = sine([0, 1e5, 1e4]), Stations(flat())
    one = wood_anderson(replace(window, samples=window.samples.clip(-5e4, 5e4)), 4.0, stations)
    assert one.millimetres == wood_anderson(sine([0, 1e4, 1e4]), 4.0, stations).millimetres
    assert wood_anderson(replace(window, samples=window.samples.clip(-2e3, 8e3)), 4.0, stations) is None


def test_scales_are_anchored_and_can_be_set():
    amplitude = Amplitude("XX.A..HHN", 1.0, 0.0, 0.2, False)
    assert Scales(Settings()).ml(amplitude, "", 100.0).value == 3.0
    assert Scales(Settings()).md("XX.A..HHZ", "", 0.0, 100.0, 20.0).value == 3.2
    network = {"ml_correction": {"100": 3.0, "0": 1.4}, "md_coefficients": {"a": -1.87}}
    scales = Scales(Settings(network=network, stations={"XX.A": {"magnitude_correction": 0.1}}))
    assert (scales.ml(amplitude, "", 50.0).value, scales.md("XX.A..HHZ", "", 0.0, 100.0, 20.0).value) == (2.3, 2.3)


@pytest.mark.parametrize(
    "network", [{"ml_correction": {"far": 1.0}}, {"ml_correction": {"nan": 1.0}}, {"md_coefficients": {"d": 1.0}}]
)
def test_bad_scales_are_refused(network):
    with pytest.raises(InputError, match=next(iter(network))):
        World().network(Settings(network=network))


def test_an_event_has_ml_with_a_response_and_md_without():
    packets, settings = synthetic.recording(110, [(60, 2, -3, 8)]), Settings()
    kinds = {}
    for sensitivity in (None, 1e8, 1e9):
        stations = Stations(replace(one, sensitivity=sensitivity, unit="m/s") for one in synthetic.stations())
        (event,) = (one for one in process(packets, settings, stations, synthetic.LAYERS).events if one.origin)
        kinds[sensitivity] = event.magnitude
        again = relocate(event, settings, stations, synthetic.LAYERS).magnitude
        assert again.value == pytest.approx(event.magnitude.value, abs=0.02)
    assert [(one.kind, one.flat_response) for one in kinds.values()] == [("Md", False), ("ML", True), ("ML", True)]
    assert kinds[1e8].value - kinds[1e9].value == pytest.approx(1, abs=0.011) and len(kinds[1e9].stations) == 5


def test_md_follows_a_coda_beyond_the_window_of_its_station_event():
    packets = synthetic.recording(260, [(60, 2, -3, 8)], letters="Z")
    for number, packet in enumerate(packets):
        packet.samples = synthetic.add_arrival(packet.samples.astype(float), 66, 800, number, decay_s=20)
    event = process(packets, Settings(), synthetic.stations(), synthetic.LAYERS).events[0]
    assert event.magnitude.kind == "Md" and all(55 < one.amplitude < 100 for one in event.magnitude.stations)
