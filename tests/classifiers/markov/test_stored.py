"""Models of the first release, of made-up events. They are never made again: users' models would change too."""

import json
from pathlib import Path

import numpy as np
import pytest

from sonoquake.learning.model import Model
from sonoquake_schemas.waveforms import Window

FOLDER = Path(__file__).with_name("version-1")


def scores(model):
    time = np.arange(4000) / 100
    steady = sum(np.sin(2 * np.pi * hz * time + hz**2) for hz in np.arange(0.53, 30, 0.37))
    burst = (time > 15) * np.exp(-np.abs(time - 15) / 3) * np.sin(2 * np.pi * (9 - time / 6) * time)
    window = Window(("XX.S0..HHZ",), 0.0, 100.0, (steady + 90 * burst)[None].astype(np.float32))
    verdict = model.classifier.classify(window, 15.0)
    return [*np.log(list(verdict.probabilities.values())).tolist(), verdict.novelty, verdict.evidence["confidence"]]


@pytest.mark.parametrize("method", ["dhmm", "hmm", "hsmm"])
def test_a_stored_model_gives_the_same_scores(method):
    expected = json.loads((FOLDER / "scores.json").read_text())[method]
    assert scores(Model.load(FOLDER / f"{method}.sqm")) == pytest.approx(expected, rel=0.01, abs=1e-3)
