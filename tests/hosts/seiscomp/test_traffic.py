import json
import os

from tests.hosts.seiscomp import capture


def test_the_captured_traffic_is_still_what_the_host_says(new_host):
    """With SONOQUAKE_CAPTURE=1 it is recorded anew."""
    host = new_host()
    host.command("start", "scmaster", "scevent")
    host.wait("scevent", lambda: "scevent" in host.members("LOCATION"))
    path, traffic = capture.capture(host)
    if os.environ.get("SONOQUAKE_CAPTURE"):
        capture.write(path, traffic)
    assert traffic["conversation"] == json.loads(path.read_text())["conversation"]
