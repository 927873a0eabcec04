"""Made-up records with known onsets, and the engine's way of showing them to a picker."""

import numpy as np

from sonoquake.pickers.base import Undecided
from sonoquake.signal.filters import bandpass
from sonoquake_schemas.records import Detection
from sonoquake_schemas.waveforms import Window

CHANNELS = ("XX.STA..HHZ", "XX.STA..HHN", "XX.STA..HHE")


def quiet(rate_hz=100.0, seed=0):
    samples = np.random.default_rng(seed).standard_normal((3, round(60 * rate_hz)))
    return Window(CHANNELS, 0.0, float(rate_hz), samples.astype(np.float32))


def add_phase(window, time, direction, hz, decay_s, rise_s=0.0):
    """A pulse along `direction`, and a coda that is scattered over the components."""
    rows = window.samples[:, window.index(time) :]
    t = np.arange(rows.shape[1]) / window.rate_hz
    noise = np.random.default_rng(round(time * 10)).standard_normal(rows.shape)
    coda = np.array([bandpass(row, hz / 2, min(hz * 1.5, 0.45 * window.rate_hz), window.rate_hz) for row in noise])
    coda *= 0.3 / coda.std() * np.exp(-t / decay_s) * (1 - np.exp(-t / (rise_s or 0.3)))
    direction = np.array(direction, float)[:, None]
    pulse = 0 if rise_s else np.sin(2 * np.pi * hz * t) * np.exp(-t * hz / 2)
    rows += direction * pulse + coda * (0.6 * np.abs(direction) + 0.25 * np.abs(direction).max())


def add_event(window, time, lag_s=4.0, size=60.0, back_azimuth_deg=60, sign=1):
    north, east = np.cos(np.radians(back_azimuth_deg)), np.sin(np.radians(back_azimuth_deg))
    add_phase(window, time, sign * size * np.array([1, -0.5 * north, -0.5 * east]), 7, lag_s / 2)
    add_phase(window, time + lag_s, 3 * size * np.array([0.3, -east, north]), 4, lag_s / 2)
    return window


def local_event(rate_hz=100.0, **source):
    """P at 12 s and, unless `lag_s` says otherwise, S at 16 s."""
    return add_event(quiet(rate_hz), 12.0, **source)


def trigger(time):
    return Detection(CHANNELS[0], time, time + 0.5, "stalta", 5.0)


def follow(picker, window, time, known=()):
    """The new picks of all the looks at one trigger."""
    picks = []
    for look, after_s in enumerate(picker.looks_s):
        found = picker.pick(window.cut(time - picker.before_s, time + after_s), trigger(time), look, [*known, *picks])
        picks += found
        if not (picks or look or isinstance(found, Undecided)):
            break
    return picks
