import numpy as np
import pytest

from sonoquake.signal.resample import resample
from sonoquake_schemas.waveforms import Window


def tone(hz, rate_hz, offset=0.0):
    wave = offset + 1000 * np.sin(2 * np.pi * hz * np.arange(int(20 * rate_hz)) / rate_hz)
    return Window(("XX.A..HHZ",), 100.0, rate_hz, wave[None].astype(np.float32))


@pytest.mark.parametrize(("old", "new"), [(100, 50), (75, 50), (75.19, 100), (20, 100), (500, 40), (40, 50)])
def test_a_tone_keeps_its_amplitude_phase_and_offset(old, new):
    result = resample(tone(5, old, offset=2e6), new)
    expected = 2e6 + 1000 * np.sin(2 * np.pi * 5 * np.arange(result.samples.shape[1]) / new)
    assert (result.start, result.rate_hz) == (100.0, new)
    assert result.end == pytest.approx(120.0, abs=0.03)
    assert np.abs(result.samples[0] - expected)[new:-new].max() < 5


def test_a_tone_above_the_new_nyquist_frequency_is_removed():
    assert np.abs(resample(tone(27, 100), 50).samples[0, 50:-50]).max() < 3


@pytest.mark.parametrize("length", [0, 1, 2])
def test_the_shortest_windows_are_resampled(length):
    window = Window(("XX.A..HHZ",), 0.0, 50.0, np.full((1, length), 7, np.float32))
    assert resample(window, 100).samples.tolist() == [[7.0] * (2 * length)]
