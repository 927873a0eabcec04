"""The sink and the watch against the mock: what is sent, what is not, and whose word counts."""

from dataclasses import replace

import pytest

from sonoquake_adapters.seiscomp import delivery, link, watch
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_schemas.records import Event, Notice, Review
from sonoquake_schemas.settings import Binding
from sonoquake_schemas.stations import Channel, Stations
from tests.support import results
from tests.support.seiscomp.hosts import ANALYST
from tests.support.seiscomp.scenarios import by_hand, contents, count

ID = "sq-20190704T173349-a"
VOLCANO = {"class_types": {"LP": "volcanic long-period", "VT": "volcano-tectonic"}}


def ours(label="earthquake", probability=0.9, name=ID, **more):
    event = results.event(name, label=label, probability=probability, **more)
    names = {pick.id: f"sq-20190704T173350.000-{pick.id}" for pick in event.picks}
    arrivals = tuple(replace(arrival, pick_id=names[arrival.pick_id]) for arrival in event.origin.arrivals)
    picks = tuple(replace(pick, id=names[pick.id], period_s=0.2) for pick in event.picks)
    return replace(event, picks=picks, origin=replace(event.origin, arrivals=arrivals))


def test_each_kind_goes_to_its_group_and_nothing_goes_twice(host, ports):
    stations = Stations(Channel(f"XX.S{n}..HHZ", 0, 0, sensitivity=1e9, unit="m/s") for n in range(4))
    module = ports(stations)
    module.deliver(ours())
    groups = {(kind, group) for _, group, _, kind, _ in host.scmaster.sent if kind != "Comment"}
    assert groups == {
        *(("Pick", "PICK"), ("Amplitude", "AMPLITUDE"), ("Origin", "LOCATION"), ("Arrival", "LOCATION")),
        *((kind, "MAGNITUDE") for kind in ("Magnitude", "StationMagnitude", "StationMagnitudeContribution")),
        ("JournalEntry", "EVENT"),
    }
    (nanometres,) = {row[0] for row in host.database.rows("SELECT $amplitude_value FROM Amplitude WHERE $type = 'mb'")}
    assert float(nanometres) == pytest.approx(812 * 0.2 / 6.28319)
    sent = len(host.scmaster.sent)
    ports(stations).deliver(ours())
    assert len(host.scmaster.sent) == sent


@pytest.mark.parametrize("publish", ["none", "comments"])
def test_a_trial_adds_at_most_comments_to_the_hosts_event(host, ports, publish):
    event_id = host.commit(by_hand(ours()))
    host.scmaster.sent.clear()
    ports(publish=publish).deliver(ours())
    assert {kind for _, _, _, kind, _ in host.scmaster.sent} == ({"Comment"} if publish == "comments" else set())
    assert ("sonoquake:summary" in host.event(event_id).comments) == (publish == "comments")


def test_the_type_follows_the_verdict_and_only_a_sure_one(host, ports):
    module = ports(**VOLCANO)
    steps = [
        ("LP", 0.5, ""),
        ("LP", 0.8, "volcanic long-period"),
        ("VT", 0.9, "volcano-tectonic"),
        ("unknown", 0.9, ""),
    ]
    for label, probability, kind in steps:
        module.deliver(ours(label, probability), "revise")
        (event,) = host.events()
        assert (event.type, event.comments["sonoquake:summary"].text) == (kind, f"{label} {probability:.2f}")


@pytest.mark.parametrize("decision", ["quarry blast", "", "class", "imported", "confirmed"])
def test_nobody_elses_decision_is_overwritten(host, ports, decision):
    module = ports(**VOLCANO)
    module.deliver(ours("LP"))
    (event,) = host.events()
    if decision == "class":
        host.set_class(event.preferred.origin.id, "hybrid")
    elif decision == "confirmed":
        host.scmaster.query("UPDATE Origin SET evaluationStatus = 'confirmed'")
    elif decision == "imported":
        host.scmaster.query("UPDATE Event SET type = 'explosion'")
    else:
        host.set_type(event.id, decision)
    before = host.event(event.id).type
    module.deliver(ours("VT"), "revise")
    assert host.event(event.id).type == before
    assert host.event(event.id).comments["sonoquake:class"].text == "VT"


def test_a_decision_on_the_review_page_changes_a_type_that_was_only_accepted(host, ports):
    module = ports(**VOLCANO)
    module.deliver(ours("LP"))
    host.scmaster.query("UPDATE Origin SET evaluationStatus = 'confirmed'")
    module.deliver(replace(ours("VT"), reviewed=True), "revise")
    assert [event.type for event in host.events()] == ["volcano-tectonic"]


def test_an_analysts_type_is_put_back_when_our_entry_crossed_it(host, ports):
    module = ports()
    module.watch.look()
    module.deliver(ours("unknown"))
    (event,) = host.events()
    host.set_type(event.id, "quarry blast")
    host.set_type(event.id, "earthquake", sender=module.writer.sender)
    module.watch.look()
    host.wait("the analyst's type", lambda: host.event(event.id).type == "quarry blast")
    module.watch.look()
    assert len(host.event(event.id).journal) == 3


