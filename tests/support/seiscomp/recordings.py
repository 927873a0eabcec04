"""The recordings that the scenarios play, each with a model that knows earthquakes from noise."""

import math

from sonoquake.learning.training import train
from sonoquake_adapters.examples import windows_from
from sonoquake_schemas.records import Event, Origin, Pick
from sonoquake_schemas.waveforms import Example
from tests.support import synthetic
from tests.support.seiscomp.hosts import Recording


def train_model(path, packets, quakes, quiet_times):
    """The noise examples lie at `quiet_times`."""

    def example(name, label, seed_id, onset):
        return Example(name, label, windows_from(packets, seed_id, onset - 15, onset + 35), onset)

    examples = [example(quake.id, "earthquake", pick.seed_id, pick.time) for quake in quakes for pick in quake.picks]
    examples += [example(f"n{time}", "noise", pick.seed_id, time) for time in quiet_times for pick in quakes[0].picks]
    train(examples, "sonogram").save(path)
    return path


def synthetic_recording(folder):
    """Three earthquakes under six stations."""
    places = [(40.0, 2.0, 1.0, 6.0), (110.0, -3.0, 2.0, 8.0), (140.0, 4.0, -3.0, 5.0)]
    packets = synthetic.recording(220, places, count=6)
    quakes = []
    for number, (second, east, north, depth) in enumerate(places):
        time = synthetic.T0 + second
        onsets = [time + math.hypot(east - x, north - y, depth) / synthetic.VP for x, y in synthetic.OFFSETS_KM]
        picks = [Pick(f"q{number}/S{n}", f"XX.S{n}..HHZ", "P", onset) for n, onset in enumerate(onsets)]
        origin = Origin(f"q{number}", time, *synthetic.position(east, north), depth)
        quakes.append(Event(origin.id, time, tuple(sorted(picks, key=lambda pick: pick.time)), origin))
    (folder / "velocity.csv").write_text(f"depth_km,vp,vs\n0,{synthetic.VP},{synthetic.VS}\n")
    model = train_model(folder / "model.sqm", packets, quakes, [synthetic.T0 + second for second in (16, 75, 180)])
    return Recording(packets, synthetic.stations(6), folder / "velocity.csv", model, quakes, synthetic.T0 + 104)
