"""The Markov classifiers on `montserrat`: trained on `train.csv`, scored on `test.csv`, with the default settings."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.common import DATA, Figure
from sonoquake.learning.evaluation_scores import Scores
from sonoquake.learning.model import Model
from sonoquake.learning.onsets import find_onset
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import classify_events
from sonoquake_adapters.examples import load_examples
from sonoquake_schemas.waveforms import Example

AIMS = {"dhmm": "0.60", "hmm": "0.76 for hmm or hsmm", "hsmm": "0.76 for hmm or hsmm"}
CUT_S = 25.0


def macro_f1(model: Model, examples: list[Example]) -> str:
    scores = Scores.of({e.event_id: e.label for e in examples}, classify_events(model, examples))
    return "{:.2f} ({:.2f} to {:.2f})".format(scores.macro_f1, *scores.macro_f1_interval)


def measure() -> Iterator[Figure]:
    training, test = (
        [replace(e, onset=find_onset(e.window)) for e in load_examples(DATA / "montserrat" / name)]
        for name in ("train.csv", "test.csv")
    )
    cut = [replace(e, window=e.window.cut(e.window.start, e.onset + CUT_S)) for e in test]
    renamed = [replace(e, window=replace(e.window, channels=("XX.NEW..BHZ",))) for e in test]
    for method, aim in AIMS.items():
        model = train(training, method)
        yield Figure(f"{method}: macro-F1", macro_f1(model, test), aim)
        yield Figure(f"{method}: with every record cut {CUT_S:g} s after its onset", macro_f1(model, cut))
        yield Figure(f"{method}: with the stations' names hidden", macro_f1(model, renamed))
        yield Figure(f"{method}: the thesis's preset", macro_f1(train(training, method, {"preset": "paper"}), test))
