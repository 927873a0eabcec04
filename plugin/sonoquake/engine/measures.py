"""Duration, peak amplitude and dominant frequency of what follows an onset."""

from __future__ import annotations

import numpy as np

from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.records import Pick, StationEvent
from sonoquake_schemas.waveforms import Samples, Window

_HIGH_PASS_HZ = 0.7
_SPECTRUM_S = 10.0
_QUIET_S = 3.0
_END_OVER_NOISE = 1.5


def measure(window: Window, pick: Pick) -> StationEvent:
    """The event ends when the vertical stays near the noise before it for 3 s, or else with the window."""
    rate_hz, raw = window.rate_hz, window.samples[0]
    onset = min(max(window.index(pick.time), 0), len(raw) - 1)
    motion = np.empty_like(raw)
    pole = float(np.exp(-2 * np.pi * min(_HIGH_PASS_HZ / rate_hz, 0.05)))
    end, peak, noise, at_rail = _follow(raw, motion, onset, pole, max(round(rate_hz / 2), 4), round(2 * _QUIET_S))
    length = 1 << int(min(max(4 * (end - onset), 256), max(1.1 * _SPECTRUM_S * rate_hz, 16))).bit_length() - 1
    spectrum = np.abs(np.fft.rfft(motion[onset : min(end, onset + length)], length))
    return StationEvent(
        id=pick.id,
        seed_id=pick.seed_id,
        time=pick.time,
        duration_s=round((end - onset) / rate_hz, 2),
        peak_amplitude=float(f"{peak:.5g}"),
        dominant_hz=round((1 + int(spectrum[1:].argmax())) * rate_hz / length, 2),
        snr=float(f"{peak / noise:.4g}") if noise > 0 else 0.0,
        clipped=at_rail >= 4 and peak > 100 * noise,
    )


@fast_kernel
def _follow(
    raw: Samples, motion: Samples, onset: int, pole: float, frame: int, quiet_frames: int
) -> tuple[int, float, float, int]:
    """High-pass into `motion`. Returns the end, the peak, the RMS of the noise and the samples at an extreme."""
    once = twice = 0.0
    motion[0] = 0
    for i in range(1, len(raw)):
        step = (pole - 1) * once + (np.float64(raw[i]) - raw[i - 1])
        once += step
        twice = pole * twice + step
        motion[i] = twice
    before = motion[max(onset - 16 * frame, 0) : max(onset - frame // 2, 1)]
    noise = np.sqrt(_mean_square(before))
    end, quiet = min(onset + frame, len(raw)), 0
    for first in range(onset, len(raw), frame):
        if _mean_square(motion[first : first + frame]) > (_END_OVER_NOISE * noise) ** 2:
            end, quiet = min(first + frame, len(raw)), 0
        else:
            quiet += 1
            if quiet >= quiet_frames:
                break
    peak, low, high = 0.0, raw[onset], raw[onset]
    for i in range(onset, end):
        peak, low, high = max(peak, abs(motion[i])), min(low, raw[i]), max(high, raw[i])
    margin, at_rail = 1e-4 * (high - low), 0
    for i in range(onset + 1, end):
        at_rail += min(raw[i], raw[i - 1]) >= high - margin or max(raw[i], raw[i - 1]) <= low + margin
    return end, peak, noise, at_rail


@fast_kernel
def _mean_square(x: Samples) -> float:
    total = 0.0
    for i in range(len(x)):
        total += np.float64(x[i]) ** 2
    return total / len(x)
