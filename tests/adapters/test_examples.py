import numpy as np
import pytest

from sonoquake_adapters.examples import load_examples, windows_from
from sonoquake_adapters.packets import part
from sonoquake_schemas.errors import InputError
from tests.support.packets import MIDNIGHT, noise, save

Z, N, E = (noise(f"XX.A..HH{letter}") for letter in "ZNE")
HEADER = "event_id,seed_id,start,end,onset,class,file\n"
ROW = "e1,XX.A..HHZ,2019-07-05T00:00:10Z,2019-07-05T00:00:20Z,,blast,data\\a.mseed\n"


def test_a_row_brings_its_sensors_other_components(tmp_path, caplog):
    save(tmp_path / "data/a.mseed", E, N, Z, noise("XX.A..HNZ"))
    (tmp_path / "labels.csv").write_text(HEADER + ROW + ROW.replace("XX.A", "XX.B"))
    (example,) = load_examples(tmp_path / "labels.csv")
    assert example.window.channels == (Z.seed_id, N.seed_id, E.seed_id) and example.label == "blast"
    assert np.array_equal(example.window.samples, [packet.samples[1000:2001] for packet in (Z, N, E)])
    assert "line 3" in caplog.text and "has no channel XX.B..HHZ" in caplog.text


def test_a_missing_file_or_no_data_at_all_is_an_error(tmp_path):
    (tmp_path / "labels.csv").write_text(HEADER + ROW)
    with pytest.raises(InputError, match=r"labels.csv, line 2: .*a.mseed does not exist"):
        load_examples(tmp_path / "labels.csv")
    save(tmp_path / "data/a.mseed", noise(start=0))
    with pytest.raises(InputError, match=r"line 2: .* has no data of XX.A..HHZ from 2019"):
        load_examples(tmp_path / "labels.csv")


def test_gaps_are_bridged_and_a_short_horizontal_is_left_out():
    window = windows_from(
        [part(Z, 0, 1000), part(Z, 1100), N, part(E, 0, 2000)], Z.seed_id, MIDNIGHT - 5, MIDNIGHT + 99
    )
    assert window.samples.shape == (1, 6000) and window.bridged == ((MIDNIGHT + 10, MIDNIGHT + 11),)
    assert np.allclose(window.samples[0, 999:1101], np.linspace(Z.samples[999], Z.samples[1100], 102), atol=1e-3)
    assert windows_from([N], Z.seed_id, MIDNIGHT, MIDNIGHT + 9) is None


def test_after_a_change_of_rate_the_longer_part_counts():
    window = windows_from([part(Z, 0, 500), noise(start=MIDNIGHT + 5, rate_hz=50)], Z.seed_id, MIDNIGHT, MIDNIGHT + 30)
    assert (window.start, window.rate_hz) == (MIDNIGHT + 5, 50)
