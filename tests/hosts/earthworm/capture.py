"""Writes the messages of a real Earthworm that the ordinary tests read. The waveforms are the made-up network's.

Run it from the repository's root: `python -m tests.hosts.earthworm.capture`.
"""

import socket
import tempfile
from pathlib import Path

from sonoquake_adapters.earthworm.links import Address
from sonoquake_adapters.mseed import encode
from sonoquake_adapters.packets import cut
from tests.support import synthetic
from tests.support.earthworm import CAPTURED, CAPTURED_QUAKE
from tests.support.real_earthworm import Earthworm, free_port, until
from tests.support.synthetic import T0


def answer(address, request):
    with Address.parse(address).connect(2.0) as connection:
        connection.sendall(request)
        return received(connection)


def received(connection):
    data = b""
    try:
        while part := connection.recv(65536):
            data += part
    except TimeoutError:
        pass
    return data


def capture(folder):
    packets, host, port = synthetic.recording(200, [CAPTURED_QUAKE], 6), Earthworm(folder), free_port()
    names = [packet.seed_id for packet in packets]
    host.describe_network(synthetic.stations(6), synthetic.LAYERS, names)
    host.add_tankplayer()
    host.add_pick_ew("PICK")
    host.add_locator("A", "PICK", "HYPO")
    server = host.add_wave_server(names[:2])
    host.add(
        "export_generic",
        "export",
        "MyModuleId MOD_EXPORT; RingName WAVE_RING; HeartBeatInt 5; LogFile 1; MaxMsgSize 4096; RingSize 100",
        f"GetMsgLogo INST_WILDCARD MOD_WILDCARD TYPE_TRACEBUF2; ServerIPAdr 127.0.0.1; ServerPort {port}",
        "SendAliveText alive; SendAliveInt 30; RcvAliveText alive; RcvAliveInt 120",
    )
    (folder / "one.mseed").write_bytes(b"".join(encode(cut(packets[:1], T0, T0 + 3))))
    host.run("sh", "-c", 'ms2tank -n 100 "$0" > "$1"', folder / "one.mseed", CAPTURED / "ms2tank.bin")
    with host.running():
        with socket.create_connection(("127.0.0.1", port), 8.0) as link:
            until(lambda: "onnection accepted" in host.log("export"))
            host.play(cut(packets[:2], T0, T0 + 4))
            (CAPTURED / "export.bin").write_bytes(received(link))
        host.play(cut(packets[:2], T0 + 4, T0 + 200) + packets[2:])
        (CAPTURED / "hyp2000.arc").write_bytes(until(lambda: host.bodies("HYPO", "HYP2000ARC"))[0])
        (CAPTURED / "picks.txt").write_bytes(b"".join(host.bodies("PICK", "PICK_SCNL")))
        (CAPTURED / "menu.txt").write_bytes(answer(server, b"MENU: 0 SCNL\n"))
        (CAPTURED / "raw.bin").write_bytes(answer(server, b"GETSCNLRAW: 0 S0 HHZ XX -- %f %f\n" % (T0 + 11, T0 + 15)))
        ring = host.ring("PICK")
        head = bytes(ring.head)
        (CAPTURED / "ring.bin").write_bytes(head + ring.copy(0, ring.layout.ring_head.from_buffer_copy(head).newest))


if __name__ == "__main__":
    CAPTURED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        capture(Path(temporary))
