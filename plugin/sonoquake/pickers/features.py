"""What the onset scorer sees: the energy of five bands and the polarisation, twenty times a second.

Every feature is a ratio, so units and gains drop out. The filters are causal. The polarisation measures come from
the covariance of the three components (Jurkevics 1988).
"""

import math
from functools import lru_cache

import numpy as np

from sonoquake.pickers.onsets import biquad
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.waveforms import Samples

FRAME_S = 0.05
FEATURES = 32
BANDS_HZ = ((0.7, 2.0), (2.0, 4.5), (4.5, 9.0), (9.0, 18.0), (18.0, 40.0), (1.5, 20.0))
"""The last is the broad band, which also gives the polarisation."""
RISES = {"P": slice(0, 10, 2), "S": slice(1, 10, 2)}
"""The columns with each narrow band's rise, on the vertical and on the horizontals."""
LEVELS = slice(12, 27, 3)
"""The columns with half the logarithm of each narrow band's vertical amplitude."""

_BROAD = len(BANDS_HZ) - 1
_LANES = 32  # three components of each band, filtered side by side; padded to whole vectors
_REFERENCE = (8, 50)  # the frames that set the level of the noise
_FLOOR = 1e-18


def features(samples: Samples, rate_hz: float) -> Samples:
    """[frame, feature] of one or three rows at 20 Hz or more. Frame k covers k to k + 1 times `FRAME_S`."""
    step = max(int(rate_hz / 99.0), 1)
    samples = np.ascontiguousarray(samples, dtype=np.float32)
    energy, covariance = _band_energy(samples, step, rate_hz / step * FRAME_S, _design(rate_hz / step))
    return _ratios(energy, covariance)


@lru_cache(maxsize=64)
def _design(rate_hz: float) -> Samples:
    """[coefficient, lane]: a high-pass, a low-pass, and the weight that turns a slope into the quadrature."""
    design = np.zeros((9, _LANES), np.float32)
    for band, (low_hz, high_hz) in enumerate(BANDS_HZ):
        low, high = low_hz / rate_hz, min(high_hz / rate_hz, 0.45)
        if low < 0.38:
            slope = 0.25 / math.sin(math.pi * math.sqrt(low * high)) ** 2
            design[:, 3 * band : 3 * band + 3] = np.array([[*biquad(low, True), *biquad(high, False), slope]]).T
    return design


@fast_kernel
def _band_energy(samples: Samples, step: int, per_frame: float, design: Samples) -> tuple[Samples, Samples]:
    """Each frame's energy in each lane, and the broad band's ZZ, NN, EE, ZN, ZE and NE.

    `step` samples are averaged into one. Each lane has four poles below its band and two above.
    """
    rows, count = samples.shape[0], samples.shape[1] // step
    frames = int(count / per_frame + 1e-6)
    energy, covariance = np.zeros((frames, _LANES), np.float32), np.zeros((frames, 6), np.float32)
    scale = 0.0
    for row in range(rows):
        for i in range(samples.shape[1]):
            scale = max(scale, abs(np.float64(samples[row, i]) - samples[row, 0]))
    if not 0 < scale < math.inf:
        return energy, covariance
    c, state, x = design.copy(), np.zeros((8, _LANES), np.float32), np.zeros(_LANES, np.float32)
    at = 0
    for frame in range(frames):
        while at < min(int((frame + 1) * per_frame + 0.5), count):
            for row in range(rows):
                total = 0.0
                for i in range(at * step, (at + 1) * step):
                    total += np.float64(samples[row, i]) - samples[row, 0]
                for band in range(_BROAD + 1):
                    x[3 * band + row] = total / (step * scale)
            at += 1
            for k in range(_LANES):
                u = c[0, k] * x[k] + state[0, k]
                state[0, k] = c[1, k] * x[k] + state[1, k] - c[2, k] * u
                state[1, k] = c[0, k] * x[k] - c[3, k] * u
                v = c[0, k] * u + state[2, k]
                state[2, k] = c[1, k] * u + state[3, k] - c[2, k] * v
                state[3, k] = c[0, k] * u - c[3, k] * v
                y = c[4, k] * v + state[4, k]
                state[4, k] = c[5, k] * v + state[5, k] - c[6, k] * y
                state[5, k] = c[4, k] * v - c[7, k] * y
                state[7, k] += y * y + c[8, k] * (y - state[6, k]) * (y - state[6, k])
                state[6, k] = y
            z, n, e = state[6, 3 * _BROAD], state[6, 3 * _BROAD + 1], state[6, 3 * _BROAD + 2]
            for k, product in enumerate((z * z, n * n, e * e, z * n, z * e, n * e)):
                covariance[frame, k] += product
        length = np.float32(int((frame + 1) * per_frame + 0.5) - int(frame * per_frame + 0.5))
        for k in range(_LANES):
            energy[frame, k], state[7, k] = state[7, k] / max(length, np.float32(1)), 0
    return energy, covariance


