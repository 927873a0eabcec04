"""The module outside the host, between its export and its import."""

import subprocess

import pytest

from sonoquake_adapters.earthworm.hyp2000 import read_archive
from sonoquake_adapters.earthworm.install import launcher
from tests.support.real_earthworm import free_port, until
from tests.support.synthetic import T0, recording


@pytest.mark.parametrize("export", ["export_generic", "export_ack"])
def test_waveforms_come_by_export_and_picks_return_by_import(made_up, export):
    host, out, back = made_up(), free_port(), free_port()
    host.add(
        export,
        "export",
        "MyModuleId MOD_EXPORT; RingName WAVE_RING; HeartBeatInt 5; LogFile 1; MaxMsgSize 4096; RingSize 20000",
        f"GetMsgLogo INST_WILDCARD MOD_WILDCARD TYPE_TRACEBUF2; ServerIPAdr 127.0.0.1; ServerPort {out}",
        "SendAliveText ExpAlive; SendAliveInt 5; RcvAliveText ImpAlive; RcvAliveInt 12",
        "SendQueueLength 250" if export == "export_ack" else "",
    )
    host.add(
        "import_gen_pasv",
        "import",
        "MyModuleId MOD_IMPORT; RingName PICK_RING; HeartBeatInt 5; LogFile 1; MaxMsgSize 200000; MyAliveString a",
        f"MyAliveInt 5; ReceiverIpAdr 127.0.0.1; ReceiverPort {back}; SenderIpAdr 127.0.0.1",
        'SenderNetMask 255.255.255.255; SenderHeartRate 12; SenderHeartText "we live"',
    )
    host.add_locator("A", "PICK", "HYPO")
    lines = f'ExportServer 127.0.0.1 {out} ImpAlive; ImportServer 127.0.0.1 {back} "we live"; HeartbeatInt 1; @model.d'
    host.write("far.d", lines)
    with host.running(), subprocess.Popen([*launcher().split(), "far.d"], env=host.environment) as module:
        try:
            until(lambda: "onnection accepted" in host.log("export"))
            host.play(recording(150, [(60, 2, -3, 6)], 6))
            (body,) = until(lambda: host.bodies("HYPO", "HYP2000ARC", "ASSEMBLE_A"), 400)
            assert abs(read_archive(body.decode())[0].event.time - T0 - 60) < 1
            until(lambda: len(host.bodies("PICK", "HEARTBEAT", "SONOQUAKE")) > 20)  # longer than either end waits
            assert host.bodies("PICK", "HYP2000ARC", "SONOQUAKE")
            assert host.log("export").count("onnection accepted") == host.log("import").count("onnection accepted") == 1
        finally:
            module.terminate()
    assert module.returncode == 0
