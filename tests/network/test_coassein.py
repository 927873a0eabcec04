import itertools
import random

import pytest

from sonoquake.network.coassein import Case, Reading
from sonoquake.network.knowledge import Knowledge, read_knowledge
from sonoquake_adapters.resources import etc_path
from sonoquake_schemas.errors import InputError

BUG = read_knowledge(str(etc_path("knowledge", "bug-array.yaml")))


def conclude(*readings, knowledge=BUG):
    """Each reading is `station class seconds quality`."""
    case = Case(knowledge, BUG.station_costs, BUG.exchanges, BUG.best_station, BUG.worst_station)
    parts = [reading.split() for reading in readings]
    return case.conclude([Reading(station, label, float(time), quality) for station, label, time, quality in parts])


def rules(conclusion):
    return [firing.rule for firing in conclusion.firings if firing.rule != 1]


def test_appendix_3():
    conclusion = conclude(
        "KLB GELSENKIRCHEN 46 probable",
        "SHA TRAFFIC-NOISE 51 probable",
        "TEZ ESSEN 45 possible",
        "TEZ GELSENKIRCHEN 45 possible",
        "NA VELBERT 41 possible",
    )
    counts = [(firing.rule, firing.count) for firing in conclusion.firings]
    assert counts == [(1, 2), (8, 8), (9, 2), (1, 36), (10, 1), (1, 36), (3, 3), (13, 1)]
    assert (conclusion.label, conclusion.time, conclusion.cost) == ("GELSENKIRCHEN", 45, 110)
    chosen = [(one.station, one.time, one.cost, one.exchanged) for one in conclusion.readings]
    assert chosen == [("KLB", 46, 20, False), ("TEZ", 45, 40, False), ("NA", 45, 50, True)]
    assert conclusion.ignored == conclusion.reevaluate == ("SHA",)


@pytest.mark.parametrize(
    ("readings", "outcome", "fired"),
    [
        (["KLB unknown 0 probable", "SHA HAMM 0 probable", "TEZ HAMM 0 probable"], "local", [2]),
        (["KLB HAMM 0 probable", "SHA HAMM 0 possible"], "class", [3, 13]),
        (["KLB HAMM 0 probable", "SHA TELESEISMIC-ONSET 0 probable"], "local", [4]),
        (["KLB HAMM 0 definite", "SHA NOISE-PEAK 0 probable"], "not-event", [5]),
        (["KLB SONIC-BANG 0 definite", "SHA SONIC-BANG 0 probable", "NA SONIC-BANG 0 probable"], "not-event", [6]),
        (["KLB HAMM 0 definite", "SHA ESSEN 0 definite"], "panic", [7]),
        (["KLB HAMM 0 probable", "SHA KAMEN 0 probable", "TEZ AHLEN 0 possible"], "class", [8, 9, 3, 13]),
        (["KLB HAMM 0 probable", "SHA unknown 0 probable", "TEZ HAMM 0 probable"], "class", [8, 9, 11, 3, 13]),
        (["KLB HAMM 0 probable", "SHA HAMM 0 probable", "NA ESSEN 0 possible"], "class", [8, 9, 12, 3, 13]),
        (["KLB HAMM 0 probable", "SHA KAMEN 0 probable"], "no-solution", [8, 9, 14]),
    ],
)
def test_each_rule(readings, outcome, fired):
    conclusion = conclude(*readings)
    assert (conclusion.outcome, rules(conclusion)) == (outcome, fired)


def test_a_station_whose_time_deviates_is_reevaluated():
    times = {"KLB": 0, "SHA": 1, "TEZ": 4, "NA": 0}
    assert conclude(*(f"{name} HAMM {time} probable" for name, time in times.items())).reevaluate == ("TEZ",)


def test_the_minimum_is_that_of_listing_every_combination():
    chance, labels, compared = random.Random(0), ["VELBERT", "GELSENKIRCHEN", "ESSEN", "RECKLINGHAUSEN"], 0
    for _ in range(200):
        given = {name: (chance.choice(labels), chance.choice(["probable", "possible"])) for name in BUG.station_costs}
        conclusion = conclude(*(f"{name} {label} 0 {quality}" for name, (label, quality) in given.items()))
        options = []
        for name, (label, quality) in given.items():
            cost, extra = (20, 20) if quality == "probable" else (40, 10)
            others = [(other, cost + extra + BUG.station_costs[name]) for other in BUG.exchanges[label]]
            options.append([(label, cost), *others])
        agreeing = [each for each in itertools.product(*options) if len({label for label, _ in each}) == 1]
        if agreeing:
            compared += 1
            assert conclusion.cost == min(sum(cost for _, cost in each) for each in agreeing)
    assert compared > 50


def test_a_hundred_stations_are_resolved_without_listing_their_combinations():
    labels = ["HAMM"] * 60 + ["KAMEN"] * 20 + ["AHLEN"] * 10 + ["TRAFFIC-NOISE"] * 10
    conclusion = conclude(*(f"S{n} {label} 0 possible" for n, label in enumerate(labels)))
    assert (conclusion.label, len(conclusion.readings), len(conclusion.ignored)) == ("HAMM", 90, 10)
    assert max(firing.count for firing in conclusion.firings) > 10**30


def test_groups_follow_from_the_names_of_classes():
    labels = ["noise", "Traffic_noise", "sonic-bang", "teleseismic", "hybrid"]
    assert [Knowledge().group(label) for label in labels] == ["burst", "burst", "airborne", "teleseismic", "local"]


@pytest.mark.parametrize("text", ["groups: {a: lunar}", "colour: red", "[1, 2]", "a: [", "version: 2", "\0"])
def test_a_bad_knowledge_base_is_refused_by_name(tmp_path, text):
    (tmp_path / "base.yaml").write_text(text)
    with pytest.raises(InputError, match=r"base\.yaml"):
        read_knowledge(str(tmp_path / "base.yaml"))
