import csv

import numpy as np
import pytest

from sonoquake.detectors.roc import burial
from sonoquake.detectors.roc.contest import entrants
from sonoquake.detectors.roc.curves import measure
from sonoquake.signal.filters import bandpass
from sonoquake_adapters.mseed import encode
from sonoquake_schemas.settings.reader import read_settings
from sonoquake_schemas.times import format_time
from sonoquake_schemas.waveforms import Packet, Window
from tests.support.detectors import SEED_ID, make, quakes, run
from tests.support.synthetic import T0, noise


def window(*rows):
    return Window((SEED_ID, "XX.S0..HHN", "XX.S0..HHE")[: len(rows)], T0, 100.0, np.array(rows, np.float32))


def buried(record):
    wavelet = burial.wavelet(burial.Signal(window(quakes(50, [25], 2000)), T0 + 25), 100.0)
    return burial.bury(record, [wavelet], burial.usable_seconds(record, 100), np.random.default_rng(0))


def test_events_on_any_component_and_the_warm_up_are_masked():
    usable = burial.usable_seconds(window(quakes(900, [300]), noise(900, 1), quakes(900, [600], seed=2)), 100)
    assert not usable[:100].any() and not usable[297:315].any() and not usable[597:615].any()
    assert usable.mean() > 0.65


def test_signals_are_buried_at_their_stated_strength():
    made = buried(window(noise(1800)))
    added, level = (bandpass(x[0], 2, 15, 100.0) ** 2 for x in (made.buried - made.noise.samples, made.noise.samples))
    snr_db = [10 * np.log10(added[at : at + 200].mean() / level.mean()) for at in made.onsets]
    np.testing.assert_allclose(snr_db, made.snr_db, atol=0.7)
    assert made.snr_db.min() < -5 and made.snr_db.max() > 11
    energies = [((made.buried - made.noise.samples)[0, at - 30 : at + 1500] ** 2).sum() for at in made.onsets]
    np.testing.assert_allclose(made.deflection, np.sqrt(energies) / 20, rtol=0.1)


def test_a_record_without_a_clear_signal_is_not_used():
    assert burial.wavelet(burial.Signal(window(noise(50)), T0 + 25), 100.0) is None


@pytest.mark.parametrize("name", ["hybrid", "allen"])
def test_a_point_of_the_curve_is_what_that_threshold_gives(name):
    made = buried(window(noise(1800)))
    curve = measure(make(name), made)
    detector = make(name, threshold=curve.thresholds[4])
    false_alarms = sum(made.usable[t.onset // 100] for t in run(detector, made.noise.samples))
    onsets = np.array([t.onset for t in run(detector, made.buried)])
    assert curve.per_hour[4] == pytest.approx(false_alarms / made.usable.sum() * 3600, rel=0.05) and false_alarms
    assert curve.detected[4] == np.mean([np.abs(onsets - at).min() <= 200 for at in made.onsets])


def test_every_form_takes_part_unless_it_needs_a_model():
    labels = {each.label for each in entrants()}
    assert {"stalta", "matched", "deflection-maximum", "envelope-phase"} <= labels and "hsmm" not in labels


@pytest.fixture
def files(tmp_path):
    def write(name, samples):
        (tmp_path / name).write_bytes(b"".join(encode([Packet(SEED_ID, T0, 100.0, samples.astype(np.int32))])))

    write("noise.mseed", noise(1500))
    write("signal.mseed", quakes(50, [25], 2000))
    (tmp_path / "picks.csv").write_text(f"seed_id,phase,time,file\n{SEED_ID},P,{format_time(T0 + 25)},signal.mseed\n")
    return tmp_path


def test_the_command_ends_with_settings_that_can_be_used(files, cli):
    chosen = ["--detector", "stalta", "--detector", "envelope", "--detector", "matched"]
    result = cli("evaluate", "detectors", files / "noise.mseed", "--signals", files / "picks.csv", "-o", files, *chosen)
    assert result.status == 0 and "XX.S0:" in result.out
    rows = list(csv.DictReader((files / "roc.csv").read_text().splitlines()))
    assert list(rows[0]) == ["detector", "threshold", "false_alarms_per_hour", "detected"]
    assert {row["detector"] for row in rows} == {"stalta", "envelope", "envelope-phase", "matched"}
    binding = read_settings(files / "settings.yaml").binding(SEED_ID)
    assert binding.detector != "matched" and make(binding.detector, **binding.detector_parameters)
    assert (files / "detectors.html").read_text().count("data:image/png") == 3


def test_bad_input_gets_a_sentence(files, cli):
    def error(noise, *more):
        result = cli("evaluate", "detectors", files / noise, "--signals", files / "picks.csv", "-o", files, *more)
        assert result.status == 2
        return result.err

    assert "No signal could be buried" in error("signal.mseed")
    assert "no detector named" in error("noise.mseed", "--detector", "nonsense")
    assert "false_alarms_per_day" in error("noise.mseed", "--false-alarms-per-day", "0")
    (files / "picks.csv").write_text(f"seed_id,phase,time,file\n{SEED_ID},S,{format_time(T0)},signal.mseed\n")
    assert "picks.csv has no P pick" in error("noise.mseed")
