"""Delay-and-sum beams of an array. A slowness is (east, north) in s/km, and points towards the source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import fast_kernel
from sonoquake.signal.filters import Floats, bandpass
from sonoquake.signal.resample import resample
from sonoquake_schemas.waveforms import Samples, Window

LEAST_STATIONS = 3


@dataclass(frozen=True)
class Gather:
    """Band-passed traces of equal level on one time axis, with their places in km from the array's centre."""

    start: float
    rate_hz: float
    traces: Samples
    places_km: Floats

    def beam(self, slowness: Floats, start: float, length: int) -> Samples:
        first = self._firsts(slowness[None], start, length)[0]
        return np.mean([trace[at : at + length] for trace, at in zip(self.traces, first, strict=True)], axis=0)

    def powers(self, slownesses: Floats, start: float, hop: int, frames: int) -> NDArray[np.float32]:
        """The beams' mean squares as [frame, slowness]. Times are those at the centre of the array."""
        return _powers(self.traces, self._firsts(slownesses, start, hop * frames), hop, frames)

    def semblance(self, slowness: Floats, start: float, length: int) -> float:
        """The share of the traces' power that the beam keeps."""
        first = self._firsts(slowness[None], start, length)[0]
        parts = np.array([trace[at : at + length] for trace, at in zip(self.traces, first, strict=True)], np.float64)
        return float((parts.mean(axis=0) ** 2).mean() / ((parts**2).mean() + 1e-300))

    def _firsts(self, slownesses: Floats, start: float, length: int) -> NDArray[np.int64]:
        firsts = np.rint((start - self.start - slownesses @ self.places_km.T) * self.rate_hz).astype(np.int64)
        return np.clip(firsts, 0, self.traces.shape[1] - length)


def gather(
    windows: Sequence[Window | None],
    places_km: Floats,
    start: float,
    end: float,
    band: tuple[float, float],
    rate_hz: float,
) -> Gather | None:
    """The verticals that cover the span, or None if they are too few. Each is scaled to the median level."""
    times, traces, used = np.arange(round((end - start) * rate_hz) + 1) / rate_hz, [], []
    for number, window in enumerate(windows):
        if window and window.start <= start + 1 / window.rate_hz and window.end >= end - 1 / window.rate_hz:
            samples = bandpass(window.samples[:1], *band, window.rate_hz, order=3).astype(np.float32)
            fine = resample(Window(window.channels[:1], window.start - start, window.rate_hz, samples), rate_hz)
            trace = np.interp(times, fine.start + np.arange(fine.samples.shape[1]) / rate_hz, fine.samples[0])
            if trace.std() > 0:
                traces.append(trace)
                used.append(number)
    if len(used) < LEAST_STATIONS:
        return None
    levels = np.std(traces, axis=1, keepdims=True)
    return Gather(start, rate_hz, (traces / levels * np.median(levels)).astype(np.float32), places_km[used])


def square(radius: int, step: float) -> Floats:
    """[north, east, 2]: slownesses round zero."""
    axis = np.arange(-radius, radius + 1) * step
    return np.stack(np.meshgrid(axis, axis), axis=-1)


def response(places_km: Floats, slownesses: Floats, band: tuple[float, float]) -> Floats:
    """The beam power of a wave that is white in the band, against the error in slowness."""
    delays_s = slownesses @ places_km.T
    return np.mean(
        [np.abs(np.exp(2j * np.pi * hz * delays_s).mean(axis=-1)) ** 2 for hz in np.linspace(*band, 9)], axis=0
    )


@fast_kernel
def _powers(traces: Samples, firsts: NDArray[np.int64], hop: int, frames: int) -> NDArray[np.float32]:
    result, beam = np.empty((frames, len(firsts)), np.float32), np.empty(hop * frames, np.float32)
    share = np.float32(1 / len(traces))
    for number in range(len(firsts)):
        beam[:] = 0
        for station in range(len(traces)):
            trace = traces[station, firsts[number, station] :]
            for i in range(len(beam)):
                beam[i] += trace[i] * share
        for frame in range(frames):
            total, part = np.float32(0), beam[frame * hop :]
            for i in range(hop):
                total += part[i] * part[i]
            result[frame, number] = total / hop
    return result
