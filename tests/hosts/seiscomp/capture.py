"""Records a real host's side of the traffic, from which the mock is built."""

import json
from pathlib import Path

from sonoquake_adapters.seiscomp.address import Socket
from sonoquake_adapters.seiscomp.frames import Frame, decode_row
from tests.support.seiscomp.conversation import converse

FOLDER = Path(__file__).parents[2] / "support" / "seiscomp" / "traffic"
TABLES = (
    *("Object", "PublicObject", "Pick", "Amplitude", "Origin", "Arrival", "StationMagnitude", "Magnitude", "Comment"),
    *("StationMagnitudeContribution", "Event", "OriginReference", "JournalEntry", "Network", "Station", "Stream"),
    *("SensorLocation", "Sensor", "ResponsePAZ", "ConfigModule", "ConfigStation", "Setup", "ParameterSet", "Parameter"),
)


def capture(host):
    """The file for this host's version, and what belongs in it."""
    listener = Socket(host.address, "scmp")
    listener.send(Frame("CONNECT", {"Client-Name": "listener", "Subscriptions": "EVENT"}).encode())
    welcome = Frame.decode(listener.receive())
    conversation = converse(host)
    frames = iter(lambda: Frame.decode(listener.receive()), None)
    news = next(frame for frame in frames if frame.command == "RECV" and frame.headers["C"] == "scevent")
    listener.close()
    proxy = Socket(host.address, "scsql")
    columns = {}
    for table in TABLES:
        proxy.send(b"\x05SELECT * FROM " + table.encode())
        columns[table] = " ".join(decode_row(proxy.receive()))
        proxy.send(b"\x06")
        proxy.receive()
    proxy.close()
    traffic = {
        "welcome": welcome.headers | {"DB-Access": "sqlite3://seiscomp.db"},
        "news": {name: news.headers[name] for name in "CET"},
        "columns": columns,
        "conversation": conversation,
    }
    version = {"0.13": 6, "0.14": 7}[welcome.headers["Schema-Version"][:4]]
    return FOLDER / f"seiscomp{version}.json", traffic


def write(path, traffic):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(traffic, indent=1, ensure_ascii=False) + "\n")
