"""Makes the data of the test: masks the real events in a noise record, and buries known signals in the rest."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.filters import HIGHEST_SHARE, Floats, bandpass
from sonoquake.signal.noise import periodograms
from sonoquake.signal.resample import resample
from sonoquake_schemas.waveforms import Samples, Window

BAND_HZ = (2.0, 15.0)
SNR_DB = (-6.0, 12.0)
"""A signal's strength is its power in `BAND_HZ` in the `HIT_S` after P, over that of the noise in the minute before."""
HIT_S = 2.0
SPACING_S = 75
SIGNAL_S = 15.0
MASK_RULE = ((2, 8.0), (6, 3.0))
"""An event in the noise: so many seconds in which an octave of any component has so many times its median power
of the minute before."""
_MASK_BEFORE_S, _MASK_AFTER_S = 5, 15
_LEAD_S = 0.3


@dataclass(frozen=True)
class Signal:
    """A record, and the time of its P."""

    window: Window
    onset: float


@dataclass(frozen=True)
class Burial:
    """A noise record with and without signals. `usable` has one entry for each second; `onsets` are sample indices.

    `deflection` is each signal's whitened signal-to-noise ratio, the d of the known-signal bound.
    """

    noise: Window
    buried: Samples
    usable: NDArray[np.bool_]
    onsets: NDArray[np.int64]
    snr_db: Floats
    deflection: Floats


def power_by_second(samples: Samples, low_hz: float, high_hz: float, rate_hz: float) -> Floats:
    squares = bandpass(samples, low_hz, high_hz, rate_hz) ** 2
    edges = np.round(np.arange(int(len(samples) / rate_hz) + 1) * rate_hz).astype(int)
    return np.add.reduceat(squares[: edges[-1]], edges[:-1]) / np.diff(edges)


def usable_seconds(noise: Window, settle_s: float) -> NDArray[np.bool_]:
    """False during the warm-up, around the real events and where the channel is dead. No detector is asked."""
    from scipy.ndimage import median_filter

    loud = np.zeros(int(noise.samples.shape[1] / noise.rate_hz), bool)
    for samples, low_hz in itertools.product(noise.samples, (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)):
        if low_hz == 1.0 or low_hz * 1.3 < HIGHEST_SHARE * noise.rate_hz:
            high_hz = min(2 * low_hz, max(HIGHEST_SHARE * noise.rate_hz, 2.0))
            power = power_by_second(samples, low_hz, high_hz, noise.rate_hz)
            loud |= power < 1e-60
            for seconds, ratio in MASK_RULE:
                mean = np.convolve(power, np.ones(seconds) / seconds, "same")
                loud |= mean > ratio * median_filter(mean, 61, mode="reflect", origin=30)
    spread = np.convolve(loud, np.ones(_MASK_BEFORE_S + _MASK_AFTER_S + 1))[_MASK_BEFORE_S:][: len(loud)]
    return (spread == 0) & (np.arange(len(loud)) >= settle_s)


def wavelet(signal: Signal, rate_hz: float) -> Floats | None:
    """The signal from just before P at this rate, with unit power; None if it does not stand clear of its own noise.

    Frequencies at which the record holds only its own noise are taken out: they would start at P like a signal.
    """
    window = resample(signal.window.cut(signal.onset - 20, signal.onset + SIGNAL_S + 2), rate_hz)
    at, span = window.index(signal.onset), round(HIT_S * rate_hz)
    lead = round(_LEAD_S * rate_hz)
    if at < span + lead or window.samples.shape[1] < at + span:
        return None
    samples = bandpass(window.samples, min(0.5, rate_hz / 50), HIGHEST_SHARE * rate_hz, rate_hz, order=2)
    power = bandpass(samples[0], *BAND_HZ, rate_hz) ** 2
    if not power[at : at + span].mean() > 10 * power[: at - lead].mean():
        return None
    before = _mean_spectrum(samples[0, : at - lead], span)
    after = _mean_spectrum(samples[0, at - span // 2 : at + 2 * span], span)
    gain = np.convolve(np.clip(1 - 2 * before / after, 0, 1), [0.25, 0.5, 0.25], "same")
    gain = np.interp(np.fft.rfftfreq(samples.shape[1]), np.fft.rfftfreq(span), gain)
    cut = np.fft.irfft(np.fft.rfft(samples) * gain, samples.shape[1])[:, at - lead : at + round(SIGNAL_S * rate_hz)]
    cut *= np.interp(np.arange(cut.shape[1]), [0, lead, 0.7 * cut.shape[1], cut.shape[1]], [0, 1, 1, 0])
    level = (bandpass(cut[0], *BAND_HZ, rate_hz)[lead : lead + span] ** 2).mean()
    return cut / np.sqrt(level) if level > 0 else None


def as_record(cut: Floats, like: Window) -> Window:
    """A wavelet on the channels of `like`, with its P at time 0."""
    start = -round(_LEAD_S * like.rate_hz) / like.rate_hz
    return Window(like.channels[: len(cut)], start, like.rate_hz, cut.astype(np.float32))


def _mean_spectrum(samples: NDArray[np.floating], length: int) -> Floats:
    return periodograms(samples - samples.mean(dtype=np.float64), length).mean(axis=0) + 1e-300


def bury(noise: Window, wavelets: Sequence[Floats], usable: NDArray[np.bool_], random: np.random.Generator) -> Burial:
    """Add a signal about every `SPACING_S` where the noise is usable, at strengths spread evenly over `SNR_DB`."""
    rate_hz, lead = noise.rate_hz, round(_LEAD_S * noise.rate_hz)
    seconds = np.arange(60, len(usable) - SIGNAL_S - 20, SPACING_S)
    times = [t for t in seconds + random.uniform(0, 15, len(seconds)) if usable[int(t) - 5 : int(t) + 5].all()]
    onsets = np.round(np.array(times if wavelets else []) * rate_hz).astype(np.int64)
    snr_db = SNR_DB[0] + (SNR_DB[1] - SNR_DB[0]) * (random.permutation(len(onsets)) + 0.5) / max(len(onsets), 1)
    power = power_by_second(noise.samples[0], *BAND_HZ, rate_hz)
    buried, deflection = noise.samples.copy(), np.zeros(len(onsets))
    for number, (at, turn) in enumerate(zip(onsets, random.permutation(len(onsets)), strict=True)):
        second = int(at / rate_hz)
        level = np.median(power[second - 60 : second]) * 10 ** (snr_db[number] / 10)
        added = wavelets[turn % len(wavelets)][: len(buried)] * np.sqrt(level)
        buried[: len(added), at - lead : at - lead + added.shape[1]] += added
        background = _mean_spectrum(noise.samples[0, at - round(60 * rate_hz) : at], round(4 * rate_hz))
        spectrum = np.abs(np.fft.rfft(added[0])) ** 2
        background = np.interp(np.fft.rfftfreq(added.shape[1]), np.fft.rfftfreq(round(4 * rate_hz)), background)
        deflection[number] = np.sqrt(2 * (spectrum / background).sum() / added.shape[1])
    return Burial(noise, buried, usable, onsets, snr_db, deflection)
