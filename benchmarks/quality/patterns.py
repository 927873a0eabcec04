"""The sonogram and map methods on Montserrat: as classifiers, as detectors, and without labels."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, Figure, score
from sonoquake import methods
from sonoquake.classifiers.maps.classifier import recipe_for
from sonoquake.classifiers.maps.families import find_families
from sonoquake.classifiers.maps.signature import unit
from sonoquake.classifiers.measuring import measured
from sonoquake.detectors.base import Context
from sonoquake.learning.model import Model
from sonoquake.learning.onsets import find_onset
from sonoquake.learning.training import train
from sonoquake.learning.verdicts import classify_events
from sonoquake_adapters.examples import load_examples
from sonoquake_adapters.files import read_packets
from sonoquake_schemas.tables import read_labels, write_verdicts
from sonoquake_schemas.waveforms import Example

AIMS = {"sonogram": 0.60, "sonogram-binary": 0.50, "som": 0.55, "art": 0.55}
NEAR_S = 10.0  # the catalogue's times are those of the network's trigger


def measure() -> Iterator[Figure]:
    folder = DATA / "montserrat"
    training, test = (_with_onsets(folder / name) for name in ("train.csv", "test.csv"))
    for preset in ("default", "paper"):
        for method, aim in AIMS.items():
            model = train(training, method, {"preset": preset})
            with tempfile.TemporaryDirectory() as scratch:
                write_verdicts(Path(scratch) / "verdicts.csv", classify_events(model, test))
                figures = score("classes", folder / "test.csv", Path(scratch) / "verdicts.csv")
            what = f"montserrat, {method}, {preset} preset: macro-F1; share unknown"
            needed = f"at least {aim:.2f}" if preset == "default" else ""
            yield Figure(what, f"{figures['macro_f1']:.2f}; {figures['unknown']:.2f}", needed)
            if method.startswith("sonogram") and preset == "default":
                yield _detections(model)
    yield _purity(training)


def _with_onsets(labels: Path) -> list[Example]:
    return [Example(one.event_id, one.label, one.window, find_onset(one.window)) for one in load_examples(labels)]


def _detections(model: Model) -> Figure:
    rows = read_labels(DATA / "montserrat-continuous" / "labels.csv")
    (packet,) = read_packets(rows[0].file)
    detector = methods.detector(model.method)(packet.rate_hz, {}, Context(model=model))
    detector.reset(0, packet.seed_id, 0)
    triggers = detector.feed(np.zeros(1, np.int64), packet.samples[None].astype(np.float32)) + detector.finish(0)
    found = named = 0
    for row in rows:
        near = [one for one in triggers if abs(packet.start + one.onset / packet.rate_hz - row.start) <= NEAR_S]
        found += bool(near)
        named += any(one.verdict and one.verdict.label == row.label for one in near)
    what = f"montserrat-continuous, detector {model.method}: of {len(rows)} found; named right; all detections"
    return Figure(what, f"{found}; {named}; {len(triggers)}")


def _purity(examples: Sequence[Example]) -> Figure:
    """What a user gets who gives each family the class of most of its members."""
    recipe = recipe_for([Example(one.event_id, "", one.window, one.onset) for one in examples], share=0.9)
    vectors: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for example, (vector, weight) in zip(*measured(examples, recipe.signature), strict=True):
        vectors[example.event_id, example.label].append(weight * vector)
    families = find_families(unit(np.stack([np.sum(own, axis=0) for own in vectors.values()])))
    labels = [label for _, label in vectors]
    counts = [Counter(labels[index] for index in families.members(n)) for n in range(1, families.count + 1)]
    right, grouped = sum(max(count.values()) for count in counts), sum(count.total() for count in counts)
    what = "montserrat train.csv without labels: families; share in a family; share of those in its commonest class"
    return Figure(what, f"{families.count}; {grouped / len(labels):.2f}; {right / grouped:.2f}")
