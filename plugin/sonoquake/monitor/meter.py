"""The noise monitor of Dowla and others, with RSAM (Endo and Murray 1991) and SSAM (Rogers and Stephens 1995).

Each minute of each vertical is cut into six pieces, and every figure comes from their spectra. Ten minutes make one
notice of the kind `noise`, which is revised as it fills.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sonoquake.engine.views import Waveforms
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.records import Change, Event, Notice, Pick
from sonoquake_schemas.sensors import sensor_key
from sonoquake_schemas.settings import Settings
from sonoquake_schemas.stations import Stations
from sonoquake_schemas.waveforms import Samples, Window

NOISE = "noise"
MINUTE_S, SLOT_S, PIECE_S = 60.0, 600.0, 10.0
BAND_EDGES_HZ = tuple(round(0.25 * 2 ** (k / 2), 3) for k in range(16))
"""Fifteen half octaves, from 0.25 to 45 Hz."""

_MEAN_OVER_RMS = math.sqrt(2 / math.pi)
_CLIPPED_SHARE = 0.005
_LEAST_COVER = 0.8
_CHATTER_PICKS = 4
_SICK_MINUTES, _OF_MINUTES = 4, 5


@dataclass
class _Record:
    """One sensor's ten minutes so far. `powers` has a row for each piece and a column for each band."""

    slot: float = -math.inf
    minutes: dict[str, list[Any]] = field(default_factory=dict)
    powers: list[NDArray[np.float64]] = field(default_factory=list)
    clipped: int = 0
    bad: deque[bool] = field(default_factory=lambda: deque(maxlen=_OF_MINUTES))
    sick: bool = False


