"""What the onset scorer sees: the energy of five bands and the polarisation, twenty times a second.

Every feature is a ratio, so units and gains drop out. The filters are causal. The polarisation measures come from
the covariance of the three components (Jurkevics 1988).
"""

import math
from functools import lru_cache

import numpy as np

from sonoquake.pickers.onsets import biquad
from sonoquake.signal.compiled import fast_kernel
from sonoquake.signal.filters import Floats
from sonoquake.signal.lanes import WIDTH, if_above, load, pick, root, spread, store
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
_REFERENCE = (8, 50)  # the frames that set the level of the noise
_FLOOR = 1e-18


def features(samples: Samples, rate_hz: float) -> Samples:
    """[frame, feature] of one or three rows at 20 Hz or more. Frame k covers k to k + 1 times `FRAME_S`."""
    step = max(int(rate_hz / 99.0), 1)
    samples = np.ascontiguousarray(samples, dtype=np.float32)
    energy, covariance = _band_energy(samples, step, rate_hz / step * FRAME_S, _design(rate_hz / step))
    return _ratios(energy, covariance)


@lru_cache(maxsize=64)
def _design(rate_hz: float) -> Floats:
    """[coefficient, band]: a high-pass, a low-pass, and the weight that turns a slope into the quadrature."""
    design = np.zeros((9, WIDTH))
    for band, (low_hz, high_hz) in enumerate(BANDS_HZ):
        low, high = low_hz / rate_hz, min(high_hz / rate_hz, 0.45)
        if low < 0.38:
            slope = 0.25 / math.sin(math.pi * math.sqrt(low * high)) ** 2
            design[:, band] = *biquad(low, True), *biquad(high, False), slope
    return design


@fast_kernel
def _band_energy(samples: Samples, step: int, per_frame: float, design: Floats) -> tuple[Floats, Floats]:
    """The energy as [component, frame, band], and the broad band's ZZ, NN, EE, ZN, ZE and NE in each frame.

    `step` samples are averaged into one. Each band has four poles below it and two above.
    """
    rows, count = samples.shape[0], samples.shape[1] // step
    frames = int(count / per_frame + 1e-6)
    edges = np.empty(frames + 1, np.uint64)
    for frame in range(frames + 1):
        edges[frame] = min(int(frame * per_frame + 0.5), count)
    energy, broad = np.zeros((3, frames, WIDTH)), np.zeros((3, count))
    b0, b1, a1, a2 = load(design, 0), load(design, WIDTH), load(design, 2 * WIDTH), load(design, 3 * WIDTH)
    c0, c1, d1, d2 = load(design, 4 * WIDTH), load(design, 5 * WIDTH), load(design, 6 * WIDTH), load(design, 7 * WIDTH)
    slope, zero = load(design, 8 * WIDTH), spread(0.0)
    for row in range(min(rows, 3) if count else 0):
        trace = broad[row]
        for part in range(step):
            for i in range(count):
                trace[i] += np.float64(samples[row, np.uint64(i * step + part)]) - samples[row, 0]
        u1 = u2 = v1 = v2 = y1 = y2 = last = zero
        for frame in range(frames):
            total = zero
            for i in range(edges[frame], edges[frame + 1]):
                x = spread(trace[i])
                u = b0 * x + u1
                u1, u2 = b1 * x + u2 - a1 * u, b0 * x - a2 * u
                v = b0 * u + v1
                v1, v2 = b1 * u + v2 - a1 * v, b0 * u - a2 * v
                y = c0 * v + y1
                y1, y2 = c1 * v + y2 - d1 * y, c0 * v - d2 * y
                total, last = total + y * y + slope * (y - last) * (y - last), y
                trace[i] = pick(y, _BROAD)
            length = max(np.float64(edges[frame + 1] - edges[frame]), 1.0)
            store(energy, (row * frames + frame) * WIDTH, total * spread(1 / length))
    covariance = np.zeros((frames, 6))
    for frame in range(frames if rows > 1 else 0):
        for i in range(edges[frame], edges[frame + 1]):
            z, n, e = broad[0, i], broad[1, i], broad[2, i]
            for k, product in enumerate((z * z, n * n, e * e, z * n, z * e, n * e)):
                covariance[frame, k] += product
    return energy, covariance


