"""Verdicts, vetoes and phase rules, as the network stage applies them."""

from dataclasses import replace

import numpy as np
import pytest

from sonoquake.classifiers.base import verdict_from
from sonoquake.engine.offline import Results
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Window
from tests.support.catalogue import RING_KM, Deaf, World, drive

CLASSES = ("blast", "earthquake", "noise", "rockfall")


def verdict(label, probability=0.85, second=None):
    scores = [probability if name == label else 0.01 + (1 - probability) * (name == second) for name in CLASSES]
    return verdict_from(CLASSES, np.array(scores))


class Averaging:
    """A model that averages, and calls every window that it is shown a blast."""

    classes, before_s, after_s = CLASSES, 5.0, 10.0

    def __init__(self, card=None):
        self.card, self.places = card or {}, []

    def combine(self, verdicts):
        return verdict_from(CLASSES, np.mean([[one.probabilities[name] for name in CLASSES] for one in verdicts], 0))

    def classify(self, window, onset, place=None):
        self.places.append(place)
        return verdict("blast")


def with_data(world):
    world.window = lambda seed_id, start, end, around=None: Window((seed_id,), start, 1.0, np.ones((1, 9), np.float32))
    return world


def changes_of(verdicts, world=None, picks=None, settings=None, picker=None, model=None):
    """`verdicts` are those of the stations in order; the last serves for the rest."""
    world = world or World()

    def seen(one):
        return {"verdict": verdicts[min(world.names.index(one.seed_id), len(verdicts) - 1)]}

    picks = picks or world.quake(0, 3, -4, 2)
    return drive(world.network(settings, picker), picks, seen=seen, model=model or Averaging())


def test_the_class_follows_as_a_revision_and_explains_itself():
    changes = changes_of([verdict("noise"), verdict("blast", 0.7, "earthquake"), verdict("earthquake")])
    event = changes[-1].item
    assert changes[0].item.verdict is None and changes[-1].action == "revise"
    assert event.verdict.label == "earthquake" and event.verdict.probabilities["noise"] < 0.02
    assert "XX.S0000 is ignored" in " ".join(event.reasoning) and "7 stations agree" in " ".join(event.reasoning)
    assert event.region == "6 km S of XX.S0000"


def test_an_event_of_noise_is_retracted():
    changes = changes_of([verdict("noise")])
    assert changes[-1].action == "retract" and changes[-1].item.verdict.label == "noise"
    assert Results.of(changes).events == []


def test_noise_on_the_first_station_alone_retracts_nothing():
    world = World([(0, 0), *((6 * east, 6 * north) for east, north in RING_KM[1:])])
    changes = changes_of([verdict("noise"), verdict("earthquake")], world, world.quake(0, 1, 1, 5, reach_km=200))
    assert {change.action for change in changes} == {"add", "revise"}


def test_a_rockfall_has_no_s_and_no_depth_and_no_s_is_sought():
    world, picker = with_data(World()), Deaf(Settings())
    picks = [one for one in world.quake(0, 3, -4, 0) if one.phase == "P" or one.seed_id in world.names[:2]]
    event = changes_of([verdict("rockfall")], world, picks, picker=picker)[-1].item
    assert event.origin.depth_km is None and world.error_km(event.origin, 3, -4) < 0.3
    assert {one.phase for one in event.picks} == {"P"} and picker.asked == []
    changes_of([verdict("earthquake")], world, picks, picker=picker)
    assert {phase for _, phase, _ in picker.asked} == {"S"}


def test_a_blast_is_fixed_at_the_surface_unless_its_class_is_doubtful():
    world = World(elevations_m=[700.0] * 8)
    sure, doubtful = (
        changes_of([one], world)[-1].item.origin for one in (verdict("blast"), verdict("blast", 0.5, "earthquake"))
    )
    assert (sure.depth_km, sure.depth_fixed, sure.depth_error_km) == (-0.7, True, None)
    assert not doubtful.depth_fixed and doubtful.depth_km == pytest.approx(2, abs=0.5)


def test_rules_can_be_set_by_class_or_follow_from_its_type():
    by_class = Settings(network={"phase_rules": {"earthquake": "no-origin"}})
    by_type = Settings(class_types={"earthquake": "landslide"})
    first, second = (changes_of([verdict("earthquake")], settings=one)[-1].item for one in (by_class, by_type))
    assert (first.origin, first.scope) == (None, "coincidence") and second.origin.depth_km is None
    with pytest.raises(InputError, match="no rule 'deep'"):
        World().network(Settings(network={"phase_rules": {"blast": "deep"}}))


def test_a_station_without_a_verdict_is_tested_again():
    world = with_data(World(RING_KM[:4]))
    event = changes_of([verdict("blast")] * 3 + [None], world)[-1].item
    assert "Rule 13: tested at its predicted time, XX.S0003 gives blast." in event.reasoning


@pytest.mark.parametrize(("first", "second"), [("earthquake", "blast"), ("blast", "earthquake")])
def test_stations_that_are_all_unsure_in_the_same_way_get_their_first_choice(first, second):
    assert changes_of([verdict(first, 0.55, second)])[-1].item.verdict.label == first


def test_a_vague_location_has_no_say_in_the_class(monkeypatch):
    monkeypatch.setattr("sonoquake.network.hearing._VAGUE_KM", 0.01)
    model = Averaging({"members": {"location": 0.3}})
    event = changes_of([verdict("earthquake", 0.6, "blast")], with_data(World()), model=model)[-1].item
    assert (event.verdict.label, model.places) == ("earthquake", [])


def test_a_model_that_uses_location_is_given_it():
    model = Averaging({"members": {"location": 0.3}})
    event = changes_of([verdict("earthquake", 0.6, "blast")], with_data(World()), model=model)[-1].item
    assert event.verdict.label == "blast"
    assert (model.places[0].depth_km, model.places[0].distance_km) == pytest.approx((2, 6.3), abs=0.5)


def test_an_unchanged_class_keeps_the_models_own_probability():
    model = Averaging()
    model.combine = lambda verdicts: replace(verdict("earthquake"), probability=0.55)
    assert changes_of([verdict("earthquake")], model=model)[-1].item.verdict.probability == 0.55


def test_the_knowledge_base_names_regions_and_the_best_station(tmp_path):
    path = tmp_path / "knowledge.yaml"
    path.write_text("best_station: S0002\nregions: {Valley: {latitude: 46, longitude: 8, radius_km: 10}}")
    unknown = Verdict("unknown", 0.7, verdict("blast").probabilities)
    verdicts = [verdict("earthquake"), verdict("earthquake"), unknown, verdict("earthquake")]
    event = changes_of(verdicts, settings=Settings(network={"knowledge": str(path)}))[-1].item
    assert (event.region, event.verdict.label) == ("Valley", "unknown")
    assert changes_of(verdicts)[-1].item.verdict.label == "earthquake"
