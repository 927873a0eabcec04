"""One fixed conversation with a host. What real hosts answered is in `traffic/`, and the mock must answer the same."""

import time
from contextlib import closing
from dataclasses import replace

from sonoquake_adapters.seiscomp.delivery import differences, read_back
from sonoquake_adapters.seiscomp.frames import HostError
from sonoquake_adapters.seiscomp.messaging import Bus
from sonoquake_schemas.scml.fields import FIXED
from sonoquake_schemas.scml.objects import Node, notifier_message
from sonoquake_schemas.scml.results import Writer
from sonoquake_schemas.settings import Settings
from tests.support import results
from tests.support.seiscomp.scenarios import by_hand, contents

AWKWARD = 'it\'s <b>\\ "é" $x ? ✓'


def converse(host):
    """Returns each step's name with what the host then held."""
    writer = Writer(
        Settings(agency="TEST", seiscomp={"unlocated_classes": ["tremor"], "class_places": {"tremor": "1/2"}})
    )
    heard = {}

    def say(step, group, nodes, operation="add"):
        host.send(group, nodes, operation)
        host.settle()
        held = contents(host)
        held["origins"] = [(name, str(float(latitude)), status) for name, latitude, status in held["origins"]]
        names = {event.id: f"event {index}" for index, event in enumerate(host.events())}
        held["journal"] = host.database.rows(
            "SELECT $objectID, $action, $parameters FROM JournalEntry WHERE $action LIKE 'EvType%' ORDER BY _oid"
        )
        heard[step] = {
            kind: sorted(" ".join(names.get(f, f) for f in row) for row in rows)
            for kind, rows in held.items()
            if kind in ("origins", "comments", "events", "references", "journal")
        }
        heard[step]["counts"] = [len(held[kind]) for kind in ("picks", "amplitudes", "arrivals", "magnitudes")]

    def locate(step, event, *more):
        nodes = writer.event(event)
        host.send("PICK", [node for node in nodes if node.kind in ("Pick", "Amplitude")])
        say(step, "LOCATION", [*(node for node in nodes if node.kind not in ("Pick", "Amplitude")), *more])
        assert differences(host.database, nodes) == []

    first = results.event("sq-20190704T173349-a", label=AWKWARD, picks=5)
    locate("an origin makes an event", first)
    locate("the same again changes nothing", first)
    locate("more phases are preferred", results.event(first.id, label=AWKWARD, picks=6, latitude=35.8))
    locate("too few phases make no event", results.event("sq-20190704T173449-b", results.T0 + 60, picks=3))
    event_id = host.events()[0].id
    say("the journal sets the type", "EVENT", [writer.journal(event_id, "EvType", "volcanic hybrid")])
    say("the same type is refused", "EVENT", [writer.journal(event_id, "EvType", "volcanic hybrid")])
    say("an empty type takes it away", "EVENT", [writer.journal(event_id, "EvType")])
    say("a comment is updated", "LOCATION", writer.comments(first.origin.id, results.verdict("LP")), "update")
    (best,) = read_back(host.database, "Origin", [host.events()[0].preferred.origin.id])
    say(
        "a rejected origin gives way",
        "LOCATION",
        [Node("Origin", best.parent, {**best.fields, "evaluationStatus": "rejected"})],
        "update",
    )
    locate("a manual origin is preferred", replace(by_hand(results.event(first.id, picks=4)), magnitude=None))
    tremor = replace(results.event("sq-20190704T174349-c", results.T0 + 600, "tremor", picks=2), origin=None)
    locate("a new event is forced", tremor, writer.journal(tremor.id + FIXED, "EvNewEvent"))

    with closing(Bus(host.address, "twice")) as bus:
        try:
            Bus(host.address, "twice").close()
        except HostError as error:
            heard["a name is given once"] = str(error).partition("said")[2]
        lone = writer.pick(results.pick(9))[:1]
        bus.send("PICK", notifier_message([("add", lone[0])] * 2000))
        time.sleep(0.1)
        host.wait("a deflated message", lambda: not differences(host.database, lone))
    return heard
