"""The alerts that need the wall clock or a model."""

import pytest

from sonoquake.engine.engine import Engine
from sonoquake.service.monitoring import Monitoring
from sonoquake_adapters.ports import Host
from sonoquake_adapters.store import Store
from sonoquake_schemas.records import Change, Notice
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet
from tests.support.synthetic import T0, chopped, noise

SETTINGS = Settings(monitor={"free_gb": 0})


def alerts(folder, arrivals, until_s, news=()):
    """`arrivals` gives the wall time at which the packet that ends at a data time comes."""
    engine, wall, found = Engine(SETTINGS), [T0], []
    pieces = chopped([Packet("XX.A..HHZ", T0, 100.0, noise(until_s))], 10)
    with Store(folder) as store:
        monitoring = Monitoring(SETTINGS, store, engine, Host(feed=object()), None, lambda: wall[0])
        store.commit(monitoring.measure(list(news)))
        for second in range(0, until_s, 10):
            wall[0] = T0 + second
            while pieces and arrivals(pieces[0].end - T0) <= second:
                engine.feed([pieces.pop(0)])
            found += [(change.item.kind, change.item.level) for change in monitoring.step()[0]]
    return found


@pytest.mark.parametrize(("outage_s", "kinds"), [(100, []), (400, ["lagging"]), (900, ["lagging", "stations-lost"])])
def test_a_feed_that_stalls_and_catches_up(tmp_path, outage_s, kinds):
    found = alerts(tmp_path, lambda end: max(end, 200 + outage_s) if end > 200 else end, 1500)
    assert found == [(kind, level) for level in ("warning", "clear") for kind in kinds]


def test_a_new_family_is_one_alert(tmp_path):
    family = Change("add", Notice("family-1", T0 - 6 * 3600 + 200, "new-family", "A new family.", "", "warning"), T0)
    assert alerts(tmp_path, lambda end: end, 600, [family]) == [("new-family", "warning"), ("new-family", "clear")]
