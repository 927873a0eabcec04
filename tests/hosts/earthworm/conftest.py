"""These tests need a real Earthworm in `EW_HOME`. Nothing in that installation is changed."""

import pytest

from tests.support import synthetic
from tests.support.real_earthworm import Earthworm, programs

NEEDED = (
    *("startstop", "statmgr", "pau", "stopmodule", "restart", "sniffring", "tankplayer", "pick_ew", "binder_ew"),
    *("eqassemble", "eqbuf", "eqcoda", "hyp2000_mgr", "wave_serverV", "ew2file", "export_generic", "export_ack"),
    "import_gen_pasv",
)


@pytest.fixture(scope="session", autouse=True)
def _host_is_there():
    if not (folder := programs()):
        pytest.exit("There is no Earthworm: set EW_HOME (and EW_VERSION) to a built one, with bin/startstop.", 1)
    if missing := [name for name in NEEDED if not (folder / name).is_file()]:
        pytest.exit(f"{folder} lacks {', '.join(missing)}.", 1)


@pytest.fixture
def made_up(tmp_path_factory):
    """Makes an Earthworm with a tankplayer for the made-up network of six stations."""

    def make(**ring_kilobytes):
        host = Earthworm(tmp_path_factory.mktemp("ew"), **ring_kilobytes)
        host.channels = [channel.seed_id for channel in synthetic.stations(6)]
        host.describe_network(synthetic.stations(6), synthetic.LAYERS, host.channels)
        host.add_tankplayer()
        return host

    return make
