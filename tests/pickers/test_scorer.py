import itertools

import numpy as np
import pytest

from sonoquake.pickers.features import FEATURES, FRAME_S, features
from sonoquake.pickers.scorer import LAYERS, STRIDE, WEIGHTS, Scorer, forward
from tests.support.onsets import local_event
from training.picker.examples import synthetic_examples


@pytest.mark.parametrize("count", [1, 7, 64, 181])
def test_the_kernels_compute_the_plain_convolutions(count):
    arrays = {name: array.astype(float) for name, array in np.load(WEIGHTS).items()}

    def layer(name, frames):
        _, _, taps, stride = LAYERS[name]
        padded = np.pad(frames, (((taps - stride) // 2, taps), (0, 0)))
        patches = np.array([padded[at : at + taps].ravel() for at in range(0, len(frames), stride)])
        out = patches @ arrays[name].T + arrays[name + "_bias"]
        return out if name == "out0" else out.clip(0)

    def join(fine, coarse):
        return fine + (coarse if len(coarse) == len(fine) else coarse.repeat(STRIDE, axis=0)[: len(fine)])

    frames = np.random.default_rng(0).standard_normal((count, FEATURES)).astype(np.float32)
    assert Scorer(WEIGHTS).logits(frames)[:, :4] == pytest.approx(forward(frames, layer, join), abs=2e-3)


@pytest.mark.parametrize("rate_hz", [20, 62.5, 120, 250])
def test_later_samples_do_not_change_earlier_features(rate_hz):
    window = local_event(rate_hz)
    early = features(window.cut(0, 14).samples, rate_hz)
    assert len(early) == round(14 / FRAME_S)
    assert np.abs(early - features(window.samples, rate_hz)[: len(early)]).max() < 0.02


def test_the_shipped_weights_fit_the_present_features():
    """Fails when the features change and the scorer is not trained again."""
    scorer, found = Scorer(WEIGHTS), []
    for frames, targets in itertools.islice(synthetic_examples(np.random.default_rng(99)), 60):
        logits = scorer.logits(frames.astype(np.float32))[:, :2]
        found += (logits[targets > 0.7] > -1.5).tolist()
    assert np.mean(found) > 0.6