def test_a_retraction_rejects_the_origins_and_can_be_undone(host, ports):
    module = ports()
    module.deliver(ours())
    before = contents(host)
    module.deliver(ours(), "retract")
    assert [(event.type, event.preferred.status) for event in host.events()] == [("not existing", "rejected")]
    module.deliver(replace(ours(), reviewed=True), "revise")
    assert contents(host) | {"comments": []} == before | {"comments": []}


def test_an_origin_that_an_analyst_confirmed_is_left_as_it_is(host, ports):
    module = ports()
    module.deliver(ours())
    host.scmaster.query("UPDATE Origin SET evaluationStatus = 'confirmed'")
    module.deliver(ours(), "revise")
    module.deliver(ours(), "retract")
    assert [(event.type, event.preferred.status) for event in host.events()] == [("earthquake", "confirmed")]


@pytest.mark.parametrize(
    ("places", "place"), [({}, (46.0, 8.0, -1.5)), ({"tremor": "16.7/-62.2/1"}, (16.7, -62.2, 1.0))]
)
def test_a_class_without_a_location_reaches_the_list_only_as_an_option(host, ports, places, place):
    tremor = replace(ours("tremor", picks=2), origin=None, scope="coincidence")
    stations = Stations([Channel("XX.S0..HHZ", 46.0, 8.0, 1500.0)])
    ports(stations).deliver(tremor)
    assert host.events() == []
    options = {"unlocated_classes": ["tremor"], "class_places": places}
    for _ in range(2):
        ports(stations, seiscomp=options, class_types={"tremor": "volcanic tremor"}).deliver(tremor)
    (event,) = host.events()
    origin = event.preferred.origin
    assert (event.type, origin.latitude, origin.longitude, origin.depth_km) == ("volcanic tremor", *place)
    assert count(host, "Origin WHERE $epicenterFixed = 1") == 1
    assert count(host, "Magnitude") == 0


def test_what_the_database_dropped_is_sent_again_and_what_it_never_takes_is_given_up(host, ports, monkeypatch, caplog):
    monkeypatch.setattr(delivery, "PATIENCE_S", 0.05)
    module = ports()
    host.scmaster.refuses = lambda kind, row: True
    for _ in range(delivery.ATTEMPTS + 1):
        with pytest.raises(HostError):
            module.deliver(ours())
    host.scmaster.refuses = lambda kind, row: kind == "StationMagnitude"
    for number in range(delivery.ATTEMPTS):
        try:
            host.scmaster.store("Pick", "EventParameters", {"publicID": f"other{number}"})
            module.deliver(ours())
        except HostError:
            continue
    module.deliver(ours())
    assert count(host, "Arrival") == 4
    assert "refuses StationMagnitude" in caplog.text


def test_scevent_is_shown_the_origins_that_it_missed(host, ports, monkeypatch):
    monkeypatch.setattr(link, "REUNION_S", 0)
    host.command("stop", "scevent")
    module = ports()
    module.watch.look()
    module.deliver(ours())
    assert host.events() == []
    host.command("start", "scevent")
    host.wait("the event", lambda: module.watch.look() or [event.type for event in host.events()] == ["earthquake"])


def test_the_watch_tells_of_what_came_while_we_were_away_and_of_reviews(host, ports, monkeypatch):
    monkeypatch.setattr(watch, "SECOND_LOOK_S", 0)
    host.commit(by_hand(ours(time=results.T0 - 900), "old"))
    ports(mode="classify").watch.look()
    event_id = host.commit(by_hand(ours(name="new")))
    host.set_type(event_id, "volcanic long-period")
    host.send(
        "LOCATION",
        [n for n in ports().writer.event(by_hand(ours(time=0.0, picks=2), "few", False)) if n.kind == "Origin"],
    )
    host.settle(0.2)
    module = ports(mode="classify", **VOLCANO)
    for _ in range(3):
        module.watch.look()
    found = module.watch.poll()
    assert [(item.host_id, len(item.picks)) for item in found if isinstance(item, Event)] == [
        (event_id, 4),
        (f"few/{ID}", 0),
    ]
    assert [(item.label, item.author) for item in found if isinstance(item, Review)] == [("LP", ANALYST)]


def test_a_disabled_station_has_no_say_in_the_hosts_events(host, ports):
    bindings = {"XX.S0": Binding(enabled=False), "*": Binding(enabled=False)}
    module = ports(mode="classify", bindings=bindings)
    module.watch.look()
    host.commit(by_hand(ours()))
    module.watch.look()
    *picks, event = module.watch.poll()
    assert [pick.seed_id[3:5] for pick in (*picks, *event.picks)] == ["S1", "S2", "S3"] * 2


def test_an_alert_and_its_all_clear_reach_the_journal_once(host, ports):
    module = ports()
    for level in ("data", "warning", "warning", "clear"):
        module.deliver(Notice("sq-rate", results.T0, "rate", f"LP rate: {level}", level=level))
    journal = host.database.rows("SELECT $action, $parameters FROM JournalEntry")
    assert journal == [["Alert", "LP rate: warning"], ["AlertCleared", "LP rate: clear"]]


def test_users_text_stays_text_in_sql(host):
    for text in ("it's", "a\\", "$code ?", "'; DROP TABLE Pick; --"):
        assert host.database.rows("SELECT ?", text) == [[text]]
