"""The characteristic functions of Beyreuther (2011, section 2.3.2), frame by frame, for one or three components.

Every frame stands alone, so a stream and a whole window give the same numbers. Frames last `window_s` at any rate,
which puts their spectral lines at the same frequencies: nothing is resampled. The columns (see `names`) are

    hob1...        log power in half-octave bands of the vertical; less `power`, this is the thesis's equation 2.7
    power          log of the sum of the bands
    envelope       log normalised envelope: the growth of the envelope across the frame
    bandwidth      log instantaneous bandwidth in Hz, weighted by energy
    frequency      log instantaneous frequency in Hz, weighted by energy
    centroid       where half of the envelope's area is reached, as a share of the frame

Three components add the last five for each horizontal, the polarisation, and the phase differences (angles in radians).
Only the powers depend on the recorder's gain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sonoquake.signal.compiled import kernel
from sonoquake_schemas.waveforms import Samples, Window

Table = NDArray[np.float64]

BAND_STEP = 1.5
BAND_WIDTH = 5 / 3
USABLE = 0.41
"""The share of the sampling rate that a recorder's anti-alias filter leaves alone."""
_TRACE = ("power", "envelope", "bandwidth", "frequency", "centroid")
_JOINT = ("rectilinearity", "planarity", "azimuth", "incidence", "phase_nz", "phase_ne", "phase_ze")
_TINY = 1e-60


@dataclass(frozen=True)
class FeatureParameters:
    window_s: float = 3.0
    hop_s: float = 1.0
    low_hz: float = 0.46875
    bands: int = 10

    def edges_hz(self) -> Table:
        """[band, (low, high)]. Neighbours overlap a little, as in the thesis."""
        low = self.low_hz * BAND_STEP ** np.arange(self.bands)
        return np.column_stack([low, low * BAND_WIDTH])

    def usable_bands(self, rate_hz: float) -> int:
        """How many bands this rate can show. Higher ones repeat the last of them."""
        return int(np.sum(self.edges_hz()[:, 1] <= USABLE * rate_hz))

    def length(self, rate_hz: float) -> int:
        """The samples in a frame."""
        return round(self.window_s * rate_hz) + 1


def names(parameters: FeatureParameters, components: int = 1) -> tuple[str, ...]:
    """The columns of a table of features."""
    vertical = (*(f"hob{band + 1}" for band in range(parameters.bands)), *_TRACE)
    if components == 1:
        return vertical
    return (*vertical, *(f"{name}_{component}" for component in "ne" for name in _TRACE), *_JOINT)


