import numpy as np
import pytest
from scipy import signal

from sonoquake.signal import streaming
from sonoquake.signal.filters import bandpass, butterworth, fit_band, sosfilt

NOISE = np.random.default_rng(0).normal(size=(11, 1500)).astype(np.float32)


def reference(low_hz, high_hz, samples):
    steps = samples.astype(float) - samples[..., :1]
    return signal.sosfilt(signal.butter(4, [low_hz, high_hz], "band", fs=100, output="sos"), steps)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("low", "high", "kind"), [(1, 40, "band"), (2, 3, "band"), (None, 5, "low"), (2, None, "high")]
)
def test_agrees_with_scipy(low, high, kind, order):
    samples = np.append(0, NOISE[0])
    sections = signal.butter(order, [low, high] if kind == "band" else low or high, kind, fs=100, output="sos")
    ours = sosfilt(butterworth(low, high, 100.0, order), samples)
    np.testing.assert_allclose(ours, signal.sosfilt(sections, samples), atol=1e-10)


def test_an_offset_leaves_no_transient():
    assert np.abs(bandpass(np.full(500, 1e7), 1, 10, 100.0)).max() < 1e-6
    np.testing.assert_allclose(sosfilt(butterworth(None, 5, 100.0), np.full(50, 7.0)), 7.0)


def test_zero_phase_keeps_a_pulse_in_place():
    assert bandpass(np.eye(1, 801, 400)[0], 2, 10, 100.0, zero_phase=True).argmax() == 400


def test_the_band_is_lowered_for_slow_data():
    assert fit_band(3, 15, 100) == (3, 15)
    assert fit_band(3, 15, 20) == (3, 9)
    assert fit_band(3, 15, 2) == pytest.approx((0.3, 0.9))
    with pytest.raises(ValueError, match="no filter"):
        butterworth(3, 60, 100.0)


def streamed(block, counts, hop, cut):
    coefficients, states = streaming.design([(3, 15)] * 8, 100.0)[0], np.zeros((len(block), streaming.STATE))
    rows, lines = np.arange(len(block)), [[] for _ in block]
    for part in np.split(block, [cut], axis=1):
        result = streaming.filter_rows(rows, np.ascontiguousarray(part), counts, hop, coefficients, states)
        for row in rows:
            lines[row] += list(result[row, : (counts[row] % hop + part.shape[1]) // hop if hop else None])
        counts = counts + part.shape[1]
    return lines, states


@pytest.mark.parametrize("hop", [0, 7])
def test_a_channel_is_filtered_alike_to_the_last_bit_alone_or_among_others(hop):
    together, _ = streamed(NOISE, np.arange(11), hop, 333)
    for row in (0, 4, 10):
        assert together[row] == streamed(NOISE[row : row + 1], np.array([row]), hop, 1)[0][0]
        expected = reference(3, 15, NOISE[row])
        if hop:
            expected = np.add.reduceat(expected**2, [0, *range(hop - row % hop, 1500, hop)])[: len(together[row])]
        np.testing.assert_allclose(together[row], expected, atol=1e-9)


def test_band_powers_add_components():
    bands, zero = [(k, k + 3) for k in range(1, 11)], np.zeros(1, np.int64)
    states = np.zeros((1, 2, 2, streaming.STATE, 8))
    powers = streaming.band_powers(zero, NOISE[None, :3], 1, zero, 10, streaming.design(bands, 100.0), states)
    expected = [(reference(*band, NOISE[1:3]) ** 2).sum(axis=0).reshape(-1, 10).mean(axis=1) for band in bands]
    np.testing.assert_allclose(powers[0, :150, :10].T, expected, atol=1e-9)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_dead_channel_stays_far_from_denormal_numbers(rows):
    block = np.concatenate([NOISE[:rows], np.ones((rows, 60_000), np.float32)], axis=1)
    _, states = streamed(block, np.zeros(rows, np.int64), 10, 5)
    assert np.all((np.abs(states[:, :8]) > 1e-150) & (np.abs(states[:, :8]) < 1e-90))
