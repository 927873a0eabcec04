"""Ridgecrest from tankplayer, with our picks and pick_ew's each through a binder_ew and a hyp2000 of their own."""

import re

import numpy as np
import pytest

from benchmarks.quality import earthworm as benchmark
from benchmarks.quality.earthworm import OURS, OWN, THEIRS, figures, scores
from sonoquake_adapters.earthworm.messages import read_pick

SCATTER_KM = 0.3
"""A median over some 30 events moves by this much when a few picks change."""


@pytest.fixture(scope="module")
def replayed(shared, tmp_path_factory):
    with benchmark.replayed(tmp_path_factory.mktemp("ew")) as host:
        yield host


def test_our_picks_find_as_many_events_as_pick_ew_and_locate_nearly_as_well(replayed, capsys):
    found = scores(replayed)
    with capsys.disabled():
        print("", *(f"{figure.what}: {figure.measured}" for figure in figures(found)), sep="\n")
    assert found[OWN]["recall"] >= found[OURS]["recall"] >= found[THEIRS]["recall"] > 0.3
    assert np.median(found[OURS]["errors_km"] - found[THEIRS]["errors_km"]) <= SCATTER_KM
    assert found[OWN]["median_epicentre_km"] <= found[THEIRS]["median_epicentre_km"] + SCATTER_KM


def test_statmgr_does_not_restart_us_in_a_fast_replay(replayed):
    assert replayed.process("sonoquake").pid == replayed.first_pid
    assert "module dead" not in replayed.log("statmgr")


def test_each_pick_goes_once_and_has_one_coda(replayed):
    picks, codas = replayed.bodies("PICK", "PICK_SCNL"), replayed.bodies("PICK", "CODA_SCNL")
    assert len({read_pick(body).id for body in picks}) == len(picks) > 500
    with_coda = [body.split()[3] for body in codas]
    last = max(read_pick(body).time for body in picks)
    assert len(set(with_coda)) == len(with_coda)
    assert {body.split()[3] for body in picks if read_pick(body).time < last - 90} <= set(with_coda)


def test_the_host_can_read_every_message(replayed):
    logs = replayed.log("binder_A") + replayed.log("eqassemble_A") + replayed.log("statmgr").partition("Start Mess")[2]
    assert not re.search(r"rd_(pick|coda)|[Ee]rror (read|decod|pars)", logs)
