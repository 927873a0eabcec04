"""The scenarios that run against a real SeisComP and against the mock alike. Each takes `new_host` and `cli`."""

import json
import re
import time
from dataclasses import replace

from lxml import etree

from sonoquake_adapters.seiscomp import catalogue
from sonoquake_schemas.records import Arrival
from sonoquake_schemas.times import format_time
from tests.support.seiscomp.hosts import ANALYST, COMMENTS

DETECT = {"mode": "detect", "publish": "all"}


def start(host, cli, settings, *others, run=True):
    """As an operator would: install, enable, update-config, start."""
    assert cli("seiscomp", "install", "--root", host.root).status == 0
    host.configure("sonoquake", settings)
    host.command("enable", "seedlink", "scevent", *others, *["sonoquake"] * run)
    host.command("update-config")
    host.command("start")
    host.wait("scevent", lambda: "scevent" in host.members("LOCATION"))
    if run:
        host.await_feed()
    return host.recording


def by_hand(quake, tag="manual", manual=True):
    """The same earthquake as an analyst, or another module, would commit it."""
    picks = tuple(replace(pick, id=f"{tag}/{pick.id}", manual=manual) for pick in quake.picks)
    arrivals = tuple(Arrival(pick.id, "P", 0.0, 10.0, 0.0) for pick in picks)
    return replace(
        quake, picks=picks, origin=replace(quake.origin, id=f"{tag}/{quake.id}", arrivals=arrivals, manual=manual)
    )


def classed(host, quake, typed=False):
    def found():
        return next(
            (e for e in host.events_at(quake) if "sonoquake:class" in e.comments and (e.type or not typed)), None
        )

    return host.wait(f"a class on the event of {format_time(quake.time)}", found)


def count(host, sql):
    return int(host.database.rows(f"SELECT COUNT(*) FROM {sql}")[0][0])


def contents(host):
    """All that we put into the database and that scevent made of it, but for the times at which it was stored."""
    joined = "x JOIN PublicObject p ON p._oid = x._oid"
    below = "x JOIN PublicObject p ON p._oid = x._parent_oid"
    queries = {
        "picks": f"SELECT p.$publicID, x.$time_value, x.$time_value_ms FROM Pick {joined}",
        "amplitudes": f"SELECT p.$publicID, x.$amplitude_value FROM Amplitude {joined}",
        "origins": f"SELECT p.$publicID, x.$latitude_value, x.$evaluationStatus FROM Origin {joined}",
        "arrivals": f"SELECT p.$publicID, x.$pickID FROM Arrival {below}",
        "magnitudes": f"SELECT p.$publicID, x.$magnitude_value FROM Magnitude {joined}",
        "comments": f"SELECT p.$publicID, x.$id, x.$text FROM Comment {below} WHERE x.$id = 'sonoquake:verdict'",
        "events": f"SELECT p.$publicID, x.$type, x.$preferredOriginID FROM Event {joined}",
        "references": f"SELECT p.$publicID, x.$originID FROM OriginReference {below}",
    }
    return {name: sorted(map(tuple, host.database.rows(sql))) for name, sql in queries.items()}


def settled_part(held, horizon):
    """Without what began after `horizon`: that still waits for data which a replay never brings."""
    last_stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime(horizon))

    def is_late(row):
        return any(stamp > last_stamp for stamp in re.findall(r"sq-(\d{8}T\d{6})", " ".join(row)))

    late_events = {row[0] for row in held["events"] if is_late(row)}
    return {
        name: [row for row in rows if not is_late(row) and row[0] not in late_events] for name, rows in held.items()
    }


def detect_mode_makes_classed_events(new_host, cli):
    host = new_host()
    recording = start(host, cli, DETECT)
    assert "is running" in host.command("status", "sonoquake")
    host.play(recording.start, recording.end)
    events = [classed(host, quake, typed=True) for quake in recording.quakes]
    host.settle()
    for quake, event in zip(recording.quakes, events, strict=True):
        origin = host.event(event.id).preferred.origin
        assert abs(origin.latitude - quake.origin.latitude) < 0.1
        assert abs(origin.longitude - quake.origin.longitude) < 0.1
    dump = etree.fromstring(host.dump(events[0].id).encode())
    event = dump.find(".//{*}event")
    comments = {one.findtext("{*}id"): one.findtext("{*}text") for one in event.iterfind("{*}comment")}
    assert (event.findtext("{*}type"), comments["sonoquake:class"]) == ("earthquake", "earthquake")
    assert abs(sum(json.loads(comments["sonoquake:verdict"])["probabilities"].values()) - 1) < 0.01
    for kind in ("Pick", "Amplitude", "Origin", "Magnitude"):
        made = f"{kind} WHERE $creationInfo_author LIKE 'sonoquake@%' AND $creationInfo_agencyID = 'TEST'"
        made += " AND $methodID LIKE 'sonoquake%'" + " AND $evaluationMode = 'automatic'" * (kind != "Magnitude")
        assert count(host, made) == count(host, kind) > 0
    host.command("stop", "sonoquake")
    assert "is not running" in host.command("status", "sonoquake")
    assert "[error]" not in host.log()


