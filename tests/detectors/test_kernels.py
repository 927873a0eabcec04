"""Each kernel agrees with a plain NumPy version of its method."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, signal

from sonoquake.detectors.templates import Correlator, Geometry, Parameters
from sonoquake_schemas.waveforms import Example, Window
from tests.support.detectors import SEED_ID, make, quakes, run, scores

SAMPLES = quakes(60, [40])


def passed(low_hz, high_hz, samples=SAMPLES):
    return signal.sosfilt(signal.butter(4, [low_hz, high_hz], "band", fs=100, output="sos"), samples - samples[..., :1])


def framed(values, hop):
    return values[: len(values) // hop * hop].reshape(-1, hop, *values.shape[1:]).mean(axis=1)


def windows(values, size, hop=1):
    """The last `size` values at the end of each frame, with zeros before the start."""
    padded = np.concatenate([np.zeros((size, *values.shape[1:])), values])
    return sliding_window_view(padded, size, axis=0)[hop::hop]


def running_mean(values, frames):
    """The mean so far, which becomes leaky after `frames`."""
    result = np.array(values, float)
    for n in range(1, len(result)):
        result[n] = result[n - 1] + (result[n] - result[n - 1]) / min(n + 1, frames)
    return result


def short_and_long(power, short, long):
    delayed = np.concatenate([np.full((short, *power.shape[1:]), np.inf), running_mean(power[:-short], long)])
    return windows(power, short).mean(axis=-1), delayed


def bank_ratios(detector, edges, sta_s, lta_s):
    power = np.stack([framed(passed(*pair) ** 2, detector.hop) for pair in pairwise(edges)], axis=1)
    short, long = short_and_long(power, detector.frames(sta_s), detector.frames(lta_s))
    return short / long, long


def standardised(values, frames):
    """Against the mean and the deviation of the values before each."""
    mean = running_mean(values, frames)
    deviation = np.sqrt(running_mean(values**2, frames) - mean**2 + 1e-300)
    return (values[1:] - mean[:-1]) / deviation[:-1]


def assert_same(detector, expected, last=150):
    np.testing.assert_allclose(scores(detector, SAMPLES)[-last:], expected[-last:], rtol=1e-6, atol=1e-8)


def test_stalta():
    detector = make("stalta", release=0)
    short, long = short_and_long(framed(passed(3, 15) ** 2, 10), 6, 100)
    assert_same(detector, short / long, last=590)


def test_hybrid():
    detector = make("hybrid", release=0, unrest_s=20)
    p, part = detector.parameters, detector.part
    ratios, _ = bank_ratios(detector, detector.edges_hz, p.sta_s, p.lta_s)
    deflections = np.maximum(np.sqrt(ratios) - 1, 0)
    gaussian = 0.5 / np.sqrt(np.diff(detector.edges_hz) * p.sta_s + 0.5)
    parts = framed(np.minimum(deflections, p.clip * gaussian) ** 2, part)
    variances = (2 * windows(parts, 10).sum(axis=-1) + 2 * gaussian**2) / 12
    assert_same(detector, np.sqrt((deflections**2 / variances[np.arange(len(ratios)) // part - 1]).sum(axis=1)))


def test_freiberger():
    detector = make("freiberger", release=0)
    ratios, noise = (part[10:] for part in bank_ratios(detector, np.geomspace(1.5, 35, 17), 1.0, 15.0))
    expected = detector.signal * 10**0.6 / (detector.signal / noise).mean(axis=1, keepdims=True)
    response = detector.widths_hz * expected / (noise * (expected + noise))
    assert_same(detector, (response * ratios * noise).sum(axis=1) / (response * noise).sum(axis=1))


def test_mars():
    detector = make("mars", release=0)
    ratios, _ = bank_ratios(detector, np.linspace(2, 32, 21), 1 / 3, 15.0)
    middle = ratios[1:-1]
    peaks = np.where((ratios[:-2] < middle) & (middle >= ratios[2:]), middle, 0)
    assert_same(detector, np.sort(windows(peaks, detector.frames(1.0)).max(axis=-1))[:, -5])


def test_ibm():
    short = running_mean(framed(np.abs(passed(4, 25)), 20), 3)
    long = np.repeat(running_mean(short[3::3], 25), 3)[: len(short) - 4]
    assert_same(make("ibm", event_ratio=1e6), np.sort(windows(short[4:] / long, 3))[:, -2])


def test_z():
    level = np.log10(windows(passed(4, 25) ** 2, 80, 20).mean(axis=1))[3:]
    assert_same(make("z", freeze=1e6), np.maximum(standardised(level, 150), 0))


@pytest.mark.parametrize("form", ["power", "maximum", "average"])
def test_deflection(form):
    power = np.abs(np.fft.rfft(windows(passed(2, 35), 80, 20) * signal.windows.hann(82)[1:-1]))[3:, 2:29] ** 2
    z = standardised(power.mean(axis=1, keepdims=True) if form == "power" else power, 150)
    expected = z.max(axis=1) if form == "maximum" else z.mean(axis=1)
    assert_same(make("deflection", form=form, freeze=1e6), np.maximum(expected, 0))


def analytic():
    """Delayed by the 25 samples that the detector's Hilbert filter looks ahead."""
    return np.concatenate([np.zeros(25), signal.hilbert(passed(4, 25))[:-25]])


