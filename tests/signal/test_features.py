import numpy as np
import pytest

from sonoquake.signal.features import FeatureParameters, FeatureStream, frame_features, names, window_features
from sonoquake.signal.features_axes import PrincipalAxes
from sonoquake_schemas.waveforms import Window

PARAMETERS = FeatureParameters()


def described(rows, rate_hz=100.0):
    rows = np.atleast_2d(rows).astype(np.float32)
    window = Window(("Z", "N", "E")[: len(rows)], 0.0, rate_hz, rows)
    times, table = window_features(window, PARAMETERS, components=3)
    return {"time": times} | dict(zip(names(PARAMETERS, len(rows)), table.T, strict=True))


def tone(hz, rate_hz=100.0, phase=0.0):
    return np.sin(2 * np.pi * hz * np.arange(round(20 * rate_hz)) / rate_hz + phase)


def test_the_bands_are_those_of_the_thesis():
    edges = PARAMETERS.edges_hz()
    assert edges[[0, 4, 9]] == pytest.approx(np.array([[0.47, 0.78], [2.37, 3.95], [18.0, 30.0]]), rel=0.005)


@pytest.mark.parametrize("rate_hz", [20.0, 75.19, 100.0, 500.0])
def test_a_tone_has_its_band_power_and_frequency_at_any_rate(rate_hz):
    features = described(1e4 + 50 * tone(0.15, rate_hz) + 10 * tone(4.6, rate_hz), rate_hz)
    assert np.exp(features["frequency"]) == pytest.approx(4.6, rel=0.03)
    assert features["hob6"] == pytest.approx(described(10 * tone(4.6))["hob6"][0], abs=0.03)
    assert np.all(features["hob6"] > features["hob4"] + 6)
    assert features["centroid"] == pytest.approx(0.5, abs=0.05)


def test_the_envelope_and_centroid_follow_a_burst():
    features = described(tone(5) * np.exp(-np.abs(np.arange(2000) / 100 - 10.5)))
    rising, falling = np.searchsorted(features["time"], [7, 13])
    assert features["envelope"][rising] > 0.5 > -0.5 > features["envelope"][falling]
    assert features["centroid"][rising] > 0.55 > 0.47 > features["centroid"][falling]


def test_the_bandwidth_of_beats_is_that_of_their_envelope():
    # The envelope is |cos(2 pi 2 t)|, whose slope over itself has a root mean square of 2 pi 2.
    assert np.exp(described(tone(6) + tone(10))["bandwidth"]) == pytest.approx(2.0, rel=0.2)


def test_polarisation_of_a_line_and_of_a_circle():
    azimuth, incidence = np.radians(130), np.radians(30)
    direction = [np.cos(incidence), np.sin(incidence) * np.cos(azimuth), np.sin(incidence) * np.sin(azimuth)]
    line = described(np.outer(direction, tone(4)))
    for name, value in {"azimuth": azimuth, "incidence": incidence, "rectilinearity": 1}.items():
        assert line[name] == pytest.approx(value, abs=1e-3)
    circle = described([tone(4), tone(4, phase=np.pi / 2), 0 * tone(4)])
    for name, value in {"rectilinearity": 0.5, "planarity": 1, "phase_nz": np.pi / 2}.items():
        assert circle[name] == pytest.approx(value, abs=1e-3)


def test_constant_and_short_windows_give_no_nan():
    assert all(np.isfinite(column).all() for column in described(np.full((3, 900), 7.0)).values())
    assert len(described(np.ones((3, 50)))["time"]) == 0


@pytest.mark.parametrize("components", [1, 3])
def test_a_stream_in_any_blocks_equals_the_whole(components):
    random = np.random.default_rng(0)
    samples, first = random.normal(size=(components, 6000)).astype(np.float32), 120_000_000_123
    stream = FeatureStream(75.19, PARAMETERS, first, group=4)
    begin = stream.frame
    parts = [stream.feed(block) for block in np.split(samples, np.sort(random.integers(0, 6000, 60)), axis=1)]
    table = np.vstack([part for part in [*parts, stream.flush()] if part is not None])
    starts = np.rint((begin + np.arange(len(table))) * 75.19).astype(np.int64) - first
    assert len(table) >= 76 and stream.samples().shape[1] < 1500
    np.testing.assert_allclose(table, frame_features(samples, starts, 75.19, PARAMETERS), atol=1e-10)


def test_principal_axes_whiten_and_drop_what_is_constant():
    mixed = np.random.default_rng(1).normal(size=(500, 2)) @ [[3, 1, 4], [0, 1, 1]]
    table = np.column_stack([mixed, np.full(500, 2.0)])
    np.testing.assert_allclose(np.cov(PrincipalAxes.fit(table)(table).T, bias=True), np.eye(2), atol=1e-9)
