import sqlite3
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from sonoquake_adapters.earthworm import ledger as ledgers
from sonoquake_adapters.earthworm.batches import Batch, Logo, Message
from sonoquake_adapters.earthworm.documents import FileSink
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.inlets import Inlet
from sonoquake_adapters.earthworm.ledger import FILE_NAME, Ledger
from sonoquake_adapters.earthworm.ring import Ring
from sonoquake_adapters.earthworm.sink import EarthwormSink, Route
from sonoquake_adapters.earthworm.watch import Watch
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import Change, Notice, StationEvent
from sonoquake_schemas.settings.reader import settings_from
from tests.support.earthworm import CAPTURED, TYPES, messages_in, new_ring
from tests.support.results import T0, event, pick

KINDS = {
    "pick": "PICK_SCNL",
    "coda": "CODA_SCNL",
    "archive": "HYP2000ARC",
    "cancel": "CANCELEVENT",
    "trigger": "TRIGLIST_SCNL",
    "quakeml": "QUAKEML",
}


class Bench:
    """A sink on a ring, with a clock that the test moves."""

    def __init__(self, folder, stack):
        self.folder, self._stack, self.ahead_s, self.sink = folder, stack, 0.0, None
        self.ring = Ring(stack.enter_context(new_ring()))

    def time(self):
        return time.time() + self.ahead_s

    def start(self, **settings):
        if self.sink:
            self.sink.close()
        routes = {kind: Route(self.ring, Logo(TYPES[name], 200, 255)) for kind, name in KINDS.items()}
        ledger = self._stack.enter_context(closing(Ledger(self.folder)))
        settings = settings_from({"state_dir": str(self.folder), **settings}, "")
        self.sink = self._stack.enter_context(closing(EarthwormSink(settings, routes, ledger)))
        self.files = FileSink(settings, ledger)

    def give(self, *items, action="add", at=T0 + 40, into=""):
        for sink in (self.sink, self.files):
            sink.deliver([Change(action, item, at, into) for item in items])

    def wait(self, seconds):
        self.ahead_s += seconds
        self.give()

    def sent(self, kind):
        return [message.body.decode() for message in messages_in(self.ring, KINDS[kind])]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    with ExitStack() as stack:
        bench = Bench(tmp_path, stack)
        monkeypatch.setattr(ledgers, "time", bench)
        bench.start()
        yield bench


def seen(one, duration_s):
    return StationEvent(one.id, one.seed_id, one.time, duration_s, 100.0, 5.0, 9.0)


def test_each_p_pick_goes_once_and_gets_one_coda(bench):
    ended, cut_short, forgotten, searched = pick(0), pick(1), pick(2), replace(pick(3), method="learned-search")
    for _ in range(2):
        bench.give(ended, cut_short, forgotten, searched, pick(4, phase="S"))
        bench.give(ended, action="revise")
        bench.start()
        bench.give(seen(ended, 12.0), seen(cut_short, 30.0), seen(pick(5), 3.0), at=cut_short.time + 30.5)
    bench.wait(121)
    bench.give(seen(forgotten, 5.0))
    assert [body.split()[3:5] for body in bench.sent("pick")] == [[str(n + 1), f"S{n}.HHZ.XX.--"] for n in range(4)]
    assert [(body.split()[3], body.split()[-1]) for body in bench.sent("coda")] == [
        ("4", "0"),
        ("1", "12"),
        ("2", "0"),
        ("3", "0"),
    ]


@pytest.mark.parametrize("has_left", [False, True])
def test_a_fault_while_a_pick_leaves_neither_loses_nor_doubles_it(bench, monkeypatch, has_left):
    def failing(message):
        if has_left and not bench.sent("pick"):
            Ring.put(bench.ring, message)
        raise OSError("away")

    with monkeypatch.context() as patch:
        patch.setattr(bench.ring, "put", failing)
        bench.give(pick(0), pick(1))
        bench.start()
    bench.give(pick(0), pick(1))
    assert [body.split()[3] for body in bench.sent("pick")] == ["1", "2"]


def test_an_event_goes_at_once_and_again_when_it_has_settled(bench):
    bench.give(event(latitude=35.5))
    for latitude in (35.6, 35.7):
        bench.wait(20)
        bench.give(event(latitude=latitude), action="revise")
    bench.start()
    assert len(bench.sent("archive")) == len(bench.sent("quakeml")) == 1
    bench.wait(31)
    bench.give(event(latitude=35.7), action="revise")
    bench.wait(31)
    versions = [(body[162], read_archive(body)[0].event) for body in bench.sent("archive")]
    assert [(v, e.id, e.origin.latitude) for v, e in versions] == [("0", "900000000", 35.5), ("2", "900000000", 35.7)]
    assert bench.sent("quakeml")[1:] == [(bench.folder / "quakeml" / "900000000.xml").read_text()]
    assert "class: earthquake" in bench.sent("quakeml")[1]
    assert not bench.sent("trigger")


