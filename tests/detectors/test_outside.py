"""The example of the manual, installed as another package would be."""

import re
from pathlib import Path

import pytest

from sonoquake import methods
from sonoquake.detectors.base import Context
from sonoquake.engine.offline import process
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet
from tests.support.detectors import SEED_ID, feed, make, quakes, run
from tests.support.synthetic import T0, noise


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "detectors.md").read_text()
    (tmp_path / "my_detectors.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    (folder := tmp_path / "mine-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    entries = ["slope = my_detectors:Slope", "broken = my_detectors:Missing", "bare = builtins:dict"]
    (folder / "entry_points.txt").write_text("\n".join(["[sonoquake.detectors]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)


def test_it_is_listed_and_picks(cli):
    assert "slope" in cli("methods").out
    settings = Settings(stations={"XX.S0": {"detector": "slope", "detector_parameters": {"lta_s": 20}}})
    picks = process([Packet(SEED_ID, T0, 100.0, quakes(60, [30]))], settings).picks
    assert picks[0].time == pytest.approx(T0 + 30, abs=0.1)


def test_it_keeps_the_contract():
    samples, one, two = quakes(60, [20, 40]), make("slope"), make("slope")
    whole = [trigger.onset for trigger in run(one, samples)]
    one.reset(0, SEED_ID, 0)
    early = feed(one, samples[:3000], [1, 700])
    two.reset(0, SEED_ID, 3000)
    two.restore(0, one.state(0))
    assert len(whole) == 2 and [trigger.onset for trigger in early + feed(two, samples[3000:])] == whole


def test_it_gets_a_budget():
    assert 20 <= len(run(make("slope", 20.0, Context(false_alarms_per_day=960)), noise(3600, rate_hz=20.0))) <= 80


@pytest.mark.parametrize(("name", "cause"), [("broken", "cannot be loaded"), ("bare", "lacks threshold")])
def test_a_faulty_one_gets_a_sentence(name, cause):
    with pytest.raises(InputError, match=cause):
        methods.detector(name)
