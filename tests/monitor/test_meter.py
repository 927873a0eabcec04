import numpy as np
import pytest
from scipy.signal import welch

from sonoquake.engine.engine import Engine
from sonoquake.engine.offline import run_engine
from sonoquake.monitor.meter import BAND_EDGES_HZ, NoiseMeter
from sonoquake.signal.filters import bandpass
from sonoquake_adapters.packets import cut
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Stations
from sonoquake_schemas.waveforms import Packet
from tests.support.synthetic import LAYERS, T0, add_arrival, noise, recording, stations


def measured(packets, known=None):
    known = known or Stations()
    return run_engine(Engine(Settings(), known, LAYERS, watchers=[NoiseMeter(Settings(), known, False)]), packets)


@pytest.mark.parametrize("rate_hz", [40.0, 100.0])
def test_rsam_and_the_spectrum_agree_with_their_definitions(rate_hz):
    samples = noise(600, rate_hz=rate_hz) + 150 * np.sin(2 * np.pi * 3.3 * np.arange(600 * rate_hz) / rate_hz)
    known = Stations([Channel("XX.A..HHZ", 0, 0, sensitivity=1e9, unit="m/s")])
    (notice,) = [n for n in measured([Packet("XX.A..HHZ", T0, rate_hz, samples)], known).notices if n.time == T0]
    motion = bandpass(samples, 1, 12, rate_hz) / 1e9
    assert notice.data["unit"] == "m/s"
    assert notice.data["rsam"] == pytest.approx([np.abs(motion).mean()] * 10, rel=0.15)
    assert int(np.argmax([level or 0 for level in notice.data["ssam"]])) == np.searchsorted(BAND_EDGES_HZ, 3.3) - 1
    frequencies, density = welch(samples / 1e9, rate_hz, nperseg=1024)
    assert notice.data["psd_db"][10] == pytest.approx(
        10 * np.log10(density[(frequencies > 8) & (frequencies < 11)].mean()), abs=0.7
    )
    assert (notice.data["psd_db"][-1] is None) == (rate_hz < 90)


def test_gaps_and_picks_are_counted_by_the_minute():
    whole = [Packet("XX.A..HHZ", T0, 100.0, add_arrival(noise(300), 200, 900))]
    (notice,) = measured(
        cut(whole, T0, T0 + 63) + cut(whole, T0 + 69, T0 + 150) + cut(whole, T0 + 180, T0 + 300)
    ).notices
    assert notice.data["cover"][:5] == [1, 0.9, 0.5, 1, 1]
    assert notice.data["picks"][:5] == [0, 0, 0, 1, 0]


def clipping(samples):
    loud = bandpass(np.random.default_rng(0).normal(size=len(samples)), 0.7, 1.0, 100.0)
    return np.clip(samples + 1e4 * loud / loud.std(), -1e4, 2e4)


def chattering(samples):
    for second in range(3, len(samples) // 100, 12):
        add_arrival(samples, second, 3000, second, decay_s=0.6)
    return samples


@pytest.mark.parametrize("illness", [clipping, chattering])
def test_a_sick_sensor_is_left_out_until_it_recovers(illness):
    packets = recording(1000, [(500, 2, 1, 6), (950, 2, 1, 6)], count=6, letters="Z")
    packets[5].samples = packets[5].samples.astype(float)
    packets[5].samples[:60000] = illness(packets[5].samples[:60000])
    results = measured(packets, stations(6))
    during, after = ({pick.seed_id for pick in event.picks} for event in results.events if event.origin)
    assert after - during == {"XX.S5..HHZ"}
    assert [n.subject for n in results.notices if n.data["sick"]] == ["XX.S5..HHZ"]
