"""Records with every field filled in, for the tests of stores and writers."""

from sonoquake_schemas.records import Arrival, Event, Magnitude, Origin, Pick, StationMagnitude, Verdict

T0 = 1562261629.0


def verdict(label="earthquake", probability=0.9, model_id="m1"):
    return Verdict(label, probability, {label: probability, "other": round(1 - probability, 6)}, model_id)


def pick(number=0, time=T0, phase="P"):
    name = f"p{number}-{time:.0f}"
    return Pick(
        name, f"XX.S{number}..HHZ", phase, time + 1.25 + number, 0.05, "positive", 1, 0.9, 7.5, 812.0, method="aic"
    )


def event(name="e1", time=T0, label="earthquake", probability=0.9, picks=4, magnitude=1.5, latitude=35.7):
    own = tuple(pick(number, time) for number in range(picks))
    arrivals = tuple(Arrival(p.id, "P", 0.02, 11.1195, 45.0, 1.0, 100.0) for p in own)
    origin = Origin(f"{name}-o{latitude}", time, latitude, -117.5, 8.25, arrivals, 0.1, 90.0, 1.2, 0.8, 30.0, 2.0, 0.1)
    stations = tuple(StationMagnitude(p.seed_id, p.id, magnitude, 0.4, p.time + 2, 0.2) for p in own[:2])
    size = Magnitude("ML", magnitude, 0.2, stations, flat_response=True)
    return Event(
        *(name, time, own, origin, size, verdict(label, probability), "earthquake" * (label == "earthquake")),
        duration_s=12.5,
        peak_amplitude=4321.0,
        dominant_hz=6.25,
        reasoning=("Four stations agree.",),
    )