def test_an_event_that_is_gone_is_cancelled_and_can_come_back(bench):
    bench.give(event())
    for _ in range(2):
        bench.give(event(), action="merge", into="e2")
    bench.wait(100)
    assert (len(bench.sent("archive")), bench.sent("cancel")) == (1, ["900000000\n"])
    assert "<type>not existing</type>" in bench.sent("quakeml")[-1]
    bench.give(replace(event(), reviewed=True), action="revise")
    assert len(bench.sent("archive")) == 2
    assert "<type>earthquake</type>" in bench.sent("quakeml")[-1]


def test_only_a_sure_class_has_its_letter(bench):
    bench.start(**{"earthworm.class_letters": {"long period": "L"}, "earthworm.first_event_id": 5})
    blast = replace(event("c", label="blast"), event_type="quarry blast")
    bench.give(event("a", label="long period"), event("b", label="long period", probability=0.5), blast)
    assert [(one.event.id, one.letter) for body in bench.sent("archive") for one in read_archive(body)] == [
        ("5", "L"),
        ("6", ""),
        ("7", "Q"),
    ]


def test_what_stays_without_a_location_gets_one_trigger_list(bench):
    kept, merged = (replace(event(name, picks=2), origin=None, magnitude=None, scope="coincidence") for name in "ab")
    bench.give(kept, merged)
    bench.give(merged, action="merge", into="c")
    bench.wait(31)
    bench.give(replace(kept, duration_s=50.0), action="revise")
    tremor = Notice("t", T0, "tremor", data={"stations": ["XX.S1"]})
    bench.give(tremor, replace(tremor, end=T0 + 600))
    bench.wait(31)
    first, second = (body.splitlines()[4:] for body in bench.sent("trigger"))
    assert [(line.split()[0], line.split()[-1]) for line in first] == [("S0", "74"), ("S1", "74")]
    assert [(*line.split()[:4], line.split()[-1]) for line in second] == [("S1", "*", "XX", "*", "660")]
    assert not bench.sent("archive") + bench.sent("cancel")
    assert not any("not existing" in body for body in bench.sent("quakeml"))


def test_the_hosts_event_gets_only_quakeml_under_its_own_id(bench):
    bench.give(replace(event("1234"), host_id="1234"), action="revise")
    assert [message.logo.type for message in messages_in(bench.ring)] == [TYPES["QUAKEML"]]
    assert 'publicID="smi:local/1234"' in (bench.folder / "quakeml" / "1234.xml").read_text()


def test_a_message_too_large_for_its_ring_holds_back_no_other(bench, caplog):
    bench.give(replace(event(), reasoning=("x" * 2**20,)), pick(0))
    assert (len(bench.sent("pick")), len(bench.sent("archive")), bench.sent("quakeml")) == (1, 1, [])
    assert "do not fit" in caplog.text


def test_the_ledger_forgets_old_picks_but_not_its_count(tmp_path, monkeypatch):
    with closing(Ledger(tmp_path)) as ledger:
        assert [ledger.number(kind, name) for kind, name in (("pick", "a"), ("pick", "b"), ("event", "e"))] == [1, 2, 1]
        monkeypatch.setattr(ledgers, "_KEPT_S", -1.0)
        ledger.forget_old()
        assert (ledger.known_number("pick", "a"), ledger.known_number("event", "e")) == (None, 1)
        assert ledger.number("pick", "c") == 3
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer sonoquake"):
        Ledger(tmp_path)


def test_the_watch_passes_on_the_hosts_messages_once(tmp_path):
    archive, one_pick = (CAPTURED / "hyp2000.arc").read_bytes(), (CAPTURED / "picks.txt").read_bytes().splitlines()[0]
    logos = Logo(14, 13, 255), Logo(14, 13, 7), Logo(14, 200, 255)
    messages = [
        Message(Logo(8, 99, 255), one_pick),
        Message(Logo(8, 99, 255), b"?"),
        *(Message(x, archive) for x in logos),
    ]
    heard = []
    for _ in range(2):
        with closing(Ledger(tmp_path)) as ledger:
            inlet = Inlet([Logo(0)])
            inlet.offer(replace(Batch.of(messages), is_old=True))
            watch = Watch([inlet], logos[2], ledger)
            heard.append(([item.id for item in watch.poll() + watch.poll()], watch.malformed))
    number = read_archive(archive.decode())[0].event.id
    assert (heard[0][0][1:], heard[0][1]) == ([number, f"7-{number}"], 1)
    assert heard[1] == ([], 0)
