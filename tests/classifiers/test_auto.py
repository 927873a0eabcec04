from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sonoquake.classifiers.auto import fusion, kernels, members
from sonoquake.learning.card import card_text
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import explain_event
from sonoquake.signal.resample import resample
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Place, Window
from tests.support.classes import LIGHT, event, events
from tests.support.sonograms import ONSET, record, trace


@pytest.fixture(scope="module")
def model():
    return train(events(["sharp", "slow"], 8, stations="AB"), parameters={"members": "sonogram som"})


def test_noise_is_settled_by_the_screen_as_classify_would(model):
    noise = record(None, 5)
    verdict = model.screen(noise, ONSET)
    assert verdict == model.classify(noise, ONSET)
    assert (verdict.label, verdict.probabilities) == ("unknown", {"sharp": 0.5, "slow": 0.5})
    assert model.screen(record("sharp", 5, amplitude=8), ONSET) is None


def test_with_noise_examples_noise_is_a_class():
    noise = [one for n in range(100, 104) for one in event(None, n, "noise", onset=False)]
    model = train(events(["sharp", "slow"], 4) + noise, parameters=LIGHT)
    assert model.classify(record(None, 5), ONSET).label == "noise"
    assert model.classify(record("slow", 5), ONSET).label == "slow"


def test_a_station_in_the_noise_does_not_outvote_a_clear_one(model):
    verdicts = [model.classify(record(None, n), ONSET) for n in range(4)]
    assert model.combine(verdicts).label == "unknown"
    assert model.combine([*verdicts, model.classify(record("slow", 5), ONSET)]).label == "slow"


@pytest.mark.parametrize(("kinds", "each"), [(["sharp"], 1), (["sharp", "slow"], 8)])
def test_an_event_unlike_any_class_is_unknown(kinds, each):
    model = train(events(kinds, each), parameters=LIGHT)
    verdict = model.classify(record("truck", 5), ONSET)
    assert verdict.label == "unknown" and 0.5 <= verdict.probability <= 0.95
    assert model.classify(record("sharp", 5), ONSET).label == "sharp"


def test_a_larger_event_later_in_the_window_does_not_change_the_class(model):
    samples = trace([("sharp", ONSET, 40.0), ("slow", ONSET + 25, 200.0)], length_s=90)
    assert model.classify(Window(("XX.A..HHZ",), 0.0, 50.0, samples[None]), ONSET).label == "sharp"


def test_the_explanation_has_the_nearest_examples_and_every_vote(model):
    reasons = explain_event(model, event("slow", 3, stations="AB"))
    assert reasons["class"] == "slow" and reasons["nearest"][0]["event_id"] == "e3"
    assert {entry["class"] for entry in reasons["nearest"]} == {"slow"}
    assert [station["seed_id"] for station in reasons["stations"]] == ["XX.A..HHZ", "XX.B..HHZ"]
    votes = reasons["stations"][0]["members"]
    assert list(votes) == ["features", "contrasts", "envelope", "sonogram", "som"]
    assert sum(vote["weight"] for vote in votes.values()) == pytest.approx(1, abs=0.01)


def test_depth_parts_classes_that_look_alike():
    def located(number, depth_km):
        (one,) = event("sharp", number, "deep" if depth_km > 5 else "shallow")
        return replace(one, place=Place(0, 0, depth_km, 30.0))

    model = train([located(n, 12.0 if n % 2 else 0.5) for n in range(30)], parameters=LIGHT)
    window = record("sharp", 999)
    for depth_km, label in ((14.0, "deep"), (0.2, "shallow")):
        assert model.classify(window, ONSET, Place(0, 0, depth_km, 30.0)).probabilities[label] > 0.8
    assert max(model.classify(window, ONSET).probabilities.values()) < 0.8


