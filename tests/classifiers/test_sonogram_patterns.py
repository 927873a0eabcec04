from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sonoquake.classifiers.sonogram.adaptive import AdaptivePatterns
from sonoquake.classifiers.sonogram.binary import BinaryPatterns
from sonoquake.classifiers.sonogram.classifier import BinarySonogramClassifier, SonogramClassifier
from sonoquake.classifiers.sonogram.patterns import grade
from sonoquake.signal.sonogram import Sonogram, Spectrogram
from sonoquake_adapters.files import read_packets
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.records import NOISE, UNKNOWN
from sonoquake_schemas.times import parse_time
from sonoquake_schemas.waveforms import Example, Window
from tests.support.sonograms import KINDS, ONSET, examples, record

both_forms = pytest.mark.parametrize("kind", [SonogramClassifier, BinarySonogramClassifier])


def matrix(*rows):
    return np.array([[-1 if cell == "-" else int(cell) for cell in row] for row in rows], np.int16)


def test_appendix_1_of_joswig_1993():
    data = Sonogram(matrix("-2-5432--", "3-35564-3", "-3--3476-"), np.array([2, 3, 3], np.int16))
    references = np.array([[[1, 5], [2, 6], [2, 7]]], np.int16)
    pattern = AdaptivePatterns(matrix("---754--0", "---656434", "---045783")[None], matrix("433"), references)
    assert pattern.correlate(data)[0, 0] == pytest.approx([104.67, 125.17, 118.67, 12 / 14], abs=0.005)
    match = pattern.match(None, data)
    assert match.fit[0] == pytest.approx(0.858, abs=0.001)
    assert grade(match.fit[0], match.cover[0], 0.4) == "PROBABLE"


@pytest.mark.parametrize(
    ("fit", "cover", "expected"),
    [(0.95, 0.85, "DEFINITE"), (0.95, 0.7, "PROBABLE"), (0.95, 0.5, "POSSIBLE"), (0.5, 1, "POSSIBLE"), (0.39, 1, "")],
)
def test_the_grades_of_table_1(fit, cover, expected):
    assert grade(fit, cover, 0.4) == expected


def test_the_binary_fit_is_the_best_of_equation_12_over_all_pictures_and_lags():
    random = np.random.default_rng(0)
    patterns = BinaryPatterns(random.integers(-1, 2, (5, 4, 8)).astype(np.int16))
    power = 2 ** random.uniform(0, 12, (4, 12))
    noise_maximum = 4
    pictures = [np.where(power > noise_maximum * 2.0**s, 1, -1) for s in range(-1, 12)]
    expected = [
        max((m * d[:, lag : lag + 8]).sum() / np.abs(m).sum() for d in pictures for lag in range(5))
        for m in patterns.cells
    ]
    assert patterns.match(Spectrogram(power, np.ones((4, 5))), None).fit == pytest.approx(expected)


def test_the_similarity_of_equation_13_allows_for_a_lag():
    patterns = BinaryPatterns(np.stack([matrix("-11-00"), matrix("00-11-"), matrix("0-1000")]))
    assert patterns.similarity(0) == pytest.approx([1, 1, 2 / np.sqrt(8)])


@both_forms
@pytest.mark.parametrize(("amplitude", "rate_hz"), [(5, 50), (4000, 50), (40, 125)])
def test_one_example_serves_weaker_and_stronger_events_and_other_rates(kind, amplitude, rate_hz):
    classifier = kind.fit(examples(), {}, 0)
    for name in KINDS:
        verdict = classifier.classify(record(name, 7, amplitude, rate_hz), ONSET + 0.3)
        assert verdict.label == classifier.labels[verdict.evidence["pattern"]] == name
        assert verdict.evidence["grade"]


@both_forms
def test_a_model_of_one_class_rejects_what_does_not_fit(kind):
    classifier = kind.fit(examples(["sharp"]), {}, 0)
    alike, other, nothing = (classifier.classify(record(name, 7), ONSET) for name in ("sharp", "slow", None))
    assert (alike.label, other.label, nothing.label) == ("sharp", UNKNOWN, UNKNOWN)
    assert alike.novelty < min(other.novelty, nothing.novelty)
    assert alike.probability == pytest.approx(alike.evidence["fit"], abs=0.001)
    assert classifier.combine([alike, other]).probability == pytest.approx(alike.probability)
    assert "warning" in other.evidence
    assert "warning" not in nothing.evidence
    assert classifier.combine([alike, other]).label == "sharp"
    assert classifier.combine([nothing, other]).label == UNKNOWN


@both_forms
def test_noise_bursts_and_plain_noise_are_noise(kind):
    classifier = kind.fit(examples(labels={"truck": NOISE}), {}, 0)
    verdicts = [classifier.classify(record(name, 7), ONSET) for name in ("truck", None, "slow")]
    assert [verdict.label for verdict in verdicts] == [NOISE, NOISE, "slow"]
    assert classifier.combine(verdicts[1:2]).label == NOISE


@both_forms
def test_a_small_set_of_patterns_covers_both_shapes_of_a_class(kind):
    classifier = kind.fit(examples(each=6, labels={"sharp": "a", "slow": "a"}), {"patterns_per_class": 2}, 0)
    assert classifier.labels.count("truck") <= 2
    assert sorted(source[:4] for source in classifier.sources if "truck" not in source) == ["shar", "slow"]


@both_forms
def test_a_redundant_pattern_is_dropped(kind):
    (one,) = examples(["sharp"])
    assert len(kind.fit([one, replace(one, event_id="copy")], {}, 0).labels) == 1


@both_forms
def test_the_paper_preset_works(kind):
    assert kind.fit(examples(), {"preset": "paper"}, 0).classify(record("slow", 7), ONSET).label == "slow"


@pytest.mark.parametrize("parameters", [{"softness": 0}, {"hop_s": 0.0001}, {"bands": -1}, {"low_hz": 500}])
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(InputError):
        SonogramClassifier.fit(examples(), parameters, 0)


def test_references_outside_a_pattern_are_refused():
    description, arrays = SonogramClassifier.fit(examples(), {}, 0).parts()
    with pytest.raises(ValueError, match="do not agree"):
        SonogramClassifier.from_parts(description, arrays | {"references": arrays["references"] + 500})


def test_the_first_unterhaching_event_finds_its_weak_repeats():
    import obspy

    folder = Path(obspy.__file__).parent / "signal" / "tests" / "data"
    packets = [read_packets(path)[0] for path in sorted(folder.glob("BW.UH?._.?HZ.D.2010.147.cut.slist.gz"))]
    windows = [Window((p.seed_id,), p.start, p.rate_hz, p.samples[None].astype(np.float32)) for p in packets]
    onsets = parse_time("2010-05-27T16:24:33Z") + np.array([0.3, 0.2, 0.1, 1.1])
    classifier = SonogramClassifier.fit(
        [Example("1", "induced", *pair) for pair in zip(windows, onsets, strict=True)], {}, 0
    )

    def label(later_s):
        return classifier.combine(
            [classifier.classify(*pair) for pair in zip(windows, onsets + later_s, strict=True)]
        ).label

    assert [label(later_s) for later_s in (149.0, 177.3, 107.0)] == ["induced", "induced", UNKNOWN]
