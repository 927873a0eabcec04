import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from sonoquake import methods
from sonoquake.classifiers.markov import mixtures
from sonoquake.classifiers.markov.fitting import cluster_states
from sonoquake.classifiers.markov.parameters import FEATURE_SETS
from sonoquake.signal.filters import bandpass
from sonoquake_schemas.errors import InputError
from tests.support.markov import KINDS, example, examples, tiny_model

pytest.importorskip("pomegranate")
each_method = pytest.mark.parametrize("method", ["dhmm", "hmm", "hsmm"])


def fit(method, given, **parameters):
    return methods.classifier(method).fit(given, parameters, 0)


def accuracy(classifier, given):
    return np.mean([classifier.classify(e.window, e.onset).label == e.label for e in given])


def changed(one, samples):
    return replace(one, window=replace(one.window, samples=np.asarray(samples, np.float32)))


@each_method
def test_new_events_are_named_at_a_new_station_and_rate(method):
    assert accuracy(tiny_model(method).classifier, examples(5, first=20, station="S9", rate_hz=62.5)) >= 0.9


@each_method
def test_one_example_of_a_class_is_enough(method):
    assert accuracy(fit(method, examples(1)), examples(5, first=20)) >= 0.8


@each_method
def test_the_thesis_s_preset_works(method):
    assert accuracy(fit(method, examples(3), preset="paper"), examples(3, first=20)) >= 0.75


@pytest.mark.parametrize("features", FEATURE_SETS)
def test_a_three_component_model_takes_one_component_too(features):
    classifier = fit("hsmm", examples(4, components=3), features=features, mixtures=1)
    assert (
        classifier.recipe.width()
        == {"default": 18, "fv11": 10, "fv14": 13, "fv16": 15, "fv25": 24, "fv29": 28}[features]
    )
    assert accuracy(classifier, examples(2, first=20, components=3) + examples(2, first=30)) >= 0.75


@each_method
def test_training_is_reproducible(method):
    description, arrays = tiny_model(method).classifier.parts()
    again = fit(method, examples()).parts()
    assert again[0] == description and all(np.array_equal(again[1][name], arrays[name]) for name in arrays)


@each_method
def test_the_length_of_the_record_says_nothing(method):
    one, classifier = example("high", 21), tiny_model(method).classifier
    short, long = (classifier.classify(one.window.cut(0, one.onset + after), one.onset) for after in (25, 45))
    assert short.probabilities == pytest.approx(long.probabilities, abs=0.02)


def test_the_path_runs_from_noise_through_the_states():
    one = example("long", 21)
    evidence = tiny_model("hsmm").classify(one.window, one.onset).evidence
    times, states = np.array(evidence["path"][:-1]).T
    assert states.tolist() == [0, *range(1, len(states) - 1), 0] and len(states) >= 5
    assert times[1] == pytest.approx(one.onset, abs=1.6) and evidence["confidence"] > 10


def test_a_station_with_examples_has_its_own_model():
    def muffled(given):
        return [changed(e, e.window.samples + 8 * bandpass(e.window.samples[0], 1, 4, 100.0)) for e in given]

    classifier = fit("hsmm", examples() + muffled(examples(station="S1")), discriminative=False)
    tests = muffled(examples(4, first=20, station="S1"))
    pooled = [replace(e, window=replace(e.window, channels=("XX.NEW..HHZ",))) for e in tests]
    own, other = (np.mean([classifier.classify(e.window, e.onset).novelty for e in given]) for given in (tests, pooled))
    assert own < 0.8 * other and accuracy(classifier, tests) >= 0.9


def test_discriminative_training_raises_the_right_class():
    given = [replace(e, label="b" if e.label == "low" else "a") for e in examples()]
    given = [changed(e, e.window.samples + np.random.default_rng(0).normal(0, 600, 6000)) for e in given]
    plain, sharpened = (fit("hmm", given, discriminative=choice) for choice in (False, True))
    before, after = (
        sum(np.log(c.classify(e.window, e.onset).probabilities[e.label]) for e in given) for c in (plain, sharpened)
    )
    assert after > before


def test_stations_decide_together():
    classifier = tiny_model("hsmm").classifier
    clear, other = (classifier.classify(e.window, e.onset) for e in (example("low", 20), example("high", 20)))
    assert classifier.combine([clear, replace(other, weight=0.05)]).label == "low"
    assert classifier.combine([clear, other, other, other]).label == "high"


