"""Made-up picks of made-up earthquakes, and a driver that gives them to the network stage without any waveforms."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from sonoquake.engine.offline import Results
from sonoquake.network.geodesy import frame_at, moved, offset_km
from sonoquake.network.stage import Network
from sonoquake.network.traveltime import TravelTimes
from sonoquake.pickers.base import Picker
from sonoquake_schemas import ids
from sonoquake_schemas.records import Pick, StationEvent
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Channel, Layer, Stations

T0 = 1_600_000_200.0
LAYERS = (Layer(0.0, 5.2, 3.0), Layer(4.0, 6.1, 3.52), Layer(30.0, 8.0, 4.6))
RING_KM = [(1, 2), (14, 6), (-11, 10), (-9, -13), (10, -14), (24, -3), (-25, -1), (2, 23)]


def pick(seed_id, phase, time, **more):
    time = round(time, 3)
    fields = {"uncertainty_s": 0.04, "confidence": 0.95, "snr": 15.0, "period_s": 0.1} | more
    return Pick(ids.pick_id("sq", seed_id, phase, time), seed_id, phase, time, **fields)


class Deaf(Picker):
    """Finds nothing, and remembers what it was asked for."""

    name = "deaf"

    def __init__(self, settings):
        super().__init__(settings)
        self.asked = []

    def pick(self, window, detection, look, known):
        return []

    def search(self, window, phase, time, tolerance_s):
        self.asked.append((window.seed_id, phase, time))


@dataclass
class World:
    """Stations at offsets in km from `centre`. It is also the stage's view of the waveforms, of which it has none."""

    offsets_km: list = field(default_factory=lambda: RING_KM)
    centre: tuple = (46.0, 8.0)
    layers: tuple = LAYERS
    elevations_m: list | None = None
    dead: tuple = ()

    def __post_init__(self):
        self.names = [f"XX.S{n:04d}..HHZ" for n in range(len(self.offsets_km))]
        heights = self.elevations_m or [0.0] * len(self.names)
        places = zip(self.names, self.offsets_km, heights, strict=True)
        self.channels = [Channel(name, *self.place(*offset), height) for name, offset, height in places]
        self.stations, self.travel = Stations(self.channels), TravelTimes(self.layers)
        self.points = np.array([frame_at(one.latitude, one.longitude)[0] for one in self.channels])

    def place(self, east_km, north_km):
        return moved(frame_at(*self.centre), float(east_km), float(north_km))

    def error_km(self, origin, east_km, north_km):
        point = frame_at(*self.place(east_km, north_km))[0]
        return offset_km(frame_at(origin.latitude, origin.longitude), *point)[2]

    def quake(self, at_s, east_km, north_km, depth_km, phases="PS", scatter_s=0.0, reach_km=100.0, seed=0):
        random, frame, picks = np.random.default_rng(seed), frame_at(*self.place(east_km, north_km)), []
        for n in np.flatnonzero(np.linalg.norm(self.points - frame[0], axis=1) < reach_km):
            one, distance_km = self.channels[n], offset_km(frame, *self.points[n])[2]
            for phase in phases if one.seed_id not in self.dead else "":
                travel_s = self.travel.time("PS".index(phase), distance_km, depth_km, -one.elevation_m / 1000)
                picks.append(pick(one.seed_id, phase, T0 + at_s + travel_s + scatter_s * random.normal()))
        return picks

    def wave(self, at_s, back_azimuth_deg, slowness_s_km, period_s=0.8):
        east, north = math.sin(math.radians(back_azimuth_deg)), math.cos(math.radians(back_azimuth_deg))
        return [
            pick(name, "P", T0 + at_s - slowness_s_km * (x * east + y * north), period_s=period_s)
            for name, (x, y) in zip(self.names, self.offsets_km, strict=True)
        ]

    def noise(self, seconds, per_hour=30.0, seed=0):
        """Picks at random times, as unsure and as weak as a picker's on noise."""
        random = np.random.default_rng(seed)
        count = round(len(self.names) * seconds * per_hour / 3600)
        names, times = random.integers(len(self.names), size=count), random.uniform(0, seconds, count)
        return [
            pick(self.names[n], "PS"[int(random.random() < 0.25)], T0 + t, confidence=random.uniform(0.2, 0.9), snr=5.0)
            for n, t in zip(names.tolist(), times.tolist(), strict=True)
        ]

    def sensors(self):
        return self.names

    def window(self, seed_id, start, end, around=None):
        return None

    def alive(self, seed_id, time):
        return seed_id not in self.dead

    def sick(self, seed_id, time):
        return False

    def network(self, settings=None, picker=None):
        settings = settings or Settings()
        return Network(settings, self.stations, self.layers, self, picker or Deaf(settings))

    def results(self, picks, settings=None, **options):
        return Results.of(drive(self.network(settings), picks, **options))


def agenda(picks, late=None, seen=None):
    """By second, what the engine would hand over: a pick 2 s after its onset, and its station event 30 s after.

    `late` gives further delays by pick ID, and `seen` gives further fields of a pick's station event.
    """
    inputs = defaultdict(lambda: ([], []))
    for one in sorted(picks, key=lambda one: (one.time, one.id)):
        known = one.time + (late or {}).get(one.id, 0.0)
        inputs[math.ceil(known + 2)][0].append(one)
        if one.phase == "P":
            fields = {"duration_s": 8.0, "peak_amplitude": 100.0, "dominant_hz": 6.0, "snr": one.snr}
            fields |= seen(one) if seen else {}
            inputs[math.ceil(known + 30)][1].append(StationEvent(one.id, one.seed_id, one.time, **fields))
    return sorted(inputs.items())


def follow(network, inputs, model=None):
    """The changes, with a step whenever there is input or the stage is due."""
    last = -math.inf
    for now, (picks, seen) in [*inputs, (math.inf, ([], []))]:
        while (due := network.next_due()) < math.inf and (due := max(math.ceil(due), last + 1)) < now:
            last = due
            yield from network.step(float(due), [], [], model)
        if now < math.inf:
            last = now
            yield from network.step(float(now), picks, seen, model)


def drive(network, picks, late=None, seen=None, model=None):
    return list(follow(network, agenda(picks, late, seen), model))


def country(count, spacing_km=25.0, seed=0):
    """Stations on a rough grid."""
    random, side = np.random.default_rng(seed), math.ceil(math.sqrt(count))
    grid = [(n % side - side / 2, n // side - side / 2) for n in range(count)]
    return World((spacing_km * (np.array(grid) + random.uniform(-0.35, 0.35, (count, 2)))).tolist())
