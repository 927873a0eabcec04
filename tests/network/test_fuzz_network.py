"""Whatever the geometry and the picks, the changes make sense to a host."""

import json
from collections import Counter
from dataclasses import asdict, replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sonoquake.engine.offline import Results
from sonoquake_schemas.records import Event
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Layer
from tests.support.catalogue import LAYERS, World, drive

MODELS = [LAYERS, (), (Layer(3, 0.8, 0.4),), (Layer(-5, 7, 4), Layer(0, 3, 1.7), Layer(0.01, 9, 5))]


@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 14),
    width_km=st.sampled_from([0.0, 0.05, 3.0, 40.0, 400.0]),
    flatness=st.sampled_from([0.0, 1.0]),
    layers=st.sampled_from(MODELS),
    min_score=st.sampled_from([0.0, 10.0, 19.5]),
    max_depth_km=st.sampled_from([None, 0.1, 700.0]),
)
def test_changes_are_finite_and_in_order(seed, count, width_km, flatness, layers, min_score, max_depth_km):
    random = np.random.default_rng(seed)
    offsets = (width_km * random.uniform(-1, 1, (count, 2)) * (1, flatness)).tolist()
    world = World(offsets, layers=layers, elevations_m=random.uniform(-3000, 5000, count).tolist())
    picks = world.noise(120, per_hour=200, seed=seed) + world.wave(60, seed % 360, 0.07)
    for n in range(4):
        source = random.uniform((0, -width_km, -width_km, 0), (100, width_km, width_km, 30))
        picks += world.quake(*source, scatter_s=0.2, reach_km=500, seed=n)
    picks = [replace(one, amplitude=10 ** random.uniform(-9, 9)) for one in picks if random.random() < 0.8]
    late = {one.id: random.choice([20, 300, 5000]) for one in picks if random.random() < 0.2}
    settings = Settings(network={"min_score": min_score, "max_depth_km": max_depth_km})
    changes = [one for one in drive(world.network(settings), picks, late) if isinstance(one.item, Event)]

    living, ever = set(), set()
    for change in changes:
        json.dumps(asdict(change.item), allow_nan=False)
        assert change.item.id not in ever if change.action == "add" else change.item.id in living
        assert change.action != "merge" or change.into in living
        ever.add(change.item.id)
        (living.add if change.action in ("add", "revise") else living.discard)(change.item.id)
    held = Counter(one.id for event in Results.of(changes).events if event.origin for one in event.picks)
    assert max(held.values(), default=1) == 1
