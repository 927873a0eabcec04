"""The whole module on rings that the test makes."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import obspy
import pytest

from sonoquake.service import live
from sonoquake.service.earthworm import module as modules
from sonoquake.service.earthworm.module import Module
from sonoquake.service.earthworm.site import Site
from sonoquake_adapters.earthworm.batches import Logo, Message
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.ring import TERMINATE, Ring
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.tables import read_labels
from sonoquake_schemas.times import format_time
from tests.support.earthworm import (
    CAPTURED,
    CAPTURED_QUAKE,
    TRACE,
    messages_in,
    new_ring,
    site_line,
    trace,
    write_params,
)
from tests.support.models import two_class_model
from tests.support.real_earthworm import until
from tests.support.synthetic import T0, chopped, recording, stations
from tests.support.wave_server import answers_for, wave_server

PACKETS = recording(200, [CAPTURED_QUAKE], 6)


class Host:
    def __init__(self, folder, monkeypatch, stack):
        layouts = {"WAVE_RING": 32, "PICK_RING": 64, "HYPO_RING": 64}
        keys = {name: stack.enter_context(new_ring(2**22, bits)) for name, bits in layouts.items()}
        self.params, self.state = write_params(folder, monkeypatch, **keys), folder / "data" / "sonoquake"
        self.wave, self.pick, self.hypo = map(Ring, keys.values())
        (self.params / "s.hinv").write_text("".join(map(site_line, stations(6))))

    def configure(self, *lines):
        usual = "site_file s.hinv", "lay 0 6.0", "psratio 1.714", "HeartbeatInt 0.1", "SettleS 0.2"
        (self.params / "sonoquake.d").write_text("\n".join([*usual, *lines]))

    def play(self):
        for packet in chopped(PACKETS, 5):
            self.wave.put(trace(packet))

    @contextmanager
    def module(self, *lines):
        self.configure(*lines)
        module = Module(Site.find(None))
        thread = threading.Thread(target=module.run)
        thread.start()
        try:
            yield thread
        finally:
            self.pick.head.flag = TERMINATE
            thread.join()
            self.pick.head.flag = 0
        assert module.exit_status == 0

    def errors(self):
        return [message.body.decode().split(maxsplit=1)[1] for message in messages_in(self.pick, "ERROR")]


@pytest.fixture
def host(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield Host(tmp_path, monkeypatch, stack)


def test_waveforms_become_picks_and_a_classed_event_despite_a_bad_message(host):
    two_class_model().save(host.params / "m.model")
    host.wave.put(Message(TRACE, b"too short"))
    host.play()
    with host.module("Model m.model"):
        until(lambda: any(b"class: earthquake" in m.body for m in messages_in(host.hypo, "QUAKEML")), 500)
        until(lambda: len(messages_in(host.pick, "CODA_SCNL")) == len(messages_in(host.pick, "PICK_SCNL")) >= 6)
    event = read_archive(messages_in(host.hypo, "HYP2000ARC")[-1].body.decode())[0].event
    assert event.time == pytest.approx(T0 + 100, abs=0.3)
    assert (host.state / "quakeml" / f"{event.id}.xml").exists()
    assert "1 Malformed trace messages are skipped: 1 so far. The last is shorter than its header.\n" in host.errors()
    assert messages_in(host.pick, "HEARTBEAT")[0].body.split()[1] == b"%d" % os.getpid()


def test_classify_only_answers_the_hosts_event_and_sends_nothing_else(host):
    two_class_model().save(host.params / "m.model")
    archive = (CAPTURED / "hyp2000.arc").read_bytes()
    host.hypo.put(Message(Logo(14, 13, 255), archive))
    host.play()
    with host.module("Mode classify", "Model m.model", "QuakeMLDir out"):
        (file,) = until(lambda: list((host.params / "out").glob("*.xml")), 500)
    (event,) = obspy.read_events(file)
    assert file.stem == event.resource_id.id.removeprefix("smi:local/") == read_archive(archive.decode())[0].event.id
    assert (event.event_type, event.extra["class"].value) == ("earthquake", "earthquake")
    assert {m.logo.type for ring in (host.pick, host.hypo) for m in messages_in(ring) if m.logo.module == 200} <= {
        2,
        3,
        201,
    }


def test_a_folder_that_cannot_be_written_holds_back_no_message(host, caplog):
    host.play()
    with host.module("QuakeMLDir s.hinv"):
        until(lambda: "s.hinv is a file" in caplog.text, 500)
        until(lambda: any(message.body[162:163] == b"2" for message in messages_in(host.hypo, "HYP2000ARC")))


@pytest.mark.parametrize(("publish", "kinds"), [("none", set()), ("comments", {"quakeml"})])
def test_publish_limits_what_is_sent(host, publish, kinds):
    host.configure(f"Publish {publish}")
    assert set(Site.find(None).sent_types()) == kinds


def test_heartbeats_go_on_while_the_work_is_busy_and_end_when_it_hangs(host, monkeypatch):
    def busy(setup, ports, stop, beat, announce):
        for level in ("data", "warning", "clear"):
            announce(Change("add", Notice(level, T0, "dead", f"XX.Sø is\n{level}", level=level), T0))
        stop.wait()

    monkeypatch.setattr(live, "run_live", busy)
    with host.module():
        until(lambda: len(messages_in(host.pick, "HEARTBEAT")) > 3 and len(host.errors()) == 2)
        monkeypatch.setattr(modules, "HUNG_S", 0.0)
        until(lambda: len(host.errors()) == 3)
        beats = len(messages_in(host.pick, "HEARTBEAT"))
        time.sleep(0.4)
        assert len(messages_in(host.pick, "HEARTBEAT")) == beats
    assert host.errors()[:2] == ["3 XX.S? is warning\n", "4 XX.S? is clear\n"]


def test_as_a_process_it_logs_stops_on_a_signal_and_refuses_bad_input(host):
    command = [sys.executable, "-m", "sonoquake", "sonoquake.d"]
    host.configure()
    with subprocess.Popen(command) as process:
        until(lambda: messages_in(host.pick, "HEARTBEAT"))
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    host.configure("site_file absent.hinv")
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    (log,) = (host.params.parent / "log").glob("sonoquake_2*.log")
    for text in (done.stderr, log.read_text(), host.errors()[-1]):
        assert "absent.hinv does not exist." in text


def test_doctor_finds_what_is_amiss_and_names_a_remedy(host, cli):
    host.configure("AcceptSCNL S0 * XX --", "AcceptSCNL GONE * XX --")
    cli("earthworm", "install")
    host.play()
    processes = "statmgr statmgr.d", "pick_ew pick_ew.d", "binder_ew b.d", f"{sys.executable} -m sonoquake sonoquake.d"
    (host.params / "startstop_unix.d").write_text("".join(f'Process "{process}"\n' for process in processes))
    (host.params / "pick_ew.d").write_text("OutRing PICK_RING\n")
    (host.params / "statmgr.d").write_text("RingName HYPO_RING\nDescriptor sonoquake.desc\n")
    (host.params / "b.d").write_text("RingName PICK_RING\nGetPicksFrom INST_WILDCARD MOD_PICK_EW\n")
    done = cli("doctor")
    assert done.status == 1
    assert "binder_ew does not take our picks" in done.out
    for text in ("does not hear PICK_RING", "each onset twice", "nothing of XX.GONE", "200 s of 3 channels", "32-bit"):
        assert text in done.out
    assert done.out.count("Remedy") == sum(line.startswith(("warning", "error")) for line in done.out.splitlines())
    with (host.params / "startstop_unix.d").open("a") as file:
        file.write('Process "copystatus PICK_RING HYPO_RING"\n')
    (host.params / "b.d").write_text("RingName PICK_RING\nGetPicksFrom INST_WILDCARD MOD_SONOQUAKE\n")
    assert cli("doctor", "--earthworm").status == 0


@pytest.mark.parametrize("kind", ["catalogue", "onsets", "archive"])
def test_examples_come_from_the_wave_server(host, cli, tmp_path, kind):
    archive, time_text = (CAPTURED / "hyp2000.arc").read_text(), format_time(T0 + 101)
    labels = {
        "catalogue": f"event_id,time,class\ne,{time_text},vt\n",
        "onsets": f"event_id,seed_id,onset,class\ne,XX.S0.--.HHZ,{time_text},vt\n",
        "archive": f"{archive[:80]}V{archive[81:]}",
    }
    (tmp_path / "labels").write_text(labels[kind])
    with wave_server(answers_for(PACKETS[:6])) as address:
        host.configure(f"WaveServer {address}", "ClassLetters vt V")
        done = cli("examples", "--earthworm", tmp_path / "labels", "--noise", 0, "-o", tmp_path / "out")
    assert done.status == 0, done.err
    rows = read_labels(tmp_path / "out" / "labels.csv")
    assert {row.label for row in rows} == {"vt"}
    assert "XX.S0..HHZ" in {row.seed_id for row in rows}
