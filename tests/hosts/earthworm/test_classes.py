"""From the wave server to a model, and classes for the events that pick_ew, binder_ew and hyp2000 make."""

import obspy
from obspy.io.quakeml.core import _validate

from benchmarks.quality.earthworm import wait_for_quiet
from benchmarks.workloads import RIDGECREST, ridgecrest, setup_for
from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.install import launcher
from sonoquake_schemas.tables import read_labels
from tests.support.real_earthworm import Earthworm, until


def test_classify_only_gives_each_event_of_pick_ew_a_class(shared, tmp_path):
    packets, setup, host = ridgecrest(3600, 4500), setup_for(RIDGECREST), Earthworm(tmp_path)
    names = [packet.seed_id for packet in packets]
    host.describe_network(setup.stations, setup.layers, names)
    host.add_tankplayer()
    host.add_pick_ew("PICK")
    host.add_locator("A", "PICK", "HYPO")
    host.add_sonoquake("Mode classify", f"WaveServer {host.add_wave_server(names)}")
    with host.running():
        until(lambda: "has read" in host.log("sonoquake"))
        host.play(ridgecrest(3600, 4250))
        until(lambda: len(host.bodies("HYPO", "HYP2000ARC")) >= 2)
        (tmp_path / "past.arc").write_bytes(b"".join(past := host.bodies("HYPO", "HYP2000ARC")))

        sonoquake, examples = launcher().split(), tmp_path / "examples"
        host.run(*sonoquake, "examples", "--earthworm", tmp_path / "past.arc", "--class", "earthquake", "-o", examples)
        rows = [row for row in read_labels(examples / "labels.csv") if row.label == "earthquake"]
        assert {row.event_id for row in rows} == {read_archive(body.decode())[0].event.id for body in past}
        host.run(*sonoquake, "train", examples / "labels.csv", "--method", "sonogram", "-o", host.params / "own.model")
        with (host.params / "sonoquake.d").open("a") as file:
            file.write("Model own.model\n")
        host.run("restart", host.process("sonoquake").pid)
        until(lambda: host.log("sonoquake").count("has read") == 2)

        host.play(ridgecrest(4250, 4500))
        wait_for_quiet(host, 8)
        later = {read_archive(body.decode())[0].event.id for body in host.bodies("HYPO", "HYP2000ARC")[len(past) :]}
        folder = tmp_path / "data" / "sonoquake" / "quakeml"
        until(lambda: {path.stem for path in folder.glob("*.xml")} >= later, 300)
        assert len(host.bodies("HYPO", "QUAKEML", "SONOQUAKE")) >= len(later) > 0
        assert not host.bodies("PICK", "PICK_SCNL", "SONOQUAKE") + host.bodies("HYPO", "HYP2000ARC", "SONOQUAKE")
        findings = host.run(*sonoquake, "doctor")
    assert [line for line in findings.splitlines() if not line.startswith("ok")] == []
    for name in later:
        assert _validate(str(folder / f"{name}.xml"))
        (event,) = obspy.read_events(folder / f"{name}.xml")
        assert event.resource_id.id == f"smi:local/{name}"
        assert event.extra["class"].value in ("earthquake", "unknown")
        assert 0 < float(event.extra["probability"].value) <= 1
        assert len(event.preferred_origin().arrivals) >= 4