@fast_kernel
def _levels(energy: Floats) -> tuple[Samples, Floats]:
    """The logarithm of the energy over the noise as [vertical or horizontals, frame, band], and the noise.

    The noise is zero where there is no signal. Each horizontal is taken over its own noise, so that one that hums
    does not hide the other.
    """
    frames = energy.shape[1]
    first, last = min(_REFERENCE[0], frames // 2), min(_REFERENCE[1], frames)
    noise, peak = np.zeros((3, WIDTH)), np.zeros((3, WIDTH))
    for row in range(3):
        total = largest = spread(0.0)
        for frame in range(frames):
            value = load(energy, (row * frames + frame) * WIDTH)
            largest = if_above(value, largest, value, largest)
            if first <= frame < last:
                total = total + root(value)
        store(peak, row * WIDTH, largest)
        store(noise, row * WIDTH, total * total * spread(1 / max(last - first, 1) ** 2))
    floor, weight = _FLOOR * peak.max(), np.zeros((3, WIDTH))
    for band in range(WIDTH):
        horizontals = int(peak[1, band] > floor) + int(peak[2, band] > floor)
        for row in range(3):
            alive = peak[row, band] > floor
            noise[row, band] = noise[row, band] + floor if alive else 0.0
            weight[row, band] = 1 / (noise[row, band] * (horizontals if row else 1)) if alive else 0.0
    levels = np.empty((2, frames, WIDTH), np.float32)
    for frame in range(frames):
        for band in range(WIDTH):
            levels[0, frame, band] = energy[0, frame, band] * weight[0, band] + 0.02
            levels[1, frame, band] = (
                energy[1, frame, band] * weight[1, band] + energy[2, frame, band] * weight[2, band] + 0.02
            )
    _logarithms(levels.ravel())
    return levels, noise


@fast_kernel
def _logarithms(values: Samples) -> None:
    """In place and to 1e-4, from the exponent's bits and a short series, which vectorises where `log` does not."""
    bits = values.view(np.int32)
    exponents = bits >> np.int32(23)
    for i in range(len(bits)):
        bits[i] = (bits[i] & 0x7FFFFF) | 0x3F800000
    for i in range(len(values)):
        t = (values[i] - np.float32(1.5)) / (values[i] + np.float32(1.5))
        series = t * (np.float32(2) + t * t * np.float32(0.675)) + np.float32(math.log(1.5))
        values[i] = series + np.float32(exponents[i] - 127) * np.float32(math.log(2))


@fast_kernel
def _ratios(energy: Floats, covariance: Floats) -> Samples:
    """For the vertical and the horizontals in each band: the rise over the last second, the level over the noise,
    and their ratio. Then the polarisation. What the sensor lacks stays zero."""
    levels, noise = _levels(energy)
    frames = energy.shape[1]
    out = np.zeros((frames, FEATURES), np.float32)
    for band in range(_BROAD + 1):
        noise_z, noise_h = noise[0, band], max(noise[1, band], noise[2, band])
        for side in range(2):
            mean = 0.0
            for frame in range(frames if (noise_h if side else noise_z) else 0):
                level = levels[side, frame, band]
                out[frame, 2 * band + side] = 0.5 * min(level - mean, 9.0)
                mean += (0.05 if frame > 18 else 1 / (frame + 2)) * (level - mean)
                if band < _BROAD:
                    out[frame, 12 + 3 * band + side] = 0.25 * min(level, 20.0)
        if band < _BROAD and noise_z and noise_h:
            balance = math.log(noise_h / noise_z)
            for frame in range(frames):
                ratio = levels[1, frame, band] - levels[0, frame, band] + balance
                out[frame, 14 + 3 * band] = 0.4 * min(max(ratio, -5.0), 5.0)
    for frame in range(frames):
        out[frame, 31] = 1
    if noise[1, _BROAD] or noise[2, _BROAD]:
        _polarisation(covariance, out)
    return out


@fast_kernel
def _polarisation(covariance: Floats, out: Samples) -> None:
    """The coherence of vertical and horizontal motion, the latter's linearity, and how far the motion has turned."""
    tiny = 1e-300
    short, long = np.zeros(6), np.zeros(6)
    for frame in range(len(out)):
        both = now = before = 0.0
        for k in range(6):
            long[k] += 0.06 * (short[k] - long[k])
            short[k] += 0.35 * (covariance[frame, k] - short[k])
            twice = 1 + k // 3
            both += twice * short[k] * long[k]
            now, before = now + twice * short[k] ** 2, before + twice * long[k] ** 2
        zz, nn, ee, zn, ze, ne = short[0], short[1], short[2], short[3], short[4], short[5]
        out[frame, 27] = 2 * math.sqrt((zn * zn + ze * ze) / (zz * (nn + ee) + tiny)) - 1
        out[frame, 28] = 2 * math.sqrt((nn - ee) ** 2 + 4 * ne * ne) / (nn + ee + tiny) - 1
        out[frame, 29] = 3 * (1 - both / (math.sqrt(now) * math.sqrt(before) + tiny))
        out[frame, 30] = 1
