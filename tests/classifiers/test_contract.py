"""What every registered classifier must do."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sonoquake import methods
from sonoquake.classifiers.auto.members import has_train_extra
from sonoquake.learning.model import Model
from sonoquake.learning.training import train
from sonoquake.signal.resample import resample
from sonoquake_schemas.codec import from_json, to_json
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.settings import Settings
from tests.support.classes import event, events
from tests.support.sonograms import ONSET, record

KINDS = ("sharp", "slow")


@pytest.fixture(scope="module", params=list(methods.summaries("classifier")))
def method(request):
    if request.param in ("hmm", "hsmm") and not has_train_extra():
        pytest.skip("the train extra is not installed")
    return request.param


@pytest.fixture(scope="module")
def model(method):
    return train(events(KINDS, 3), method).with_settings(Settings(unknown_rate=0))


def test_it_knows_its_classes_at_another_station_with_or_without_an_onset(model):
    assert model.classes == KINDS
    for kind in KINDS:
        (new,) = event(kind, 50, stations=["NEW"])
        for verdict in (model.classify(new.window, new.onset), model.classify(new.window)):
            assert (verdict.label, verdict.model_id) == (kind, model.id)
            assert sum(verdict.probabilities.values()) == pytest.approx(1)
            assert verdict.probability == verdict.probabilities[kind] < 1
            assert verdict.weight > 0 and np.isfinite(verdict.novelty)


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_units_and_offsets_do_not_matter(model, scale):
    window = record("slow", 7)
    other = replace(window, samples=(window.samples + 100) * np.float32(scale))
    assert model.classify(other, ONSET).probabilities == pytest.approx(
        model.classify(window, ONSET).probabilities, abs=0.02
    )


@pytest.mark.parametrize("rate_hz", [40.0, 75.19, 200.0])
def test_other_rates_and_more_components(model, rate_hz):
    for kind in KINDS:
        window = resample(record(kind, 8), rate_hz)
        three = replace(window, channels=("X.A..HHZ", "X.A..HHN", "X.A..HHE"), samples=np.repeat(window.samples, 3, 0))
        assert model.classify(window, ONSET).label == model.classify(three, ONSET).label == kind


def test_the_length_of_a_record_does_not_tell_the_class(model):
    assert model.classify(record("sharp", 9).cut(12, 45), ONSET).label == "sharp"
    assert model.classify(record("slow", 9).cut(12, 45), ONSET).label == "slow"


def test_a_constant_or_tiny_window_is_refused(model):
    window = record("sharp", 1)
    for bad in (replace(window, samples=np.full_like(window.samples, 7)), window.cut(ONSET, ONSET + 0.1)):
        for onset in (ONSET, None):
            with pytest.raises(InputError):
                model.classify(bad, onset)


def test_a_stored_model_and_a_second_training_give_the_same_verdicts(model, method, tmp_path):
    model.save(tmp_path / "m")
    verdict = model.classify(record("slow", 3), ONSET)
    for same in (Model.load(tmp_path / "m"), train(events(KINDS, 3), method)):
        assert same.with_settings(Settings(unknown_rate=0)).classify(record("slow", 3), ONSET) == verdict


def test_verdicts_are_small_and_combine_after_storage(model):
    verdicts = [model.classify(record(kind, n), ONSET) for n, kind in enumerate(["slow", "slow", "slow", "sharp"])]
    stored = [from_json(Verdict, to_json(verdict)) for verdict in verdicts]
    assert max(len(to_json(verdict)) for verdict in verdicts) < 900
    assert model.combine(stored) == model.combine(verdicts)
    assert model.combine(stored).label == "slow"
    assert model.combine(stored[:1]).probabilities == pytest.approx(verdicts[0].probabilities, abs=1e-3)
    json.dumps(model.explain(record("slow", 0), ONSET), allow_nan=False)


def test_one_event_of_one_class_is_enough_and_gives_no_certainty(method):
    (only,) = event("sharp", 1)
    verdict = train([only], method).classify(record("sharp", 2), ONSET)
    assert verdict.probabilities == {"sharp": 1.0}
    assert 0 < verdict.probability < 1


def test_an_unknown_parameter_is_refused(method):
    with pytest.raises(InputError, match="no parameter"):
        train(events(KINDS, 1), method, {"no_such_thing": 1})