def classify_only_classes_the_hosts_events(new_host, cli):
    host = new_host()
    recording = start(host, cli, {})
    host.use_host_picker()
    host.play(recording.start, recording.end)
    event = classed(host, recording.quakes[0])
    assert event.comments["sonoquake:class"].text == "earthquake"
    host.settle()
    assert "sonoquake:verdict" in host.event(event.id).preferred.comments
    assert count(host, "Comment c JOIN Pick k ON k._oid = c._parent_oid WHERE c.$id = 'sonoquake:class'") >= 4
    assert [event.type for event in host.events() if event.type] == []
    for kind in ("Pick", "Amplitude", "Origin"):
        assert count(host, f"{kind} WHERE $creationInfo_author LIKE 'sonoquake%'") == 0
    assert count(host, "JournalEntry WHERE $sender LIKE 'sonoquake%'") == 0
    host.set_type(event.id, "quarry blast")
    listed = cli("compare", "--root", host.root, "--start", format_time(recording.start)).out
    assert [line.split()[0] for line in listed.splitlines() if event.id in line] == ["different"]


def an_analysts_type_survives(new_host, cli):
    host = new_host()
    recording = start(host, cli, {"publish": "all"})
    unfinished = recording.quakes[0].picks[0].time + 3
    host.play(recording.start, unfinished)
    first = host.commit(by_hand(recording.quakes[0], "auto", manual=False), "scautoloc@host")
    host.set_type(first, "quarry blast")
    assert "sonoquake:class" not in host.event(first).comments
    host.play(unfinished, recording.end)
    second = host.commit(by_hand(recording.quakes[1], "auto", manual=False), "scautoloc@host")
    assert classed(host, recording.quakes[1], typed=True).type == "earthquake"
    assert classed(host, recording.quakes[0]).comments["sonoquake:class"].text == "earthquake"
    host.set_type(second, "other")
    host.commit(by_hand(recording.quakes[1]))
    host.wait("a later verdict", lambda: (e := host.event(second)).preferred.origin.manual and e.preferred.comments)
    host.settle()
    assert (host.event(first).type, host.event(second).type) == ("quarry blast", "other")
    assert [note.author for note in host.event(first).journal] == [ANALYST]


def outage_and_kill_change_nothing(new_host, cli):
    def finish(host):
        for quake in recording.quakes:
            classed(host, quake, typed=True)
        host.settle(6)
        return settled_part(contents(host), recording.end - 60)

    host = new_host()
    recording = start(host, cli, DETECT)
    host.play(recording.start, recording.end)
    undisturbed = finish(host)
    host.close()

    host = new_host(killable=True)
    start(host, cli, DETECT)
    first_pick = recording.quakes[0].picks[0].time
    host.play(recording.start, first_pick + 12)
    host.wait("the first picks", lambda: count(host, "Pick"))
    host.command("stop", "scmaster")
    stopped = time.monotonic()
    host.play(first_pick + 12, recording.middle)
    host.wait("the outbox to hold results back", lambda: "outbox" in host.log())
    host.kill("sonoquake")
    host.command("check", "sonoquake")
    host.play(recording.middle, recording.end)
    time.sleep(max(stopped + host.outage_s - time.monotonic(), 0))
    host.command("start", "scmaster")
    disturbed = finish(host)
    differing = {
        name: set(rows) ^ set(disturbed[name]) for name, rows in undisturbed.items() if rows != disturbed[name]
    }
    assert not differing, f"Only one of the runs has {differing}"
    assert len(undisturbed["events"]) >= len(recording.quakes)


