from dataclasses import replace

import numpy as np
import pytest

from sonoquake.signal.sonogram import IGNORED, NO_ENERGY, Grid, Spectrogram, band_power, sonogram, spectrogram
from sonoquake_schemas.errors import InputError
from tests.support.sonograms import ONSET, record


def image_of(window, onset=ONSET):
    return sonogram(spectrogram(window, onset, Grid(), range(-3, 20), 15.0))


@pytest.mark.parametrize("rate_hz", [40, 75, 100, 250])
def test_a_tone_has_the_same_band_and_energy_at_any_rate(rate_hz):
    tone = np.sin(2 * np.pi * 7.6 * np.arange(Grid().frame(rate_hz)) / rate_hz)
    power = band_power(tone[None], rate_hz, Grid())[:, 0]
    assert np.nanargmax(power) == 8  # 6.4 to 9.05 Hz
    assert power[8] == pytest.approx(3 / 32, rel=0.01)


def test_equations_3_and_4():
    quiet = np.array([[1.0, 2.0, 4.0, 8.0, 1000.0]])  # M = 2 and S = 1, whatever the outlier
    image = sonogram(Spectrogram(np.array([[7.9, 8.1, 20.0, 1028.0, np.nan]]), quiet))
    assert image.levels[0, [0, 4]].tolist() == [NO_ENERGY, IGNORED]
    assert (image.levels[0, 1:4] - image.noise[0]).tolist() == [0, 2, 8]


def test_the_unit_of_the_samples_does_not_matter():
    window = record("sharp", 1)
    assert np.array_equal(image_of(window).levels, image_of(replace(window, samples=window.samples * 3e-12)).levels)


def test_what_was_not_recorded_is_ignored():
    levels = image_of(record("slow", 1, rate_hz=20).cut(0, ONSET + 10)).levels
    assert (levels[:8, :10] != IGNORED).all()
    assert (levels[8:] == IGNORED).all()
    assert (levels[:, 10:] == IGNORED).all()


def test_a_record_that_starts_at_its_onset_lends_its_quietest_columns():
    assert image_of(record("sharp", 1).cut(ONSET, 70)).whitened().max() > 8


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda window: window.cut(ONSET, ONSET + 2), "too short"),
        (lambda window: replace(window, samples=window.samples * 0 + 5), "constant"),
        (lambda window: replace(window, samples=window.samples * np.nan), "not numbers"),
        (lambda window: replace(window, rate_hz=1.0), "too slowly"),
    ],
)
def test_an_unusable_window_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        image_of(change(record("sharp", 1)))


def test_horizontals_add_their_signal_whatever_their_gain_and_a_dead_one_is_left_out():
    quiet, loud = record(None, 1), record("sharp", 2)

    def peak(*horizontals):
        window = replace(quiet, channels=("Z", "N", "E"), samples=np.vstack([quiet.samples, *horizontals]))
        return sonogram(spectrogram(window, ONSET, Grid(horizontals=True), range(4), 15.0)).whitened().max()

    assert peak(loud.samples, 0 * loud.samples) == peak(loud.samples / 1000, 0 * loud.samples) > 8
    assert peak(loud.samples * np.nan, 0 * loud.samples) < 6
