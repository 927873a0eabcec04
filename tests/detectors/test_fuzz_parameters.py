"""Whatever numbers a user sets, a detector either refuses them in a sentence or runs."""

import dataclasses

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sonoquake import methods
from sonoquake.detectors.base import Context, RateTooLow
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example, Window
from tests.support.detectors import SEED_ID, make, quakes, run

NAMES = [name for name in methods.BUILT_IN["detector"] if "mm" not in name and "sonogram" not in name]
SAMPLES = quakes(40, [30])
CONTEXT = Context(templates=[Example("e", "", Window((SEED_ID,), 0.0, 100.0, SAMPLES[None].astype(np.float32)), 30.0)])


@given(st.sampled_from(NAMES), st.sampled_from([0.5, 1.0, 7.3, 20.0, 100.0, 1000.0]), st.data())
def test_any_parameters_and_rate(name, rate_hz, data):
    kind = methods.detector(name)
    numbers = [key for key, value in dataclasses.asdict(kind.PRESETS["default"]).items() if not isinstance(value, str)]
    values = st.sampled_from([0, 1e-9, 0.05, 0.3, 1, 2, 7, 50, 1e30])
    parameters = data.draw(st.dictionaries(st.sampled_from(numbers), values, max_size=2))
    if kind.FORMS:
        parameters["form"] = data.draw(st.sampled_from(sorted(kind.FORMS)))
    try:
        detector = make(name, rate_hz, CONTEXT, **parameters)
    except (InputError, RateTooLow):
        return
    first = data.draw(st.sampled_from([-(10**9) - 1, 0, 10**11 + 3]))
    for trigger in run(detector, SAMPLES, [1, 2, 1500], first):
        assert first <= trigger.onset <= trigger.declared and np.isfinite(trigger.strength)
