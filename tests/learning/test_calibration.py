import numpy as np
import pytest

from sonoquake.learning.calibration import Calibration, calibration_error, fit_power, softmax, summarise_novelties
from sonoquake.learning.folds import time_folds
from sonoquake.learning.onsets import find_onset
from tests.support.classes import event, events
from tests.support.sonograms import record


def test_overconfident_scores_are_flattened_to_the_truth():
    random = np.random.default_rng(0)
    logits = random.normal(size=(3000, 3))
    truth = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    scores, right = softmax(3 * logits), logits.argmax(axis=1) == truth
    power = fit_power(scores, truth, len(truth))
    assert power == pytest.approx(1 / 3, rel=0.1)
    assert calibration_error(scores.max(axis=1), right) > 0.15
    assert calibration_error(Calibration(power).probabilities(scores).max(axis=1), right) < 0.03


def test_a_few_events_without_an_error_give_no_certainty():
    scores, truth = np.array([[0.7, 0.3], [0.3, 0.7]] * 2), np.array([0, 1] * 2)
    assert 0.7 < Calibration(fit_power(scores, truth, 4)).probabilities(scores).max() < 0.92


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.3])
@pytest.mark.parametrize("count", [20, 200, 2000])
def test_ordinary_events_exceed_the_threshold_at_about_the_rate_or_less(rate, count):
    random = np.random.default_rng(1)
    limits = [Calibration(1, summarise_novelties(random.exponential(size=count))).threshold(rate) for _ in range(100)]
    assert rate * (0.7 if count == 2000 else 0.15) < np.mean(np.exp(-np.array(limits))) < rate


def test_nothing_is_unknown_at_the_rate_zero_or_without_held_out_events():
    assert Calibration(1, (1.0, 2.0, 3.0)).threshold(0) == Calibration().threshold(0.5) == np.inf


def test_folds_are_runs_of_time_that_keep_events_whole():
    examples = events(["sharp"], 8, stations="AB")[::-1] + event("slow", 20)
    assert time_folds(examples) == [3] * 4 + [2] * 4 + [1] * 4 + [0] * 4 + [-1]


@pytest.mark.parametrize(("kind", "within_s"), [("sharp", 0.3), ("slow", 1.0), ("truck", 1.5)])
@pytest.mark.parametrize("onset", [3.0, 20.0, 50.0])
def test_the_onset_is_found_wherever_it_lies(kind, within_s, onset):
    assert find_onset(record(kind, 3, onset=onset)) == pytest.approx(onset, abs=within_s)