def test_horizontals_part_classes_and_may_be_missing():
    def three(number, ratio):
        (one,) = event("sharp", number, "wide" if ratio > 1 else "steep")
        rows = [record("sharp", 7000 + 2 * number + n, 40 * ratio).samples[0] for n in range(2)]
        samples = np.array([one.window.samples[0], *rows])
        return replace(one, window=replace(one.window, channels=("X.A..Z", "X.A..N", "X.A..E"), samples=samples))

    model = train([three(n, 4 if n % 2 else 0.25) for n in range(12)], parameters=LIGHT)
    new = three(50, 4)
    assert model.classify(new.window, new.onset).probabilities["wide"] > 0.65
    dead = replace(new.window, samples=new.window.samples * np.float32([[1], [0], [1]]))
    alone = replace(dead, channels=dead.channels[:1], samples=dead.samples[:1])
    assert model.classify(dead, new.onset) == model.classify(alone, new.onset)


def test_slow_examples_lower_the_bands():
    slow = [replace(one, window=resample(one.window, 10.0)) for one in events(["truck", "slow"], 2)]
    model = train(slow, parameters=LIGHT)
    assert model.classifier.bands.highest_hz == 5
    assert model.classify(record("slow", 77), ONSET).probabilities["slow"] > 0.5


def test_without_the_extra_it_says_so(monkeypatch):
    monkeypatch.setattr(members, "has_train_extra", lambda: False)
    model = train(events(["sharp", "slow"], 1))
    assert list(model.classifier.members) == ["sonogram", "som"]
    assert "without the Markov member" in card_text(model)


def test_a_large_set_is_fitted_on_some_centres(monkeypatch):
    monkeypatch.setattr(kernels, "_MOST_CENTRES", 8)
    monkeypatch.setattr(members, "_MOST_EXAMPLES", 12)
    model = train(events(["sharp"], 20) + events(["slow"], 6, first=50), parameters={"members": "som"})
    assert np.bincount(model.classifier.kernels.owners).tolist() == [4, 4]
    assert model.card["held_out"]["accuracy"] == 1


def test_a_member_that_guesses_loses_its_weight():
    random = np.random.default_rng(0)
    truth = np.arange(400) % 2
    good, bad = (2 * truth - 1 + random.normal(size=400), 3 * random.normal(size=400))
    votes = np.stack([good, bad], axis=1)[:, :, None] * [-0.5, 0.5]
    weights = fusion.fit_weights(
        ["som", "features"], votes, kernels.Rows(None, None, truth, np.arange(400), None, np.ones(400))
    )
    assert weights[0] > 1 and 0 <= weights[1] < 0.1


@pytest.mark.parametrize("given", [{"members": "auto"}, {"members": "nope"}, {"after_s": 0}, {"highest_hz": 0.3}])
def test_bad_parameters_are_refused(given):
    with pytest.raises(InputError, match="auto"):
        train(events(["sharp"], 1), parameters=given)


@given(
    rate_hz=st.sampled_from([0.5, 1.0, 5.0, 20.0, 75.19, 500.0]),
    length_s=st.floats(0, 100),
    onset=st.one_of(st.none(), st.floats(-20, 120)),
    scale=st.sampled_from([1e-30, 1.0, 1e30]),
    fault=st.sampled_from([None, 0.0, np.nan, np.inf, 3e38]),
    reach=st.floats(0, 1),
    rows=st.sampled_from([1, 3]),
)
@example(rate_hz=0.5, length_s=63.0, onset=None, scale=1.0, fault=None, reach=0.0, rows=1)
def test_any_window_gives_a_sound_verdict_or_a_refusal(model, rate_hz, length_s, onset, scale, fault, reach, rows):
    samples = (np.random.default_rng(0).normal(size=(rows, round(rate_hz * length_s))) * scale).astype(np.float32)
    samples[:, samples.shape[1] // 3 : samples.shape[1] // 2] *= 30
    if fault is not None:
        samples[:, : round(reach * samples.shape[1])] = fault
    try:
        verdict = model.classify(Window(("X.A..Z", "X.A..N", "X.A..E")[:rows], 0.0, rate_hz, samples), onset)
    except InputError:
        return
    assert sum(verdict.probabilities.values()) == pytest.approx(1)
    assert np.isfinite([verdict.probability, verdict.weight, verdict.novelty or 0]).all()
