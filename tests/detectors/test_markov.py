from dataclasses import replace

import numpy as np
import pytest

from sonoquake import methods
from sonoquake.detectors.base import Context, RateTooLow
from sonoquake.engine.offline import process
from sonoquake.learning.model import Model
from sonoquake.learning.training import train
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.waveforms import Packet
from tests.support.markov import add_event, examples, tiny_model
from tests.support.synthetic import T0, noise

pytest.importorskip("pomegranate")
each_method = pytest.mark.parametrize("method", ["dhmm", "hmm", "hsmm"])
EVENTS = {100: "high", 200: "low", 300: "long", 420: "high"}
FIRST, ROW = round(T0 * 100), np.zeros(1, np.int64)


def stream(seconds=520, events=EVENTS, seed=7):
    samples = noise(seconds, seed=seed)
    for at_s, label in events.items():
        add_event(samples, at_s, label, seed=at_s + seed)
    return samples.astype(np.float32)


def started(method, model=None, first=FIRST, **parameters):
    detector = methods.detector(method)(100.0, parameters, Context(model=model or tiny_model(method)))
    detector.reset(0, "XX.S0..HHZ", first)
    return detector


def run(detector, samples, cuts=()):
    found = [t for part in np.split(samples, cuts, axis=-1) for t in detector.feed(ROW, part[None].copy())]
    return found + detector.finish(0)


def seconds(triggers):
    return [(trigger.onset - FIRST) / 100 for trigger in triggers]


@each_method
def test_events_are_found_and_named(method):
    detector = started(method)
    found = run(detector, stream())
    assert seconds(found) == pytest.approx(list(EVENTS), abs=2)
    assert [t.verdict.label for t in found] == list(EVENTS.values())
    assert all(t.onset < t.end <= t.declared <= t.onset + 100 * detector.latency_s for t in found)
    assert found[2].end - found[2].onset > 1.5 * (found[0].end - found[0].onset)


@each_method
def test_blocks_and_a_restart_change_nothing(method):
    samples, one = stream(), started(method)
    whole = run(started(method), samples)
    assert run(started(method), samples, np.sort(np.random.default_rng(0).integers(0, len(samples), 300))) == whole
    early, other = one.feed(ROW, samples[None, :20_433]), started(method, first=0)
    other.restore(0, one.state(0))
    assert early + run(other, samples[20_433:]) == whole


@each_method
def test_memory_is_bounded_and_the_distant_past_forgotten(method):
    samples, detector = stream(2000, {50: "long", 1700: "low", 1850: "high"}), started(method)
    sizes = []
    for part in np.split(samples, 200):
        detector.feed(ROW, part[None])
        sizes.append(sum(array.nbytes for array in detector.state(0).values()))
    assert max(sizes[100:]) <= 1.05 * max(sizes[:50])
    skip = 170_000 - round(100 * detector.memory_s)
    assert run(started(method, first=FIRST + skip), samples[skip:]) == run(started(method), samples)[1:]


@each_method
def test_the_noise_model_follows_the_station(method):
    samples = stream(1500, {})
    samples[30_000:] += 60 * np.convolve(np.random.default_rng(0).normal(size=120_000), np.ones(5), "same")
    add_event(samples, 1300, "high", amplitude=4000)
    assert [at for at in seconds(run(started(method), samples)) if at > 600] == pytest.approx([1300], abs=2)


@each_method
def test_a_dead_channel_and_an_event_at_the_end(method):
    assert run(started(method), np.zeros(30_000, np.float32)) == []
    assert run(started(method), stream(1, {})) == []
    assert seconds(run(started(method), stream(110, {100: "long"}))) == pytest.approx([100], abs=2)


def test_a_false_alarm_budget_keeps_the_events():
    method = "hsmm"
    detector = methods.detector(method)(100.0, {}, Context(24.0, tiny_model(method)))
    detector.reset(0, "XX.S0..HHZ", FIRST)
    assert {round(at, -1) for at in seconds(run(detector, stream(330, {200: "low", 300: "long"})))} >= {200, 300}


def test_a_class_named_noise_is_a_veto():
    given = [replace(e, label="noise") if e.label == "high" else e for e in examples()]
    model = Model(methods.classifier("hsmm").fit(given, {}, 0))
    assert seconds(run(started("hsmm", model), stream())) == pytest.approx([200, 300], abs=2)


@pytest.mark.parametrize("horizontals", [0, 1])
def test_three_components_with_and_without_horizontals(horizontals):
    model = Model(methods.classifier("hsmm").fit(examples(components=3), {}, 0))
    samples = np.array([stream(), horizontals * stream(seed=8), horizontals * stream(seed=9)])
    assert [t.verdict.label for t in run(started("hsmm", model), samples)] == list(EVENTS.values())


def test_the_markov_member_of_an_auto_model_detects():
    model = train(examples())
    found = run(started("hsmm", model), stream())
    assert seconds(found) == pytest.approx(list(EVENTS), abs=2) and found[0].verdict.model_id == model.id


def test_a_missing_or_wrong_model_and_a_slow_channel_are_refused():
    with pytest.raises(InputError, match="needs a model"):
        methods.detector("hsmm")(100.0, {}, Context())
    with pytest.raises(InputError, match="use the detector dhmm"):
        started("hsmm", tiny_model("dhmm"))
    with pytest.raises(RateTooLow):
        methods.detector("hsmm")(20.0, {}, Context(model=tiny_model("hsmm")))


def test_the_engine_makes_station_events_of_them():
    packets = [Packet("XX.S0..HHZ", T0, 100.0, stream())]
    events = process(packets, Settings(detector="hsmm"), model=tiny_model("hsmm")).station_events
    assert [event.time - T0 for event in events] == pytest.approx(list(EVENTS), abs=2)
    assert [event.verdict.label for event in events] == list(EVENTS.values())


def test_a_slower_channel_than_the_examples_is_still_heard():
    samples = add_event(noise(200, rate_hz=40.0), 100, "long", 900.0, rate_hz=40.0).astype(np.float32)
    detector = methods.detector("hsmm")(40.0, {}, Context(model=tiny_model("hsmm")))
    detector.reset(0, "XX.S0..BHZ", 0)
    assert [trigger.onset / 40 for trigger in run(detector, samples)] == pytest.approx([100], abs=3)