def window_features(
    window: Window, parameters: FeatureParameters, anchor: float | None = None, components: int = 1
) -> tuple[Table, Table]:
    """The times of the frames' centres, and the table [frame, column]. One centre falls on `anchor`, such as an onset.

    A window with only a vertical gives the columns of one component, whatever was asked for.
    """
    length = parameters.length(window.rate_hz)
    hop = parameters.hop_s * window.rate_hz
    phase = 0.0 if anchor is None else (window.index(anchor) - length // 2) % hop
    count = max(math.floor((window.samples.shape[1] - length - phase) / hop) + 1, 0)
    starts = np.rint(phase + hop * np.arange(count)).astype(np.int64)
    samples = window.samples[: 3 if components == 3 and len(window.samples) == 3 else 1]
    times = window.start + (starts + length // 2) / window.rate_hz
    return times, frame_features(samples, starts, window.rate_hz, parameters)


def frame_features(samples: Samples, starts: NDArray[np.int64], rate_hz: float, parameters: FeatureParameters) -> Table:
    """The features of the frames of [component, sample] that begin at `starts`."""
    taper, lines_hz, undo, weights, points, usable = _plan(rate_hz, parameters)
    frames = _tapered_differences(np.ascontiguousarray(samples, dtype=np.float32), starts, taper)
    spectra = np.fft.rfft(frames)[:, :, : len(undo)] * undo
    analytic = np.fft.ifft(spectra, points)
    traces = _describe(spectra, analytic, lines_hz, weights, parameters.window_s, usable)
    if len(samples) == 1:
        return traces[0]
    return np.hstack([traces[0], *traces[1:, :, parameters.bands :], _polarisation(analytic)])


class FeatureStream:
    """The features of one sensor's stream. Frame k starts at the sample count nearest to k hops after 1970.

    Frames come in whole groups of `group`, to spread the cost of a call. The last `keep_s` of samples stay at hand.
    """

    def __init__(
        self, rate_hz: float, parameters: FeatureParameters, first: int, group: int = 1, keep_s: float = 0.0
    ) -> None:
        self.rate_hz, self.parameters, self.group = rate_hz, parameters, group
        self._hop = parameters.hop_s * rate_hz
        self._length = parameters.length(rate_hz)
        self._keep = round(keep_s * rate_hz)
        self._blocks: list[Samples] = []
        self.first = self.seen = first
        """The counts of the first sample at hand, and of the next to come."""
        self.frame = math.ceil(first / self._hop)
        """The number of the next frame."""

    def centre(self, frame: float) -> int:
        return round(frame * self._hop) + self._length // 2

    def complete_at(self, frame: int) -> int:
        """The count of samples with which the group that holds this frame is complete."""
        return round(((frame // self.group + 1) * self.group - 1) * self._hop) + self._length

    def samples(self) -> Samples:
        """[component, sample], from `first` on."""
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks, axis=1)]
        return self._blocks[0] if self._blocks else np.zeros((1, 0), np.float32)

    def resume(self, samples: Samples, first: int, frame: int) -> None:
        """Continue from what `samples()`, `first` and `frame` once were."""
        self._blocks = [samples.copy()] if samples.size else []
        self.first, self.seen, self.frame = first, first + samples.shape[1], frame

    def feed(self, block: Samples) -> Table | None:
        """Take [component, sample]. Returns the frames that it completes, which end just before `frame`."""
        self._blocks.append(block.copy())
        self.seen += block.shape[1]
        return self._take(self.group) if self.seen >= self.complete_at(self.frame) else None

    def flush(self) -> Table | None:
        """The frames of a group that will never be complete."""
        return self._take(1)

    def _take(self, group: int) -> Table | None:
        starts = np.rint(np.arange(self.frame, self.seen // self._hop + 1) * self._hop).astype(np.int64)
        count = (self.frame + int(np.sum(starts + self._length <= self.seen))) // group * group - self.frame
        if count <= 0:
            return None
        spare = max(int(starts[0]) - self._keep - self.first, 0)
        self._blocks, self.first = [self.samples()[:, spare:]], self.first + spare
        self.frame += count
        return frame_features(self.samples(), starts[:count] - self.first, self.rate_hz, self.parameters)


@lru_cache(maxsize=64)
def _plan(rate_hz: float, parameters: FeatureParameters) -> tuple[Table, Table, Table, Table, int, int]:
    """The taper, the spectral lines, the gain that undoes the difference, each line's share in each band, the length
    of the analytic trace, and the number of usable bands."""
    length = parameters.length(rate_hz) - 1
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2 / length
    usable = max(parameters.usable_bands(rate_hz), 1)
    edges = parameters.edges_hz()[np.minimum(np.arange(parameters.bands), usable - 1)]
    step = rate_hz / length
    lines = step * np.arange(min(math.ceil(edges[-1, 1] / step), length // 2) + 1)
    overlap = np.minimum(lines[:, None] + step / 2, edges[:, 1]) - np.maximum(lines[:, None] - step / 2, edges[:, 0])
    undo = np.zeros(len(lines))
    inside = lines >= parameters.low_hz
    undo[inside] = 0.5 / np.sin(np.pi * lines[inside] / rate_hz)
    points = max(2 ** math.ceil(math.log2(len(lines))), 16)
    return taper, lines, undo, np.maximum(overlap, 0) / step, points, usable


def _polarisation(analytic: NDArray[np.complex128]) -> Table:
    """Equations 2.8 to 2.11 and 2.19, from the covariance of the band-limited traces."""
    cross = np.einsum("ift,jft->fij", analytic, analytic.conj())
    values, vectors = np.linalg.eigh(cross.real)
    small, middle, large = np.maximum(values.T, 0)
    up, north, east = (vectors[:, :, 2] * np.where(vectors[:, :1, 2] < 0, -1, 1)).T
    columns = [
        1 - (middle + small) / (2 * large + _TINY),
        1 - 2 * small / (large + middle + _TINY),
        np.arctan2(east, north),
        np.arccos(np.minimum(up, 1)),
        *(np.angle(cross[:, one, other]) for one, other in ((1, 0), (1, 2), (0, 2))),
    ]
    return np.column_stack(columns)


@kernel
def _tapered_differences(samples: Samples, starts: NDArray[np.int64], taper: Table) -> Table:
    """The first difference keeps the offset and the microseism from leaking into the bands."""
    frames = np.empty((len(samples), len(starts), len(taper)))
    for component in range(len(samples)):
        for frame in range(len(starts)):
            trace = samples[component, starts[frame] :]
            for i in range(len(taper)):
                frames[component, frame, i] = (np.float64(trace[i + 1]) - np.float64(trace[i])) * taper[i]
    return frames


@kernel
def _describe(
    spectra: NDArray[np.complex128],
    analytic: NDArray[np.complex128],
    lines_hz: Table,
    weights: Table,
    window_s: float,
    usable: int,
) -> Table:
    components, frames, points = analytic.shape
    bands = weights.shape[1]
    table = np.zeros((components, frames, bands + 5))
    envelope = np.empty(points)
    for component in range(components):
        for frame in range(frames):
            row = table[component, frame]
            energy = moment = total = _TINY
            for line in range(len(lines_hz)):
                value = spectra[component, frame, line]
                power = value.real**2 + value.imag**2
                energy += power
                moment += power * lines_hz[line]
                for band in range(bands):
                    row[band] += power * weights[line, band]
            for band in range(usable):
                total += row[band]
            for band in range(bands):
                row[band] = math.log(row[band] + 1e-12 * total)

            area = early = change = 0.0
            for i in range(points):
                value = analytic[component, frame, i]
                envelope[i] = math.sqrt(value.real**2 + value.imag**2) + _TINY
                area += envelope[i]
                if 2 * i < points:
                    early = area
                if i:
                    change += (envelope[i] - envelope[i - 1]) ** 2
            i, below = 0, 0.0
            while below + envelope[i] < area / 2:
                below += envelope[i]
                i += 1

            row[bands] = math.log(total)
            row[bands + 1] = math.log((area - early + 1e-3 * area) / (early + 1e-3 * area))
            row[bands + 2] = math.log(math.sqrt(change * points / energy) * points / (2 * math.pi * window_s) + 1e-3)
            row[bands + 3] = math.log(moment / energy)
            row[bands + 4] = (i + (area / 2 - below) / envelope[i]) / points
    return table
