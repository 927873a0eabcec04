import json
from dataclasses import replace

import numpy as np
import pytest

from sonoquake.classifiers.maps.classifier import PRESETS, ArtClassifier, SomClassifier
from sonoquake.classifiers.maps.families import find_families
from sonoquake.classifiers.maps.kohonen import organise
from sonoquake.classifiers.maps.resonance import ArtNetwork
from sonoquake.classifiers.maps.signature import Recipe, unit
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import UNKNOWN
from tests.support.sonograms import KINDS, ONSET, examples, record

both_networks = pytest.mark.parametrize("kind", [SomClassifier, ArtClassifier])


def signature(kind, seed, recipe=None, onset=ONSET):
    return (recipe or Recipe()).signature(record(kind, seed), onset)[0]


@pytest.mark.parametrize("binary", [False, True])
def test_the_signature_hardly_changes_when_the_event_shifts(binary):
    recipe = Recipe(binary=binary)
    here = signature("sharp", 1, recipe)
    assert here.shape == (recipe.size,)
    assert here @ signature("sharp", 1, recipe, onset=ONSET - 7.5) > 0.99
    assert here @ signature("truck", 1, recipe) < 0.9


def test_the_probabilities_of_figure_5():
    recipe = Recipe()
    templates = np.stack([signature("sharp", 1), signature("slow", 1)])
    som = SomClassifier(PRESETS["paper"], recipe, ("a", "b", "c"), templates, np.array([[1, 5, 2], [9, 0, 0]]))
    verdict = som.classify(record("sharp", 2), ONSET)
    assert verdict.probabilities == {"a": 0.125, "b": 0.625, "c": 0.25}
    assert verdict.evidence["node"] == [0, 0]


def test_the_map_puts_a_range_of_inputs_in_order():
    angles = np.linspace(0, 1.5, 200)
    weights = organise(unit(np.stack([np.cos(angles), np.sin(angles)], axis=1)), (1, 7), 3, 0.3, seed=0)
    steps = np.diff(np.arctan2(weights[:, 1], weights[:, 0]))
    assert (steps > 0.1).all() or (steps < -0.1).all()


@both_networks
@pytest.mark.parametrize("preset", PRESETS)
def test_classes_are_learned(kind, preset):
    classifier = kind.fit(examples(each=3), {"preset": preset}, 0)
    assert [classifier.classify(record(name, 7, rate_hz=100), ONSET).label for name in KINDS] == list(KINDS)


@both_networks
def test_a_model_of_one_example_rejects_another_kind(kind):
    classifier = kind.fit(examples(["sharp"]), {}, 0)
    assert [classifier.classify(record(name, 7), ONSET).label for name in ("sharp", "slow")] == ["sharp", UNKNOWN]


def test_an_unusable_example_is_left_out_unless_its_class_has_no_other():
    good = examples()
    flat = replace(good[0], window=replace(good[0].window, samples=good[0].window.samples * 0))
    assert ArtClassifier.fit([*good, flat], {}, 0).counts.sum() == 3
    with pytest.raises(InputError, match=r"'sharp'.*constant"):
        ArtClassifier.fit([flat, *good[1:]], {}, 0)


def test_the_adaptive_network_opens_clusters_and_continues_from_its_state():
    network = ArtNetwork(vigilance=0.9)
    assert [network.learn(signature(kind, n)) for n, kind in enumerate(["sharp", "slow", "sharp"])] == [1, 2, 1]
    network = ArtNetwork.from_state(json.loads(json.dumps(network.state())))
    assert [network.learn(signature(kind, 9)) for kind in ("slow", "truck")] == [2, 3]
    assert network.sizes == {1: 2, 2: 2, 3: 1}


def test_a_full_network_forgets_its_smallest_cluster():
    network = ArtNetwork(capacity=2)
    assert [network.learn(np.eye(3, dtype=np.float32)[axis]) for axis in (0, 0, 1, 2, 0, 1)] == [1, 1, 2, 3, 1, 4]


def test_families_are_numbered_by_size_and_a_loner_has_none():
    kinds = ["slow"] * 4 + ["sharp"] * 6 + ["truck"]
    families = find_families(np.stack([signature(kind, n) for n, kind in enumerate(kinds)]), most=2)
    assert families.family.tolist() == [2] * 4 + [1] * 6 + [0]
    assert not set(families.node[:4]) & set(families.node[4:])
