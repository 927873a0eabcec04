"""These tests need a real SeisComP 6 or 7 in `SEISCOMP_ROOT`. Nothing in that installation is changed."""

import os
import subprocess
from pathlib import Path

import pytest

from sonoquake_adapters.files import Archive
from sonoquake_adapters.inventory import read_inventory
from sonoquake_adapters.packets import cut
from sonoquake_schemas.records import Event, Origin, Pick
from sonoquake_schemas.tables import read_catalog, read_picks
from sonoquake_schemas.times import parse_time
from tests.hosts.seiscomp.real import RealHost
from tests.support.seiscomp.hosts import Recording
from tests.support.seiscomp.recordings import train_model

NEEDED = (
    *(
        f"bin/{name}"
        for name in (
            "seiscomp",
            "scevent",
            "scxmldump",
            "scinv",
            "scautopick",
            "scautoloc",
            "scdispatch",
            "fdsnxml2inv",
        )
    ),
    *("sbin/seedlink", "share/db/sqlite3.sql", "share/plugins/dbsqlite3.so"),
)
START, MIDDLE, END = (parse_time(f"2019-07-04T{time}Z") for time in ("17:08:30", "17:11:10", "17:14:10"))
CLEAR = ("rc04-002", "rc04-005", "rc04-006")


@pytest.fixture(scope="session")
def source():
    root = os.environ.get("SEISCOMP_ROOT")
    if not root:
        pytest.exit("Set SEISCOMP_ROOT to a SeisComP 6 or 7 with the SQLite plugin; these tests need a real one.", 1)
    if absent := [name for name in NEEDED if not Path(root, name).exists()]:
        pytest.exit(f"The SeisComP in {root} lacks {', '.join(absent)}.", 1)
    return Path(root)


@pytest.fixture(scope="session")
def ridgecrest(source, request, tmp_path_factory):
    """Some minutes of the foreshocks, and the inventory as the host converts it."""
    try:
        data = request.getfixturevalue("shared") / "ridgecrest-0704"
    except pytest.skip.Exception as reason:
        pytest.exit(str(reason), 1)
    folder = tmp_path_factory.mktemp("ridgecrest")
    packets = Archive([data / "waveforms"]).fetch(["*"], START - 420, END + 180)
    picks = sorted(read_picks(data / "picks_automatic.csv"), key=lambda pick: pick.time)
    quakes = []
    for row in read_catalog(data / "catalog.csv"):
        own = [
            Pick(f"{row.event_id}/{p.seed_id}", p.seed_id, "P", p.time)
            for p in picks
            if (p.event_id, p.phase) == (row.event_id, "P")
        ]
        if own and START - 400 < row.time < END + 120:
            origin = Origin(row.event_id, row.time, row.latitude, row.longitude, row.depth_km)
            quakes.append(Event(row.event_id, row.time, tuple(own), origin))
    model = train_model(folder / "model.sqm", packets, quakes, [START - 100, START - 60, START - 20, START + 10])
    (folder / "global.cfg").write_text("core.plugins = dbsqlite3\n")
    command = [source / "bin" / "seiscomp", "exec", "fdsnxml2inv", data / "stations.xml", folder / "inventory.xml"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"SEISCOMP_LOCAL_CONFIG": str(folder)})
    clear = [quake for quake in quakes if quake.id in CLEAR]
    stations = read_inventory(data / "stations.xml")
    return Recording(
        cut(packets, START, END), stations, data / "velocity.csv", model, clear, MIDDLE
    ), folder / "inventory.xml"


@pytest.fixture
def new_host(source, ridgecrest, tmp_path_factory, monkeypatch):
    hosts = []

    def make(killable=True):
        hosts.append(RealHost(tmp_path_factory.mktemp("host"), ridgecrest[0], source, ridgecrest[1]))
        for name, value in hosts[-1].environment.items():
            monkeypatch.setenv(name, value)
        return hosts[-1]

    yield make
    for host in hosts:
        host.close()
