import numpy as np
import pytest

from sonoquake import methods
from sonoquake.detectors.base import Context
from sonoquake.learning.model import Model
from sonoquake_schemas.records import NOISE, UNKNOWN
from tests.support.sonograms import examples, trace

pytestmark = pytest.mark.parametrize("name", ["sonogram", "sonogram-binary"])

RATE_HZ = 50.0
STREAM = trace([("sharp", 60, 15), ("truck", 130, 25), ("slow", 230, 60), ("sharp", 310, 30)], length_s=320)


def detect(name, context, block=100_000, parameters=None):
    detector = methods.detector(name)(RATE_HZ, parameters or {}, context)
    detector.reset(0, "XX.A..HHZ", 0)
    pieces = [STREAM[None, start : start + block] for start in range(0, len(STREAM), block)]
    triggers = [trigger for piece in pieces for trigger in detector.feed(np.array([0]), piece)] + detector.finish(0)
    assert all(0 <= one.declared - one.onset <= detector.latency_s * RATE_HZ for one in triggers)
    return triggers


def onsets(triggers):
    return [trigger.onset / RATE_HZ for trigger in triggers]


def with_model(name, training):
    return Context(model=Model(methods.classifier(name).fit(training, {}, 0)))


def test_events_are_found_and_named_up_to_the_end_of_the_data(name):
    context = with_model(name, examples())
    triggers = detect(name, context)
    assert onsets(triggers) == pytest.approx([60, 130, 230, 310], abs=2)
    assert [trigger.verdict.label for trigger in triggers] == ["sharp", "truck", "slow", "sharp"]
    assert triggers[0].verdict.model_id == context.model.id
    assert context.model.combine([triggers[0].verdict]).novelty == pytest.approx(triggers[0].verdict.novelty)
    assert detect(name, context, block=37) == triggers


def test_a_noise_pattern_vetoes(name):
    triggers = detect(name, with_model(name, examples(labels={"truck": NOISE})))
    assert onsets(triggers) == pytest.approx([60, 230, 310], abs=2)


def test_strong_energy_that_fits_no_pattern_is_unknown(name):
    triggers = detect(name, with_model(name, examples(["sharp"])))
    (strange,) = [trigger for trigger in triggers if abs(trigger.onset / RATE_HZ - 230) < 3]
    assert strange.verdict.label == UNKNOWN


def test_templates_serve_as_patterns(name):
    triggers = detect(name, Context(templates=examples(["sharp"])), parameters={"unknown_db": 200})
    assert onsets(triggers) == pytest.approx([60, 310], abs=1)
    assert [(trigger.verdict, trigger.details["type"]) for trigger in triggers] == [(None, "sharp")] * 2


def test_generic_patterns_serve_without_a_model(name):
    assert onsets(detect(name, Context())) == pytest.approx([60, 130, 230, 310], abs=3)