@fast_kernel
def _ratios(energy: Samples, covariance: Samples) -> Samples:
    """For the vertical and the horizontals in each band: the rise over the last second, the level over the noise,
    and their ratio. Then the polarisation. What the sensor lacks stays zero."""
    frames = energy.shape[0]
    out = np.zeros((frames, FEATURES), np.float32)
    out[:, 31] = 1
    noise = np.zeros(_LANES)
    first, last = min(_REFERENCE[0], frames // 2), min(_REFERENCE[1], frames)
    for lane in range(3 * _BROAD + 3):
        for frame in range(first, last):
            noise[lane] += math.sqrt(energy[frame, lane]) / (last - first)
        noise[lane] = noise[lane] ** 2 + _FLOOR
    alive = np.zeros(_LANES, np.bool_)
    for frame in range(frames):
        for lane in range(_LANES):
            alive[lane] |= energy[frame, lane] > _FLOOR

    for band in range(_BROAD + 1):
        z, n, e = 3 * band, 3 * band + 1, 3 * band + 2
        horizontals = int(alive[n]) + int(alive[e])
        balance = math.log(max(noise[n], noise[e]) / noise[z])
        mean_z = mean_h = level_z = level_h = 0.0
        for frame in range(frames):
            memory = max(0.05, 1 / (frame + 2))
            if alive[z]:
                level_z = math.log(np.float32(energy[frame, z] / noise[z] + 0.02))
            if horizontals:  # each over its own noise, so that a humming one does not hide the other
                level_h = math.log(
                    np.float32((energy[frame, n] / noise[n] + energy[frame, e] / noise[e]) / horizontals + 0.02)
                )
            out[frame, 2 * band] = 0.5 * min(level_z - mean_z, 9.0)
            out[frame, 2 * band + 1] = 0.5 * min(level_h - mean_h, 9.0)
            mean_z, mean_h = mean_z + memory * (level_z - mean_z), mean_h + memory * (level_h - mean_h)
            if band < _BROAD:
                out[frame, 12 + 3 * band] = 0.25 * min(level_z, 20.0)
                out[frame, 13 + 3 * band] = 0.25 * min(level_h, 20.0)
                if horizontals and alive[z]:
                    out[frame, 14 + 3 * band] = 0.4 * min(max(level_h - level_z + balance, -5.0), 5.0)

    if alive[3 * _BROAD + 1] or alive[3 * _BROAD + 2]:
        out[:, 30] = 1
        short, long = np.zeros(6), np.zeros(6)
        for frame in range(frames):
            for k in range(6):
                long[k] += 0.06 * (short[k] - long[k])
                short[k] += 0.35 * (covariance[frame, k] - short[k])
            zz, nn, ee, zn, ze, ne = short[0], short[1], short[2], short[3], short[4], short[5]
            out[frame, 27] = 2 * math.sqrt((zn * zn + ze * ze) / (zz * (nn + ee) + _FLOOR**2)) - 1
            out[frame, 28] = 2 * math.sqrt((nn - ee) ** 2 + 4 * ne * ne) / (nn + ee + _FLOOR) - 1
            both = now = before = 0.0
            for k in range(6):
                twice = 1 + k // 3
                both += twice * short[k] * long[k]
                now, before = now + twice * short[k] ** 2, before + twice * long[k] ** 2
            out[frame, 29] = 3 * (1 - both / (math.sqrt(now * before) + _FLOOR**2))  # how far the motion has turned
    return out