class NoiseMeter:
    """A sensor is sick while four of its last five minutes were clipped, full of gaps, or chattering alone."""

    period_s = MINUTE_S

    def __init__(self, settings: Settings, stations: Stations, running: bool = True) -> None:
        """Unless `running`, a notice is given only when its ten minutes are over or its data has ended."""
        self._instance, self._stations, self._running = settings.instance, stations, running
        self._band_hz = settings.monitor.low_hz, settings.monitor.high_hz
        self._records: dict[str, _Record] = {}

    def step(self, now: float, waveforms: Waveforms, changes: Sequence[Change]) -> list[Change]:
        picks, explained = _activity(changes)
        slot, notices, sensors = (now - MINUTE_S) // SLOT_S * SLOT_S, [], waveforms.sensors()
        for seed_id in sensors:
            record = self._records.get(seed_id)
            window = waveforms.vertical(seed_id, now - MINUTE_S, now)
            if record is None and window is None:
                continue
            if record is None or record.slot != slot:
                record = self._begin(seed_id, slot, record)
            count = picks[sensor_key(seed_id)]
            bad = self._measure(record, round((now - slot) / MINUTE_S) - 1, window, count)
            if count >= _CHATTER_PICKS and sensor_key(seed_id) not in explained:
                bad = bad or _is_alone(count, picks, waveforms, now)
            record.bad.append(bad)
            if record.sick != (sum(record.bad) >= _SICK_MINUTES):
                record.sick = not record.sick
                waveforms.set_sick(seed_id, now, record.sick)
            if record.powers or window:
                if self._running or now >= slot + SLOT_S or record.minutes["cover"][-1] < 1:
                    notices.append(Change("revise", self._notice(seed_id, record, now), now))
            elif not any(record.bad):
                del self._records[seed_id]
        return notices

    def _begin(self, seed_id: str, slot: float, before: _Record | None) -> _Record:
        record = self._records[seed_id] = before or _Record()
        record.slot, record.powers, record.clipped = slot, [], 0
        record.minutes = {"rsam": [], "floor": [], "cover": [], "picks": []}
        return record

    def _measure(self, record: _Record, minute: int, window: Window | None, picks: int) -> bool:
        """Add one minute, and tell whether it was bad."""
        rsam = floor = None
        cover, clipped = 0.0, False
        if window:
            filled_s = sum(min(end, window.end) - max(start, window.start) for start, end in window.bridged)
            cover = round((window.end - window.start - filled_s) / MINUTE_S, 2)
            taper, edges = _recipe(window.rate_hz, *self._band_hz)
            if pieces := window.samples.shape[1] // len(taper):
                tapered, at_rail = _tapered(window.samples[0], taper, pieces)
                powers = _band_powers(np.fft.rfft(tapered).view(np.float32), edges)
                levels = [_MEAN_OVER_RMS * math.sqrt(power) for power in powers[:, -1].tolist()]
                rsam, floor = sum(levels) / pieces, statistics.median_low(levels)
                clipped = at_rail > _CLIPPED_SHARE * window.samples.shape[1]
                record.powers.append(powers[:, :-1])
        for name, value, absent in (
            ("rsam", rsam, None),
            ("floor", floor, None),
            ("cover", cover, 0.0),
            ("picks", picks, 0),
        ):
            column = record.minutes[name]
            column += [absent] * (minute - len(column)) + [value]
        record.clipped += clipped
        return clipped or 0 < cover < _LEAST_COVER

    def _notice(self, seed_id: str, record: _Record, now: float) -> Notice:
        epoch = self._stations.channel(seed_id, record.slot) or self._stations.channel(seed_id, now)
        scale, unit = (1 / abs(epoch.sensitivity), epoch.unit) if epoch and epoch.sensitivity else (1.0, "counts")
        data: dict[str, Any] = {"unit": unit, "clipped": record.clipped, "sick": record.sick}
        data |= {name: record.minutes[name][:] for name in ("cover", "picks")}
        data |= {name: _rounded(record.minutes[name], scale) for name in ("rsam", "floor")}
        if record.powers and (now >= record.slot + SLOT_S or not self._running or data["cover"][-1] < 1):
            powers = np.sort(np.concatenate(record.powers), axis=0)
            densities = (powers[(len(powers) - 1) // 2] * scale**2 / np.diff(BAND_EDGES_HZ)).tolist()
            data["psd_db"] = [round(10 * math.log10(density), 1) if density > 0 else None for density in densities]
            data["ssam"] = _rounded(np.sqrt(powers).mean(axis=0).tolist(), scale * _MEAN_OVER_RMS)
        return Notice(
            f"{self._instance}-noise-{record.slot:.0f}-{seed_id}", record.slot, NOISE, "", seed_id, "data", now, data
        )


def _rounded(values: list[Any], scale: float) -> list[float | None]:
    return [float(f"{value * scale:.3g}") if value else None for value in values]


def _activity(changes: Sequence[Change]) -> tuple[Counter[str], set[str]]:
    """The P picks of each sensor, and the sensors whose picks are in an event that several stations saw."""
    picks: Counter[str] = Counter()
    explained: set[str] = set()
    for change in changes:
        item = change.item
        if isinstance(item, Pick) and item.phase == "P" and change.action == "add":
            picks[sensor_key(item.seed_id)] += 1
        elif isinstance(item, Event) and item.scope != "station":
            explained.update(sensor_key(pick.seed_id) for pick in item.picks)
    return picks, explained


def _is_alone(count: int, picks: Counter[str], waveforms: Waveforms, now: float) -> bool:
    """No other sensor is half as busy, though at least three are listening."""
    busy = sum(2 * other >= count for other in picks.values())
    return busy == 1 and sum(waveforms.alive(seed_id, now - 1) for seed_id in waveforms.sensors()) >= 4


@lru_cache(maxsize=256)
def _recipe(rate_hz: float, low_hz: float, high_hz: float) -> tuple[Samples, NDArray[np.int64]]:
    """A taper scaled so that the spectrum's squares sum to the mean square; each band's bins, RSAM's last."""
    length = max(round(PIECE_S * rate_hz), 4)
    taper = np.hanning(length + 2)[1:-1]
    bands = np.array([*itertools.pairwise(BAND_EDGES_HZ), (low_hz, min(high_hz, 0.45 * rate_hz))])
    edges = np.ceil(bands * length / rate_hz).astype(np.int64)
    edges[bands[:, 1] > rate_hz / 2] = 0
    return (taper * math.sqrt(2 / length / np.sum(taper**2))).astype(np.float32), edges


@fast_kernel
def _tapered(x: Samples, taper: Samples, pieces: int) -> tuple[Samples, int]:
    """The pieces without their straight lines, tapered; and how many samples lie at a rail, if the signal is large."""
    length = len(taper)
    out = np.empty((pieces, length), np.float32)
    for piece in range(pieces):
        part = x[piece * length : (piece + 1) * length]
        start, slope = part[0], (part[-1] - part[0]) / np.float32(length - 1)
        for i in range(length):
            out[piece, i] = (part[i] - start - slope * np.float32(i)) * taper[i]
    low = high = x[0]
    for i in range(0, len(x), 4):
        low, high = min(low, x[i]), max(high, x[i])
    if high - low < 200 and low == np.floor(low):  # a few counts, of which the extremes are common
        return out, 0
    margin, at_rail = np.float32(1e-4) * (high - low), 0
    for i in range(len(x)):
        at_rail += (abs(x[i] - high) <= margin) | (abs(x[i] - low) <= margin)
    return out, at_rail


@fast_kernel
def _band_powers(spectra: Samples, edges: NDArray[np.int64]) -> NDArray[np.float64]:
    """`spectra` holds real and imaginary parts in turn."""
    powers = np.zeros((len(spectra), len(edges)))
    for piece in range(len(spectra)):
        for band in range(len(edges)):
            bins, total = spectra[piece, 2 * edges[band, 0] : 2 * edges[band, 1]], 0.0
            for i in range(len(bins)):
                total += np.float64(bins[i]) ** 2
            powers[piece, band] = total
    return powers