def test_similar_neighbours_are_tied():
    means = np.repeat([0.0, 5.0, 1.0, 9.0], [2, 4, 3, 3])[:, None] + np.linspace(0, 0.1, 12)[:, None]
    assert np.bincount(cluster_states(means)).tolist() == [2, 4, 3, 3]


def test_held_out_verdicts_come_from_models_without_their_fold():
    given = examples(3)
    folds = [int(e.label == "low") if e.event_id[-1] == "0" else int(e.label == "low") or -1 for e in given]
    whole, verdicts = methods.classifier("hmm").cross_fit(given, {}, 0, folds)
    assert whole.classes == tuple(KINDS)
    assert [v and len(v.probabilities) for v in verdicts] == [3, None, None, 3, None, None, 2, 2, 2]


@each_method
def test_bad_records_give_a_message(method):
    one, classifier = example("low", 0), tiny_model(method).classifier
    for window, message in [
        (changed(one, np.full((1, 6000), 3)).window, "is constant"),
        (changed(one, np.full((1, 6000), np.nan)).window, "is constant"),
        (one.window.cut(0, one.onset + 1), "too short"),
        (one.window.cut(0, 0), "too short"),
        (replace(one.window, rate_hz=1.0), "too slow"),
    ]:
        with pytest.raises(InputError, match=message):
            classifier.classify(window, one.onset)
    with pytest.raises(InputError, match=r"class 'empty' has no usable example: the record of .* is constant"):
        fit(method, [one, replace(changed(one, np.zeros((1, 6000))), label="empty")])
    with pytest.raises(InputError, match="no examples"):
        fit(method, [])


@each_method
def test_flaws_in_a_record_give_no_nan(method):
    one = example("low", 20)
    samples = one.window.samples.copy()
    samples[0, :600], samples[0, 2500:2510], samples[0, 5000] = 0, np.nan, np.inf
    flawed = [changed(one, samples), replace(one, window=one.window.cut(one.onset, one.onset + 6))]
    for classifier in (tiny_model(method).classifier, fit(method, flawed), fit(method, flawed[1:])):
        for each in flawed:
            verdict = classifier.classify(each.window, each.onset)
            assert np.isfinite([*verdict.probabilities.values(), verdict.novelty, verdict.weight]).all()


@pytest.mark.parametrize("given", [{"hop_s": 0}, {"features": "all"}, {"after_s": 1800, "hop_s": 0.1}, {"low_hz": 90}])
def test_bad_parameters_are_refused(given):
    with pytest.raises(InputError, match="parameter"):
        fit("hsmm", examples(1), **given)


@each_method
def test_a_damaged_model_never_reaches_a_kernel(method):
    description, arrays = tiny_model(method).classifier.parts()
    recipe = description["recipe"]
    damaged = [(description, arrays | {name: array[:-1]}) for name, array in arrays.items()]
    damaged += [(description | change, arrays) for change in ({"classes": []}, {"chains": [[[99, [0.5]]]] * 3})]
    for name in recipe["features"]:
        damaged.append((description | {"recipe": recipe | {"features": recipe["features"] | {name: 0}}}, arrays))
    for parts in damaged:
        with pytest.raises((ValueError, LookupError)):
            methods.classifier(method).from_parts(*parts)


def test_training_without_the_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(mixtures, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"sonoquake\[train\]"):
        fit("hsmm", examples(1))
    assert fit("dhmm", examples(1)).classes == tuple(KINDS)


def test_running_a_model_imports_neither_torch_nor_pomegranate(tmp_path):
    tiny_model("hsmm").save(tmp_path / "model")
    code = f"""
import sys, numpy
from sonoquake.detectors import base, markov
from sonoquake.learning.model import Model
from sonoquake_schemas.waveforms import Window
model, samples = Model.load({str(tmp_path / "model")!r}), numpy.random.normal(size=(1, 4000)).astype("f4")
model.classify(Window(("Z",), 0.0, 100.0, samples), 10.0)
markov.HsmmDetector(100.0, {{}}, base.Context(model=model))
assert not {{"torch", "pomegranate", "sklearn"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
