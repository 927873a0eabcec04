"""Training `auto` on Montserrat and classifying with it, beside a random forest on simple spectral features."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import DATA, Figure, cpu_seconds, paired, spread
from sonoquake.learning.model import Model
from sonoquake.learning.onsets import find_onset
from sonoquake.learning.training import train
from sonoquake_adapters.examples import load_examples
from sonoquake_schemas.waveforms import Window

RECORDS = 100


def forest_features(window: Window) -> np.ndarray:
    """Twenty shares of the spectrum and twenty of the envelope."""
    samples = window.samples[0] - window.samples[0].mean()
    parts = [
        np.array([part.sum() for part in np.array_split(power, 20)])
        for power in (abs(np.fft.rfft(samples)) ** 2, samples**2)
    ]
    return np.concatenate([part / part.sum() for part in parts])


def measure() -> Iterator[Figure]:
    from sklearn.ensemble import RandomForestClassifier

    folder, models = DATA / "montserrat", list[Model]()
    seconds = cpu_seconds(lambda: models.append(train(load_examples(folder / "train.csv"))))
    yield Figure("`auto` on `montserrat/train.csv`: CPU s to read and train", f"{seconds:.0f}", "under 180")
    examples = load_examples(folder / "train.csv")
    forest = RandomForestClassifier(300, random_state=0)
    forest.fit([forest_features(one.window) for one in examples], [one.label for one in examples])
    records = [(one.window, find_onset(one.window)) for one in load_examples(folder / "test.csv")[:RECORDS]]
    ours, peer = paired(
        lambda: [models[0].classify(window, onset) for window, onset in records],
        lambda: [forest.predict_proba([forest_features(window)]) for window, _ in records],
        runs=3,
    )
    yield Figure("`auto`: CPU ms for a station event", spread([1000 * s / RECORDS for s in ours]), "under 20")
    ratios = [a / b for a, b in zip(ours, peer, strict=True)]
    yield Figure("`auto`: CPU over a forest of 300 trees, one station event at a time", spread(ratios, 2))
