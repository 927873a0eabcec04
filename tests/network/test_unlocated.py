from dataclasses import replace

import pytest

from sonoquake.engine.offline import Results
from sonoquake_schemas.records import Verdict
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from tests.support.catalogue import RING_KM, T0, World, drive, pick

NAME = "XX.S0000..HHZ"


def test_without_an_inventory_an_earthquake_is_one_coincidence():
    world = World()
    picks = world.quake(0, 3, -4, 9)
    world.stations = Stations()
    (event,) = world.results([*picks, pick(NAME, "P", T0 + 7.5, snr=3.0)]).events
    assert (event.scope, event.origin, len(event.picks), event.duration_s) == ("coincidence", None, 16, 8.0)


def test_one_station_gives_each_event_once_and_no_faint_trigger():
    world = World(RING_KM[:1])
    coda = [pick(NAME, "P", T0 + 3), pick(NAME, "P", T0 + 8, snr=4.0)]
    faint = pick(NAME, "P", T0 + 100, confidence=0.2, snr=3.0)
    events = world.results([pick(NAME, "P", T0), *coda, faint, pick(NAME, "P", T0 + 200)]).events
    assert [(event.time - T0, event.scope, event.origin) for event in events] == [
        (0, "station", None),
        (200, "station", None),
    ]


def test_a_sharp_onset_after_the_s_is_a_new_event():
    picks = [pick(NAME, phase, T0 + time) for phase, time in (("P", 0), ("S", 1.2), ("P", 4), ("S", 5.2))]
    assert [event.picks for event in World(RING_KM[:1]).results(picks).events] == [tuple(picks[:2]), tuple(picks[2:])]


def test_lone_triggers_are_events_in_a_located_network_only_on_request():
    picks = [pick(NAME, "P", T0)]
    assert World().results(picks).events == []
    assert len(World().results(picks, Settings(network={"station_events": "always"})).events) == 1
    assert World(RING_KM[:1]).results(picks, Settings(network={"station_events": "never"})).events == []


def test_a_station_event_has_its_class_and_noise_is_vetoed():
    verdicts = {T0: Verdict("hybrid", 0.8, {"hybrid": 0.8}), T0 + 99: Verdict("noise", 0.9, {"noise": 0.9})}
    picks = [pick(NAME, "P", time) for time in verdicts]
    (event,) = World(RING_KM[:1]).results(picks, seen=lambda one: {"verdict": verdicts[one.time]}).events
    assert event.verdict.label == event.picks[0].verdict.label == "hybrid"


def test_emergent_onsets_that_fit_no_source_are_a_coincidence():
    world = World([(east / 8, north / 8) for east, north in RING_KM])
    delays = (3.1, 0.0, 5.9, 1.6, 4.4)
    (event,) = world.results(
        [pick(name, "P", T0 + s, confidence=0.6) for name, s in zip(world.names, delays, strict=False)]
    ).events
    assert (event.scope, event.origin, len(event.picks)) == ("coincidence", None, 5)


def test_a_coincidence_merges_into_the_event_that_late_picks_locate():
    world = World()
    picks = world.quake(0, 3, -4, 9)
    changes = drive(world.network(), picks, late={one.id: 120 for one in picks if one not in picks[:6:2]})
    (event,) = Results.of(changes).events
    assert changes[0].item.scope == "coincidence" and event.origin
    assert [(change.item.id, change.into) for change in changes if change.action == "merge"] == [
        (changes[0].item.id, event.id)
    ]


def test_a_match_takes_place_and_magnitude_from_its_template():
    world = World()
    latitude, longitude = world.place(3, -4)
    details = {"template": "a", "latitude": latitude, "longitude": longitude, "depth_km": 9.0, "magnitude": 0.4}
    (event,) = world.results(world.quake(0, 3, -4, 9)[:1], seen=lambda one: {"details": details}).events
    assert (event.origin.latitude, event.origin.epicentre_fixed, event.magnitude.value) == (latitude, True, 0.4)
    assert event.time == pytest.approx(T0, abs=0.01)


def lone_station(azimuths, dip_deg=-90.0):
    world = World([(0, 0)])
    vertical = replace(world.channels[0], dip_deg=dip_deg)
    pair = [replace(vertical, seed_id=NAME[:-1] + n, azimuth_deg=a) for n, a in zip("12", azimuths, strict=True)]
    world.stations = Stations([vertical, *pair])
    return world


@pytest.mark.parametrize(
    ("azimuths", "dip_deg", "measured_deg"),
    [((0, 90), -90, 45), ((300, 30), -90, 105), ((90, 0), -90, 45), ((0, 90), 90, 225)],
)
def test_one_oriented_station_gives_a_rough_place(azimuths, dip_deg, measured_deg):
    world = lone_station(azimuths, dip_deg)
    p, s = world.quake(0, 20, 20, 8)
    (event,) = world.results([replace(p, back_azimuth_deg=measured_deg), s]).events
    assert (event.scope, event.origin.method, event.origin.depth_fixed) == ("station", "single-station", True)
    assert world.error_km(event.origin, 20, 20) < 0.5 and event.origin.major_km > 5


def test_there_is_no_place_without_orientation_for_a_teleseism_or_on_request():
    oriented, never = lone_station((0, 90)), Settings(network={"single_station_places": False})
    p, s = oriented.quake(0, 20, 20, 8)
    p = replace(p, back_azimuth_deg=45.0)
    runs = [
        lone_station((None, None)).results([p, s]),
        oriented.results([replace(p, period_s=1.0), s]),
        oriented.results([p, s], never),
    ]
    assert [[event.origin for event in results.events] for results in runs] == [[None]] * 3


def test_a_station_without_a_position_adds_no_events_to_a_located_network():
    world = World()
    picks = [*world.quake(0, 3, -4, 9), pick(NAME, "P", T0 + 300)]
    world.stations = Stations(world.channels[2:])
    assert [event.scope for event in world.results(picks).events] == ["local"]


@pytest.mark.parametrize("placed", [False, True])
def test_a_rockfall_that_rises_out_of_the_noise_slowly_is_one_event(placed):
    world = World([(east / 8, north / 8) for east, north in RING_KM[:6]])
    world.stations = world.stations if placed else Stations()
    onsets = zip(world.names, (0, 2.5, 4, 7, 11, 16), strict=True)
    picks = [pick(name, "P", T0 + delay_s, confidence=0.15, snr=3.0) for name, delay_s in onsets]
    (event,) = world.results(picks, seen=lambda one: {"duration_s": 30.0, "snr": 40.0}).events
    assert (event.scope, len(event.picks)) == ("coincidence", 6)
