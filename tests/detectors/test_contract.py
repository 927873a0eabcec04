"""What every registered detector must do, in each of its forms."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from sonoquake import methods
from sonoquake.detectors import bank
from sonoquake.detectors.base import Context, RateTooLow
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example, Window
from tests.support.detectors import SEED_ID, block_of, feed, make, near, quakes, run, with_tone
from tests.support.markov import add_event, tiny_model
from tests.support.synthetic import noise

FIRST = 160_000_000_037
TIMES = (70.0, 130.0)
CASES = [(name, form) for name in methods.summaries("detector") for form in methods.detector(name).FORMS or [""]]


@cache
def record(rate_hz=100.0, form="", seed=0):
    samples = noise(200, seed, rate_hz)
    for time in TIMES:
        if form == "phase":
            samples = with_tone(samples, time, 3, 6.0, 600, rate_hz)
        else:
            add_event(samples, time, "long", 900.0, 1, rate_hz)
    return samples


@pytest.fixture(params=CASES, ids=["-".join(filter(None, case)) for case in CASES])
def case(request):
    """Makes the detector; `.samples(...)` holds two events that it should find."""
    name, form = request.param
    context = Context()
    if name in ("dhmm", "hmm", "hsmm"):
        if name != "dhmm":
            pytest.importorskip("pomegranate", reason="these models need the train extra")
        context = Context(model=tiny_model(name))

    def build(rate_hz=100.0, **parameters):
        window = Window((SEED_ID,), 0.0, rate_hz, record(rate_hz, seed=9)[None].astype(np.float32))
        own = (
            Context(templates=[Example("e", "long", window, TIMES[0])])
            if name == "matched" and rate_hz > 1
            else context
        )
        return make(name, rate_hz, own, **({"form": form} if form else {}) | parameters)

    build.name, build.samples = name, lambda rate_hz=100.0, seed=0: record(rate_hz, form * (form == "phase"), seed)
    return build


def essence(triggers):
    return [(t.onset, t.declared, t.end, pytest.approx(t.strength, rel=1e-6)) for t in triggers]


@pytest.mark.parametrize("rate_hz", [20.0, 100.0, 250.0])
def test_finds_events_within_its_declared_times(case, rate_hz):
    if case().context.model:
        rate_hz = max(rate_hz, 40.0)  # the model was trained on frequencies that slower data lacks
    phase = getattr(case().parameters, "form", "") == "phase"
    detector = case(rate_hz, threshold=2.5) if phase else case(rate_hz)
    triggers = run(detector, case.samples(rate_hz), first=FIRST)
    times = [(t.onset - FIRST) / rate_hz for t in triggers]
    assert all(near(times, time, 3.0) for time in TIMES), times
    for trigger in triggers:
        assert FIRST <= trigger.onset <= trigger.declared <= FIRST + 200 * rate_hz
        assert trigger.declared - trigger.onset <= detector.latency_s * rate_hz + 1
        assert trigger.declared - FIRST >= detector.warmup_s * rate_hz - 1
        assert np.isfinite(trigger.strength)


def test_triggers_do_not_depend_on_the_cuts(case):
    cuts = np.sort(np.random.default_rng(1).integers(0, 20000, 40))
    cuts = np.sort(np.concatenate([cuts, np.arange(7000, 7030)]))
    assert essence(run(case(), case.samples(), cuts, FIRST)) == essence(run(case(), case.samples(), first=FIRST))


def test_rows_do_not_affect_each_other_on_any_number_of_threads(case, monkeypatch):
    monkeypatch.setattr(bank, "THREAD_SAMPLES", 1000)
    monkeypatch.setattr(bank.numba.config, "NUMBA_NUM_THREADS", 2)
    detector, rows = case(), np.arange(17)[::-1].copy()
    for row in rows:
        detector.reset(int(row), SEED_ID, FIRST + 3 * (int(row) - 5))
    samples = [case.samples(seed=0 if row == 5 else 1)[:9000] * (row % 4 > 0) for row in rows]
    block = np.concatenate([block_of(detector, each) for each in samples])
    before = block.copy()
    together = [t for t in detector.feed(rows, block) if t.row == 5] + detector.finish(5)
    assert together and essence(together) == essence(run(case(), case.samples()[:9000], first=FIRST))
    assert np.array_equal(block, before)


def test_continues_from_its_state_in_another_row(case):
    one, two = case(), case()
    one.reset(0, SEED_ID, FIRST)
    early = feed(one, case.samples()[:7040])
    state = one.state(0)
    feed(one, case.samples()[:500])
    two.reset(3, SEED_ID, FIRST + 7040)
    two.restore(3, state)
    late = feed(two, case.samples()[7040:], row=3) + two.finish(3)
    assert essence(early + late) == essence(run(one, case.samples(), first=FIRST))


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**20])
def test_scale_and_offset_do_not_matter(case, scale):
    usual, scaled = (run(case(), samples, first=FIRST) for samples in (case.samples(), (case.samples() + 3e5) * scale))
    assert [t.onset for t in scaled] == pytest.approx([t.onset for t in usual], abs=2, rel=0)


def test_works_before_1970(case):
    assert near([(t.onset + FIRST) / 100 for t in run(case(), case.samples(), first=-FIRST)], TIMES[1], 3.0)


def test_a_dead_channel_is_silent_and_revives(case):
    assert run(case(), np.full(9000, 1234.0)) == []
    samples = np.concatenate([noise(20), np.full(6000, 5000.0), noise(240, 3), case.samples()])
    assert near([t.onset / 100 - 320 for t in run(case(), samples)], TIMES[1], 3.0)


def test_forgets_what_is_older_than_its_memory(case):
    lead = round(case().memory_s * 100)
    samples = np.concatenate([quakes(100, [40], 3000), noise(lead / 100, 4), case.samples()])
    whole, cut = run(case(), samples, first=FIRST), run(case(), samples[10000:], first=FIRST + 10000)
    late = [[t.onset for t in triggers if t.onset > FIRST + 10000 + lead] for triggers in (whole, cut)]
    assert late[0] and late[0] == late[1]


def test_has_the_papers_preset_and_works_or_declines_on_slow_data(case):
    assert isinstance(run(case(preset="paper"), case.samples()), list)
    if case.name != "matched":
        try:
            assert run(case(1.0), np.zeros(500)) == []
        except RateTooLow as error:
            assert case.name in str(error)


def test_refuses_bad_parameters_in_a_sentence(case):
    for name, value in dataclasses.asdict(case().parameters).items():
        if not isinstance(value, bool):
            with pytest.raises(InputError, match=case.name):
                case(**{name: "nonsense" if isinstance(value, str) else -1})
