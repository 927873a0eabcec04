"""Whatever is done to a file, the result is its content or an InputError of one line that names it."""

import io
import math
import zipfile
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sonoquake_schemas.errors import InputError
from sonoquake_schemas.modelfile import read_model, write_model
from sonoquake_schemas.settings.reader import read_settings
from sonoquake_schemas.tables import read_labels, read_table, read_velocity, write_table
from sonoquake_schemas.times import format_time, parse_time
from tests.support.damage import damaged

LABELS = b"event_id,seed_id,start,end,class,file\ne1,XX.A..HHZ,2019-07-04T17:33:49Z,14 Jul 2019 17:34 +02,a,b\n"
SETTINGS = b"mode: detect\nbuffer_s: 90\nclass_priors: &a {x: 1}\nstations:\n  XX.A:\n    detector_parameters: *a\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


@pytest.fixture(scope="module")
def model(path):
    write_model(path, {"method": "x"}, {"a": np.arange(9.0)})
    return path.read_bytes()


@contextmanager
def read_or_refused(path, data):
    path.write_bytes(data)
    try:
        yield
    except InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)


@given(data=damaged(LABELS))
def test_labels(path, data):
    with read_or_refused(path, data):
        assert all(row.start < row.end for row in read_labels(path))


@given(data=damaged(b"depth_km;vp;vs\n0;5,5;\n4;6,1;3,5\n"))
def test_velocity(path, data):
    with read_or_refused(path, data):
        assert all(0 < layer.vs < layer.vp < math.inf for layer in read_velocity(path))


@given(data=damaged(SETTINGS))
def test_settings(path, data):
    with read_or_refused(path, data):
        assert read_settings(path).buffer_s >= 60


@given(draws=st.data())
def test_a_damaged_model_is_never_read_as_another(path, model, draws):
    with read_or_refused(path, draws.draw(damaged(model))):
        description, arrays = read_model(path)
        assert description == {"method": "x"} and arrays["a"].tolist() == list(range(9))


@given(draws=st.data(), member=st.sampled_from(["model.json", "arrays/0.npy"]))
def test_a_sound_zip_with_a_damaged_member(path, model, draws, member):
    with zipfile.ZipFile(io.BytesIO(model)) as good, zipfile.ZipFile(content := io.BytesIO(), "w") as bad:
        for name in good.namelist():
            bad.writestr(name, draws.draw(damaged(good.read(name))) if name == member else good.read(name))
    with read_or_refused(path, content.getvalue()):
        assert isinstance(read_model(path)[0], dict)


@given(text=st.text("ab=+-@'\",;\n#é地 ", min_size=1).map(str.strip).filter(bool))
def test_any_text_comes_back_from_a_table(path, text):
    write_table(path, ["one", "two"], [[text, text]])
    assert [(row["one"], row["two"]) for row in read_table(path, ["one", "two"])] == [(text, text)]


@given(microseconds=st.integers(-(2 * 10**15), 4 * 10**15), text=st.text("0123456789-/.:TZ+ ,janpm"))
def test_times(microseconds, text):
    assert round(parse_time(format_time(microseconds / 1e6)) * 1e6) == pytest.approx(microseconds, abs=1)
    with suppress(InputError):
        assert math.isfinite(parse_time(text))
