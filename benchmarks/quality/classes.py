"""`auto` on the class sets: trained on train.csv, scored on test.csv, with one set of defaults."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, Figure, score
from sonoquake.engine.offline import process
from sonoquake.learning.calibration import calibration_error
from sonoquake.learning.improvement import improve
from sonoquake.learning.model import Model
from sonoquake.learning.onsets import find_onset
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import by_event, classify_events
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.files import read_packets
from sonoquake_schemas.records import NOISE, UNKNOWN, Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.tables import write_verdicts
from sonoquake_schemas.waveforms import Example

DRAWS = 10
RETRAIN_AT = (10, 20, 40, 80, 160)
REAL_MIX = {"rockfall": 0.58, "VT": 0.03}
"""Of Montserrat's whole catalogue. The set does not say how the other classes divide the rest, so they share it."""
PLOT = Path("build") / "learning-curve.png"


@cache
def examples(name: str, split: str) -> list[Example]:
    """With the onsets that `train` and `classify` would find, so that they are found only once."""
    return [replace(one, onset=find_onset(one.window)) for one in load_examples(DATA / name / f"{split}.csv")]


@cache
def model_of(name: str) -> Model:
    return train(examples(name, "train"))


def scored(name: str, model: Model, split: str = "test", records: Sequence[Example] = ()) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "verdicts.csv"
        write_verdicts(path, classify_events(model, records or examples(name, split)))
        return score("classes", DATA / name / f"{split}.csv", path)


def drawn(records: Sequence[Example], count: int, seed: int) -> list[Example]:
    """`count` random events of each class."""
    random, labels = np.random.default_rng(seed), {one.event_id: one.label for one in records}
    events = [[event for event in labels if labels[event] == label] for label in sorted(set(labels.values()))]
    chosen = {event for own in events for event in random.choice(own, count, replace=False)}
    return [one for one in records if one.event_id in chosen]


def whole_sets() -> Iterator[Figure]:
    for name, figure, aim in (
        ("montserrat", "macro_f1", "0.82"),
        ("gujarat-regions", "accuracy", "0.87"),
        ("gujarat-blasts", "accuracy", "0.76"),
    ):
        result = scored(name, model_of(name))
        yield Figure(f"{name}: {figure}", f"{result[figure]:.3f} ({result['unknown']:.1%} unknown)", aim)
        yield Figure(f"{name}: calibration error", f"{result['calibration_error']:.3f}", "at most 0.08")
    wary = model_of("gujarat-regions").with_settings(Settings(unknown_rate=0.1))
    for split, aim in (("novel", "0.70"), ("test", "at most 0.15")):
        share = scored("gujarat-regions", wary, split)["unknown"]
        yield Figure(f"gujarat-regions, unknown rate 0.1: {split}.csv called unknown", f"{share:.3f}", aim)


def few_examples() -> Iterator[Figure]:
    for count, aim in ((5, "0.74"), (1, "0.65")):
        models = (train(drawn(examples("montserrat", "train"), count, seed)) for seed in range(DRAWS))
        results = [scored("montserrat", model)["macro_f1"] for model in models]
        measured = f"{np.mean(results):.3f} ({min(results):.2f} to {max(results):.2f})"
        yield Figure(f"montserrat: macro_f1 from {count} a class, mean of {DRAWS} draws", measured, aim)


def unseen_stations() -> Iterator[Figure]:
    """Trained on half of the stations and asked about the others."""
    names = sorted({one.window.seed_id for one in examples("montserrat", "train")})[::2]
    model = train([one for one in examples("montserrat", "train") if one.window.seed_id in names])
    others = [one for one in examples("montserrat", "test") if one.window.seed_id not in names]
    yield Figure(
        "montserrat: macro_f1 at three unseen stations",
        f"{scored('montserrat', model, records=others)['macro_f1']:.3f}",
    )