def a_changed_binding_is_followed(new_host, cli):
    def picked_since(moment):
        picks, _ = catalogue.picks_since(host.database, 0)
        return {pick.seed_id.rsplit(".", 2)[0] for pick in picks if pick.time > moment}

    host = new_host()
    recording = host.recording
    dropped, added = (pick.seed_id.rsplit(".", 2)[0] for pick in recording.quakes[-1].picks[:2])
    host.bind(added, "sonoquake", {"enabled": "false"})
    start(host, cli, DETECT)
    host.play(recording.start, recording.middle)
    classed(host, recording.quakes[0])
    assert dropped in picked_since(0)
    assert added not in picked_since(0)
    host.bind(added, "sonoquake", {"enabled": "true"})
    host.bind(dropped, "sonoquake", {"enabled": "false"})
    host.command("update-config", "sonoquake")
    host.wait("the new set-up", lambda: host.log().count("Mode detect") == 2)
    host.await_feed()
    host.play(recording.middle, recording.end)
    classed(host, recording.quakes[-1])
    assert added in picked_since(recording.middle)
    assert dropped not in picked_since(recording.middle)


def setup_learns_from_typed_events(new_host, cli):
    host = new_host()
    recording = start(host, cli, {"model": "", "class_types": ["shot:quarry blast"]}, run=False)
    host.play(recording.start, recording.end)
    ids = [host.commit(by_hand(quake)) for quake in recording.quakes]
    span = ("--root", host.root, "--start", format_time(recording.start), "--method", "sonogram")
    host.set_type(ids[0], "earthquake", sender="sonoquake@host")
    nothing = cli("seiscomp", "setup", *span)
    assert nothing.status == 1
    assert "no typed events" in nothing.out
    assert "with additional options" in nothing.out

    host.set_class(by_hand(recording.quakes[0]).origin.id, "swarm α")
    for event_id in ids[1:]:
        host.set_type(event_id, "quarry blast")
    done = cli("seiscomp", "setup", *span, "--yes")
    assert done.status == 0, done.out + done.err
    assert f"shot {len(ids) - 1}, swarm α 1" in done.out
    assert "held" in done.out.lower()
    assert 'shot, "swarm α"' in (host.root / "etc" / "scolv.cfg").read_text()

    host.command("start", "sonoquake")
    host.wait("the module", lambda: "Mode classify" in host.log())
    host.settle()
    host.commit(by_hand(recording.quakes[0], "again"))
    verdict = json.loads(classed(host, recording.quakes[0]).comments["sonoquake:verdict"].text)
    assert verdict["probabilities"].keys() - {"noise"} == {"shot", "swarm α"}


def scautoloc_locates_from_our_picks(new_host, cli):
    host = new_host()
    recording = start(host, cli, DETECT, "scautoloc")
    host.wait("scautoloc", lambda: "scautoloc" in host.members("PICK"))
    reviewed = by_hand(recording.quakes[0])
    event_id = host.commit(reviewed)
    host.play(recording.start, recording.end)
    for quake in recording.quakes:
        classed(host, quake)
    host.settle()
    arrivals = "SELECT a.$pickID FROM Arrival a JOIN Origin o ON o._oid = a._parent_oid"
    theirs = host.database.rows(f"{arrivals} WHERE o.$creationInfo_author LIKE 'scautoloc%'")
    assert len([name for (name,) in theirs if name.startswith("sq-")]) >= 5
    assert [len(host.events_at(quake, 6.0)) for quake in recording.quakes] == [1] * len(recording.quakes)
    makers = [{one.origin.id.startswith("sq-") for one in e.origins if not one.origin.manual} for e in host.events()]
    assert {True, False} in makers
    assert {False} not in makers
    event = host.event(event_id)
    assert any(one.origin.id.startswith("sq-") for one in event.origins)
    assert event.preferred.origin.id == reviewed.origin.id


def a_manual_origin_gets_its_class(new_host, cli):
    host = new_host()
    recording = start(host, cli, {"publish": "all"})
    host.play(recording.start, recording.end)
    reviewed = by_hand(recording.quakes[0])
    host.commit(reviewed)
    event = classed(host, reviewed, typed=True)
    assert (event.type, event.comments["sonoquake:class"].text) == ("earthquake", "earthquake")
    assert event.preferred.origin.manual
    assert (
        "sonoquake:summary"
        in catalogue.read_origins(host.database, [reviewed.origin.id], COMMENTS)[reviewed.origin.id].comments
    )


SCENARIOS = (
    detect_mode_makes_classed_events,
    classify_only_classes_the_hosts_events,
    an_analysts_type_survives,
    outage_and_kill_change_nothing,
    a_changed_binding_is_followed,
    setup_learns_from_typed_events,
    scautoloc_locates_from_our_picks,
    a_manual_origin_gets_its_class,
)
