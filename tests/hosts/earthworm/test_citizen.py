"""The module among the host's own: what it sends, how it stops, and how it comes back."""

import re
import time
from itertools import pairwise

import pytest
from obspy.io.quakeml.core import _validate

from sonoquake_adapters.earthworm.batches import Message
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.messages import read_pick
from sonoquake_adapters.packets import cut
from tests.support.earthworm import trace
from tests.support.real_earthworm import until
from tests.support.synthetic import T0, add_arrival, chopped, recording

QUAKES = [(60, 2, -3, 6), (200, -4, 2, 8), (340, 5, 1, 5)]


def final_events(host, module="SONOQUAKE"):
    bodies = [body for body in host.bodies("HYPO", "HYP2000ARC", module) if body[162:163] == b"2"]
    return list({one.event.id: one.event for body in bodies for one in read_archive(body.decode())}.values())


def onsets(host):
    return sorted((pick.seed_id, pick.time) for pick in map(read_pick, host.bodies("PICK", "PICK_SCNL", "SONOQUAKE")))


def has_ended(process):
    return not process.is_running() or process.status() == "zombie"


def test_sniffring_shows_each_type_well_formed_and_bad_traces_stop_nothing(made_up):
    packets = recording(300, QUAKES[:1], 6)
    for packet in (packets[0], packets[3]):  # two stations alone, which make an event without a location
        packet.samples = add_arrival(packet.samples.astype(float), 170, 3000, seed=7)
    host = made_up()
    host.add_sonoquake("SettleS 2")
    host.add(
        "ew2file",
        "ew2file",
        "MyModuleId MOD_EW2FILE; InRing HYPO_RING; HeartBeatInt 5; LogFile 1; MaxMsgSize 200000; QueueSize 20",
        "GetMsgLogo INST_WILDCARD MOD_SONOQUAKE TYPE_QUAKEML xml; HeartFileInt 0; HeartFileMsg a; HeartFileSuffix h",
        f"SerialKeeper {host.folder}/keeper; TempDir {host.folder}/temp; SendDir {host.folder}/sent",
    )
    with host.running():
        good = trace(chopped(packets)[0])
        for body in (good.body[:30], good.body[:200], good.body[:57] + b"zz" + good.body[59:]):
            host.ring("WAVE").put(Message(good.logo, body))
        host.play(packets)
        until(lambda: host.bodies("HYPO", "TRIGLIST_SCNL") and final_events(host), 400)
        until(lambda: "Malformed trace messages are skipped: 3 so far" in host.log("statmgr"))
        assert abs(final_events(host)[0].time - T0 - 60) < 0.5
        shown = [line for ring in ("PICK", "HYPO") for line in host.sniff(ring) if line[0] == "SONOQUAKE"]
        files = until(lambda: list((host.folder / "sent").glob("*.xml")))
    moment, channel = r"\d{8} \d\d:\d\d:\d\d\.\d\d", r"\d+ \d+ \d+ \d+ S\d\.HHZ\.XX\.--"
    forms = {
        "HEARTBEAT": r"\d{10} \d+\n",
        "ERROR": r"\d{10} [0-5] [ -~]+\n",
        "PICK_SCNL": channel + r" [UD?][0-4] \d{14}\.\d{3}( \d+){3}\n",
        "CODA_SCNL": channel + r"( \d+){7}\n",
        "HYP2000ARC": r"\d{16}.{148}\n\$1 *\n(S\d.{118}\n\$ *\n){4,} {63}9\d{8}\n\$ +9\d{8}\n",
        "TRIGLIST_SCNL": rf"v2\.0 EVENT DETECTED +{moment} UTC EVENT ID: \d+ AUTHOR: \d{{9}}\n\nSta/.*\n-.*\n"
        rf"( S\d \* XX -- P {moment} UTC +save: {moment} +\d+\n){{2}}",
        "QUAKEML": r"(?s)<\?xml .*</q:quakeml>\n",
    }
    assert {kind for _, kind, _, _ in shown} == set(forms)
    for _, kind, length, text in shown:
        assert len(text.encode()) == length
        assert re.fullmatch(forms[kind], text), (kind, text)
    assert all(_validate(str(file)) for file in files)


def test_statmgr_restarts_us_after_a_kill_and_no_pick_is_lost_or_sent_twice(made_up):
    """The ring holds a few seconds, so what passes while we are dead can only come from the wave server."""
    packets, found = recording(440, QUAKES, 6), []
    for is_killed in (False, True):
        host = made_up(WAVE=400 if is_killed else 32768)
        host.add_sonoquake("SettleS 2", f"WaveServer {host.add_wave_server(host.channels)}", patience_s=12)
        with host.running():
            until(lambda host=host: "has read" in host.log("sonoquake") and host.process("wave_serverV"))
            host.play(cut(packets, T0, T0 + 130))
            until(lambda host=host: final_events(host), 400)
            first = host.process("sonoquake")
            if is_killed:
                first.kill()
            for start in range(130, 440, 80):  # in parts, so that the wave server keeps up with the small ring
                host.play(cut(packets, T0 + start, T0 + start + 80))
            until(lambda host=host: len(final_events(host)) == 3)
            assert (host.process("sonoquake").pid != first.pid) == is_killed
            assert ("module dead" in host.log("statmgr")) == is_killed
            assert ("wave servers have been read" in host.log("sonoquake")) == is_killed
            found.append(onsets(host))
    assert found[1] == found[0]
    assert len(set(found[1])) == len(found[1]) >= 18


@pytest.mark.parametrize("command", ["pau", "stopmodule", "restart"])
def test_a_stop_is_prompt(made_up, command):
    host = made_up()
    host.add_sonoquake()
    with host.running():
        until(lambda: host.bodies("PICK", "HEARTBEAT", "SONOQUAKE"))
        module, asked_at = host.process("sonoquake"), time.monotonic()
        host.run(command, *([] if command == "pau" else [module.pid]))
        until(lambda: has_ended(module), 25)
        assert time.monotonic() - asked_at < 10  # startstop would send a signal after 30 s
        assert "Stopped." in host.log("sonoquake")
        if command == "restart":
            until(lambda: host.log("sonoquake").count("has read") == 2)


def test_the_first_start_beats_and_stops_while_it_compiles(made_up):
    host = made_up()
    host.environment["NUMBA_CACHE_DIR"] = str(host.folder / "kernels")
    host.add_sonoquake(patience_s=8)
    with host.running():
        module = host.process("sonoquake")
        host.play(recording(100, QUAKES[:1], 6))
        until(lambda: len(list((host.folder / "kernels").rglob("*.nbc"))) > 8, 300)
        asked_at = time.monotonic()
        host.run("stopmodule", module.pid)
        until(lambda: has_ended(module), 25)
        assert time.monotonic() - asked_at < 10
        assert not host.bodies("HYPO", "HYP2000ARC")
        beats = [int(body.split()[0]) for body in host.bodies("PICK", "HEARTBEAT", "SONOQUAKE")]
    assert max(later - earlier for earlier, later in pairwise(beats)) <= 4
