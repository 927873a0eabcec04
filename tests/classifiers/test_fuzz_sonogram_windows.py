import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sonoquake import methods
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example, Window
from tests.support.sonograms import examples

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
METHODS = st.sampled_from(["sonogram", "sonogram-binary", "som", "art"])


@st.composite
def odd_windows(draw):
    """Any rate, length and unit, with a flat stretch and a spike."""
    rate_hz = draw(st.sampled_from([1.0, 5.0, 20.0, 75.19, 200.0]))
    shape = draw(st.sampled_from([1, 3])), int(draw(st.sampled_from([0, 1, 6, 30, 70])) * rate_hz)
    samples = np.random.default_rng(draw(st.integers(0, 99))).standard_normal(shape)
    first, last = sorted(int(draw(st.floats(0, 1)) * shape[1]) for _ in range(2))
    samples[draw(st.integers(0, shape[0] - 1)) :, first:last] = draw(st.sampled_from([0, 1e3, np.nan]))
    samples[:, last : last + 1] *= draw(st.sampled_from([1, 1e9]))
    samples *= draw(st.sampled_from([1e-15, 1, 1e15]))
    window = Window(("XX.A..HHZ", "XX.A..HHN", "XX.A..HHE")[: shape[0]], 0.0, rate_hz, samples.astype(np.float32))
    return window, draw(st.floats(0, 1)) * window.end


@cache
def trained(method):
    return methods.classifier(method).fit(examples(), {}, 0)


def assert_sound(verdict):
    assert sum(verdict.probabilities.values()) == pytest.approx(1)
    json.dumps([verdict.probabilities, verdict.novelty, verdict.weight, verdict.evidence], allow_nan=False)


@given(METHODS, odd_windows())
def test_any_window_gets_a_sound_verdict_or_is_refused(method, record):
    try:
        verdict = trained(method).classify(*record)
    except InputError:
        return
    assert_sound(verdict)


@given(METHODS, odd_windows())
def test_any_example_gives_a_sound_model_or_is_refused(method, record):
    try:
        classifier = methods.classifier(method).fit([Example("1", "a", *record)], {}, 0)
    except InputError:
        return
    assert_sound(classifier.classify(*record))