def real_mix() -> Iterator[Figure]:
    truth = {one.event_id: one.label for one in examples("montserrat", "test")}
    adjusted = model_of("montserrat").with_settings(Settings(class_priors=REAL_MIX))
    counts = {label: list(truth.values()).count(label) for label in adjusted.classes}
    for title, model in (("equal priors", model_of("montserrat")), ("class_priors set", adjusted)):
        verdicts = {
            e: v for e, v in classify_events(model, examples("montserrat", "test")).items() if v.label != UNKNOWN
        }
        weights = np.array([adjusted.priors[truth[event]] / counts[truth[event]] for event in verdicts])
        right = np.array([verdict.label == truth[event] for event, verdict in verdicts.items()])
        error = calibration_error(np.array([verdict.probability for verdict in verdicts.values()]), right, weights)
        measured = f"{error:.3f}; {np.average(right, weights=weights):.3f}"
        yield Figure(f"montserrat at its real mix, {title}: calibration error; accuracy of those classed", measured)


def noise_triggers() -> Iterator[Figure]:
    """Every station event of `background` counts as noise, though some are earthquakes."""
    verdicts: list[Verdict | None] = []
    for path in sorted((DATA / "background" / "waveforms").iterdir()):
        results = process(read_packets(path), Settings(), model=model_of("montserrat"))
        verdicts += [event.verdict for event in results.station_events]
    sure = sum(bool(v and v.label not in (UNKNOWN, NOISE) and v.probability > 0.8) for v in verdicts)
    yield Figure("background: triggers given a class above 0.8", f"{sure / len(verdicts):.3f} of {len(verdicts)}")


def learning_curve() -> Iterator[Figure]:
    """All events in order of time. Each is classified, then reviewed; retraining follows as the reviews double."""
    events = sorted(
        by_event(examples("montserrat", "train") + examples("montserrat", "test")).values(),
        key=lambda own: own[0].window.start,
    )
    firsts = {own[0].label: own for own in reversed(events)}
    base = [one for own in firsts.values() for one in own]
    stream = [own for own in events if own is not firsts[own[0].label]]
    first = model = train(base)
    right: dict[str, list[bool]] = {"retrained on the reviews": [], "never retrained": []}
    swaps = []
    for number, own in enumerate(stream, 1):
        for hits, judge in zip(right.values(), (model, first), strict=True):
            hits.append(classify_events(judge, own)[own[0].event_id].label == own[0].label)
        if number not in RETRAIN_AT:
            continue
        if better := improve(model, base, [one for seen in stream[:number] for one in seen]).model:
            model = better
            swaps.append(number)
    _plot(right, swaps)
    for name, hits in right.items():
        thirds = ", ".join(f"{part.mean():.2f}" for part in np.array_split(hits, 3))
        yield Figure(f"montserrat replayed from 1 a class, {name}: accuracy by thirds", thirds)
    yield Figure("montserrat replayed: the plot", str(PLOT))


def _plot(right: Mapping[str, list[bool]], swaps: Sequence[int], span: int = 50) -> None:
    from matplotlib.figure import Figure as Plot

    plot = Plot(figsize=(8, 4), layout="constrained")
    axes = plot.subplots(subplot_kw={"xlabel": "Events reviewed", "ylabel": f"Accuracy on the last {span} events"})
    for name, hits in right.items():
        counts = range(span // 2, len(hits) + 1)
        axes.plot(counts, [np.mean(hits[max(count - span, 0) : count]) for count in counts], label=name)
    axes.vlines(swaps, 0, 1, colors="0.8", zorder=0, label="a new model took over")
    axes.set(ylim=(0, 1), title="Montserrat in order of time, from one example of each class")
    axes.legend(loc="lower right")
    PLOT.parent.mkdir(exist_ok=True)
    plot.savefig(PLOT, dpi=110)


def measure() -> Iterator[Figure]:
    for part in (whole_sets, real_mix, noise_triggers, unseen_stations, few_examples, learning_curve):
        yield from part()