def test_envelope_amplitude():
    envelope = np.abs(analytic()).reshape(-1, 10).max(axis=1)
    peak, at, expected = 0.0, 0, []
    for n, gate in enumerate(np.sort(windows(envelope, 10))[10:]):
        tapered = peak * np.cos(np.pi / 2 * min((n - at) / 200, 1)) ** 2
        if envelope[n] >= tapered:
            peak, at, tapered = envelope[n], n, envelope[n]
        expected.append(min(gate[-3] * 10 ** (2.5 / 20), gate[-1]) / (tapered + 1e-9))
    np.testing.assert_allclose(scores(make("envelope"), SAMPLES)[100:], expected[90:], rtol=0.05)


def test_envelope_phase():
    unit = np.exp(1j * np.angle(windows(analytic(), 100, 20)))[7:]
    turn = np.angle((unit[:, 1:] * unit[:, :-1].conj()).sum(axis=1, keepdims=True))
    expected = np.maximum(standardised(np.abs((unit * np.exp(-1j * turn * np.arange(100))).mean(axis=1)), 150), 0)
    assert np.corrcoef(scores(make("envelope", form="phase"), SAMPLES)[-200:], expected[-200:])[0, 1] > 0.98


def test_walsh():
    samples = quakes(200, [190])
    functions = linalg.hadamard(64)
    functions = functions[np.argsort((np.diff(functions) != 0).sum(axis=1))]
    sizes = np.abs(windows(passed(3, 30, samples), 64, 32) @ functions[4:39].T)
    sums = np.concatenate([[35.0], (sizes[1:] / running_mean(sizes, 128)[:-1]).sum(axis=1)])
    before = np.sort(sliding_window_view(sums[:-1], 512))
    level = (sums[512:] - before[:, 256]) / (before[:, 384] - before[:, 256])
    expected = np.maximum(np.minimum(level[1:], level[:-1]), 0)
    np.testing.assert_allclose(scores(make("walsh", freeze=1e6), samples)[513:], expected, rtol=1e-6)


def test_three_component():
    samples = np.array([[1, 0.3, 0], [0.5, 1, 0.2], [0.1, -0.4, 2]]) @ [quakes(30, [20], seed=k) for k in range(3)]
    samples, detector = np.round(samples), make("three-component", release=0)
    motion = passed(4, 25, samples).T
    short, long = short_and_long(framed(motion[:, :, None] * motion[:, None], 13), 6, detector.frames(10))
    expected = [linalg.eigvalsh(a, b)[-1] for a, b in zip(short[20:], long[20:], strict=True)]
    np.testing.assert_allclose(scores(detector, samples)[20:], expected, rtol=1e-3)


def test_allen():
    detector = make("allen", report_s=20)
    leak, slope_weight, short_weight, long_weight = detector.filters
    slope = np.diff(SAMPLES, prepend=SAMPLES[0])
    y = signal.lfilter([1], [1, -leak], slope)
    energy = y**2 + slope_weight * slope**2
    short, long = signal.lfilter([short_weight], [1, short_weight - 1], energy), running_mean(energy, 1 / long_weight)
    onset = 250 + np.argmax(short[250:] > 3 * long[250:])
    crossings = onset + 1 + np.flatnonzero(y[onset + 1 :] * y[onset:-1] < 0)
    m = 1 + np.arange(len(crossings))
    last_big = np.maximum.accumulate(m * (short[crossings] > 3 * long[onset] * (1 + (m / 60) ** 2)))
    stop = np.argmax(m - last_big >= 3 + m // 3)
    (trigger,) = run(detector, SAMPLES)
    assert (trigger.onset, trigger.end, trigger.declared) == (onset, crossings[last_big[stop] - 1], crossings[stop] + 1)
    assert trigger.strength == pytest.approx(short[onset : crossings[stop]].max() / long[onset])


def test_stewart():
    steps = np.diff(passed(4, 25), prepend=0)
    modified = np.concatenate([np.cumsum(part) for part in np.split(steps, 1 + np.flatnonzero(np.diff(steps > 0)))])
    mean = running_mean(np.abs(modified), 1000)
    onset = 251 + np.argmax(np.abs(modified[251:]) > 8 * mean[250:-1])
    ratio = np.abs(modified[onset:]) / mean[onset - 1]
    loud = np.flatnonzero(ratio > 6)
    end = onset + loud[np.argmax(np.diff(loud, append=10**6) > 70)]
    (trigger,) = run(make("stewart", threshold=8, report_s=20), SAMPLES)
    assert (trigger.onset, trigger.end, trigger.strength) == (onset, end, pytest.approx(ratio.max()))


def test_matched_is_a_sliding_correlation():
    g = Geometry(Parameters(), 100.0)
    cut = g.cut(Example("e", "", Window((SEED_ID,), 0.0, 100.0, SAMPLES[None].astype(np.float32)), 40.0))
    steps = np.diff(quakes(60, [54], amplitude=60, seed=3))[None]
    whitening = g.whitening(steps)
    response = np.roll(np.fft.irfft(whitening[0]), g.reach)[: 2 * g.reach + 1]
    template, white = (np.convolve(x, response, "valid") for x in (cut[0], steps[0, -g.size :]))
    template = template[: g.length]

    def gains(x, level):
        box = np.ones(2 * g.around + 1)
        return np.sqrt(np.minimum(level * np.convolve(x * 0 + 1, box, "same") / np.convolve(x**2, box, "same"), 1))

    evened = template * np.sqrt(gains(template, 0.3 * np.mean(template**2)))
    lags = sliding_window_view(white * gains(white, 1.7 * g.white_power), g.length)
    r = lags @ evened / np.linalg.norm(lags, axis=1) / np.linalg.norm(evened)
    found, _ = Correlator(g, cut[None], whitening)(steps[:, -g.size :])
    np.testing.assert_allclose(found[0], r * np.sqrt(g.freedom / (1 - r**2)), atol=1e-3)
