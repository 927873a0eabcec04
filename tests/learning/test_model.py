import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sonoquake.learning.model import Model, complete_priors
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import classify_events
from sonoquake_adapters.examples import load_examples
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.modelfile import read_model, write_model
from sonoquake_schemas.settings import Settings
from tests.support.classes import LIGHT, event, events
from tests.support.sonograms import ONSET, record

FIXTURE = Path(__file__).parent / "version-1"


@pytest.fixture(scope="module")
def model():
    return train(events(["sharp", "slow"], 6), parameters=LIGHT)


def test_a_model_of_the_first_release_still_gives_the_same_verdicts():
    """The folder is never made again: if this fails, users' models would change too."""
    verdicts = classify_events(Model.load(FIXTURE / "model.sqm"), load_examples(FIXTURE / "labels.csv"))
    expected = json.loads((FIXTURE / "verdicts.json").read_text())
    assert list(verdicts) == list(expected)
    for name, (label, probability, probabilities) in expected.items():
        assert verdicts[name].label == label
        assert verdicts[name].probability == pytest.approx(probability, abs=2e-3)
        assert verdicts[name].probabilities == pytest.approx(probabilities, abs=2e-3)


def test_priors_move_the_odds_once_without_retraining(model):
    def odds(verdict):
        return verdict.probabilities["slow"] / verdict.probabilities["sharp"]

    leaning = model.with_settings(Settings(class_priors={"slow": 0.9}))
    plain, leant = ([one.classify(record("sharp", n), ONSET) for n in range(3)] for one in (model, leaning))
    assert odds(leant[0]) == pytest.approx(9 * odds(plain[0]))
    assert odds(leaning.combine(leant)) == pytest.approx(9 * odds(model.combine(plain)))
    assert leaning.id == model.id


def test_priors_that_are_incomplete_or_wrong(caplog):
    assert complete_priors({"a": 0.6}, "abc") == pytest.approx({"a": 0.6, "b": 0.2, "c": 0.2})
    assert complete_priors({"a": 60, "b": 20}, "abc") == pytest.approx({"a": 0.6, "b": 0.2, "c": 0.2})
    assert complete_priors({"A": 1}, "ab") == {} and "'A'" in caplog.text
    for bad in ({"a": -1}, {"a": 0, "b": 0}):
        with pytest.raises(InputError):
            complete_priors(bad, "ab")


def test_the_unknown_rate_can_be_set(model):
    new = events(["sharp", "slow"], 10, first=100) + event("truck", 200)
    counts = [
        sum(
            v.label == "unknown"
            for v in classify_events(model.with_settings(Settings(unknown_rate=rate)), new).values()
        )
        for rate in (0, 0.02, 0.9)
    ]
    assert counts[0] == 0 and 1 <= counts[1] <= 2 and counts[2] > 6


def test_verdicts_of_the_model_before_a_swap_still_combine(model):
    other = train(events(["sharp", "slow", "truck"], 2), parameters=LIGHT)
    assert other.combine([model.classify(record("slow", n), ONSET) for n in range(2)]).label == "slow"


def test_a_wrong_label_is_listed():
    model = train(events(["sharp", "slow"], 8) + event("sharp", 30, label="slow"), parameters=LIGHT)
    assert [(one["event_id"], one["looks_like"]) for one in model.card["suspects"]] == [("e30", "sharp")]


def test_examples_that_cannot_teach_are_left_out_or_named():
    (flat,) = event("slow", 9)
    flat = replace(flat, window=replace(flat.window, samples=np.zeros((1, 3000), np.float32)))
    model = train([*events(["sharp", "slow"], 2), flat, *event("truck", 10, "unknown")], parameters=LIGHT)
    assert model.classes == ("sharp", "slow") and model.card["classes"]["slow"]["records"] == 2
    with pytest.raises(InputError, match="class 'slow'"):
        train([*event("sharp", 1), flat])
    with pytest.raises(InputError, match="no examples"):
        train([])


def test_a_model_with_a_part_missing_or_misshapen_is_refused(model, tmp_path):
    path = tmp_path / "m.sqm"
    model.save(path)
    whole, arrays = read_model(path)
    broken = [({**whole, key: None}, arrays) for key in ("version", "method", "card", "station", "classifier")]
    broken += [({**whole, "version": 99}, arrays), ({**whole, "card": {"classes": 3}}, arrays)]
    broken += [({**whole, "event": {"power": "nan", "novelties": []}}, arrays)]
    broken += [(whole, {**arrays, name: array[1:]}) for name, array in arrays.items()]
    broken += [(whole, {**arrays, name: arrays[name] * np.nan}) for name in ("weights", "coefficients")]
    for description, its_arrays in broken:
        write_model(path, description, its_arrays)
        with pytest.raises(InputError, match=r"m\.sqm"):
            Model.load(path)
