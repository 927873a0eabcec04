"""What the Markov models observe: a choice of features (Beyreuther 2011, table 2.2), and the same of the noise."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sonoquake.classifiers.markov.parameters import MarkovParameters
from sonoquake.signal.features import FeatureParameters, Table, names, window_features
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.waveforms import Example, Window

log = logging.getLogger(__name__)

BEFORE_S = 15.0
LEAST_FRAMES = 3
"""A record needs this many frames from its onset on."""
LEAST_BANDS = 2
_DEAD = -130.0  # the log power of a frame of constant samples is below this

_TRACE = ("envelope", "bandwidth", "frequency", "centroid")
_HORIZONTAL = tuple(f"{name}_{component}" for component in "ne" for name in _TRACE)
_PHASES = ("phase_nz", "phase_ne", "phase_ze")
# name: (the first band, the vertical's other columns, the columns that need three components)
_SETS = {
    "default": (0, _TRACE, ("rectilinearity", "planarity", "incidence")),
    "fv11": (2, ("envelope", "bandwidth", "centroid"), ()),
    "fv14": (0, _TRACE, ()),
    "fv16": (0, _TRACE, ("azimuth", "incidence")),
    "fv25": (0, _TRACE, (*_HORIZONTAL, *_PHASES)),
    "fv29": (0, _TRACE, (*_HORIZONTAL, *_PHASES, "azimuth", "incidence", "rectilinearity", "planarity")),
}


@dataclass(frozen=True)
class Record:
    """One window as the models see it. `frames` and `quiet` are observations, of each frame and of the noise alone."""

    seed_id: str
    times: Table
    frames: Table
    quiet: Table
    level: Table
    """The log of each frame's power over the noise."""
    onset: int
    """The frame whose centre is the onset."""
    label: str = ""
    event_id: str = ""

    @property
    def outline(self) -> Table:
        """Each frame's level as a share of the event's peak, which is much the same for weak and strong events."""
        level = self.level[self.onset :]
        return np.maximum(self.level, 0) / max(float((level[:-2] + level[1:-1] + level[2:]).max()) / 3, 1.0)

    @property
    def weight(self) -> float:
        """The quality of the signal, from 0 to 1."""
        return float(np.clip(np.tanh(self.level[self.onset :].max() / 4), 0.05, 1.0))


@dataclass(frozen=True)
class Recipe:
    """`typical` holds the values that stand in for the three-component columns of a sensor that has none."""

    features: FeatureParameters
    chosen: str
    after_s: float
    typical: tuple[float, ...] = ()

    @classmethod
    def suited_to(cls, examples: Sequence[Example], parameters: MarkovParameters) -> Recipe:
        """Only bands and components that nearly all examples have, so that their lack cannot tell the class."""
        features = FeatureParameters(parameters.window_s, parameters.hop_s, parameters.low_hz, parameters.bands)
        rate_hz = float(np.quantile([example.window.rate_hz for example in examples], 0.05, method="lower"))
        bands = features.usable_bands(rate_hz)
        if bands < LEAST_BANDS + _SETS[parameters.features][0]:
            raise InputError(f"Examples at {rate_hz:g} Hz are too slow for these bands; lower the parameter low_hz.")
        recipe = cls(replace(features, bands=bands), parameters.features, parameters.after_s)
        whole = [example.window for example in examples if _has_horizontals(example.window)]
        if not _SETS[recipe.chosen][2] or len(whole) < 0.95 * len(examples):
            return recipe
        some = [replace(w, samples=np.nan_to_num(w.samples)) for w in whole[:: len(whole) // 20 + 1]]
        table = np.vstack([window_features(window, recipe.features, components=3)[1] for window in some])
        return replace(recipe, typical=tuple(recipe._joint(table).mean(axis=0).tolist())) if len(table) else recipe

    @property
    def components(self) -> int:
        return 3 if self.typical else 1

    @property
    def level_column(self) -> int | None:
        """Where the observations hold the level; the thesis's sets do not."""
        return self.features.bands + len(_TRACE) if self.chosen == "default" else None

    def unseen(self, rate_hz: float) -> list[int]:
        """The observations of the bands that this rate cannot show."""
        first = _SETS[self.chosen][0]
        return list(range(max(self.features.usable_bands(rate_hz) - first, 0), self.features.bands - first))

    def width(self) -> int:
        """The number of observed features."""
        blank = np.zeros((1, len(names(self.features, self.components))))
        return self.observe(blank, blank)[0].shape[1]

    def record(self, window: Window, onset: float) -> Record:
        """Raises InputError for a window that is constant, too short or too slow."""
        window = window.cut(onset - BEFORE_S, onset + self.after_s)
        if self.features.usable_bands(window.rate_hz) < LEAST_BANDS:
            raise InputError(f"The record of {window.seed_id} is too slow for this model, at {window.rate_hz:g} Hz.")
        window = _mended(window)
        times, table = window_features(window, self.features, onset, self.components)
        first = int(np.searchsorted(times, onset - self.features.hop_s / 2))
        if len(times) - first < LEAST_FRAMES:
            need_s = self.features.window_s + LEAST_FRAMES * self.features.hop_s
            raise InputError(
                f"The record of {window.seed_id} is too short for this model, which needs {need_s:g} s after the onset."
            )
        live = self.is_live(table)
        if not live[first:].any():
            raise InputError(f"The record of {window.seed_id} is constant.")
        before = table[live & (times + self.features.window_s / 2 <= onset)]
        noise = self.noise(before, 1.0) if len(before) >= 2 else self.noise(table[live], 0.15)
        table[~live] = noise
        frames, level = self.observe(np.vstack([noise, table]), noise[None])
        return Record(window.seed_id, times, frames[1:], frames[:1], level[1:], first)

    def is_live(self, table: Table) -> NDArray[np.bool_]:
        return table[:, self.features.bands] > _DEAD

    def noise(self, table: Table, share: float) -> Table:
        """The typical features of the quietest `share` of these frames."""
        if share < 1:
            loudness = table[:, : self.features.bands].sum(axis=1)
            table = table[np.argsort(loudness, kind="stable")[: max(round(share * len(table)), 1)]]
        ordered = np.sort(table, axis=0)
        return (ordered[len(table) // 2] + ordered[(len(table) - 1) // 2]) / 2

    def observe(self, table: Table, noise: Table) -> tuple[Table, Table]:
        """The observations and the level of each frame. `noise` has one row, or one for each frame."""
        bands = self.features.bands
        power = table[:, :bands]
        excess = power - noise[:, :bands]
        level = np.log(np.exp(excess).mean(axis=1))
        columns = [power[:, _SETS[self.chosen][0] :] - table[:, bands, None], table[:, self._columns[0]]]
        if self.chosen == "default":
            columns.append(level[:, None])
        if self.typical:
            joint = np.tile(self.typical, (len(table), 1))
            if table.shape[1] > len(names(self.features)):
                whole = table[:, self._columns[2]].min(axis=1) > _DEAD
                joint[whole] = self._joint(table[whole])
            columns.append(joint)
        return np.hstack(columns), level

    def _joint(self, table: Table) -> Table:
        joint = table[:, self._columns[1]]
        if self.chosen != "default":
            return joint
        vertical, north, east = table[:, self._columns[2]].T
        return np.column_stack([joint, np.clip(np.logaddexp(north, east) - vertical, -5, 5)])

    @cached_property
    def _columns(self) -> list[list[int]]:
        known = names(self.features, 3)
        groups = (*_SETS[self.chosen][1:], ("power", "power_n", "power_e"))
        return [[known.index(name) for name in group] for group in groups]


def training_records(recipe: Recipe, examples: Sequence[Example]) -> list[Record | None]:
    """A record for each example, or None where it is unusable. Raises InputError if that empties a class."""
    records: list[Record | None] = []
    faults: dict[str, str] = {}
    for example in examples:
        if not example.label or example.onset is None:
            raise InputError(f"The example {example.event_id} has no {'onset' if example.label else 'class'}.")
        try:
            record = recipe.record(example.window, example.onset)
            records.append(replace(record, label=example.label, event_id=example.event_id))
        except InputError as error:
            log.info("Left out of event %s: %s", example.event_id, error)
            faults.setdefault(example.label, str(error))
            records.append(None)
    for label in sorted(set(faults) - {record.label for record in records if record}):
        raise InputError(f"The class {label!r} has no usable example: t{faults[label][1:]}")
    return records


def _has_horizontals(window: Window) -> bool:
    return len(window.samples) == 3 and window.samples.size > 0 and bool(np.all(np.ptp(window.samples[1:], axis=1) > 0))


def _mended(window: Window) -> Window:
    """Without dead horizontals, and with samples that are not numbers bridged."""
    samples = window.samples if _has_horizontals(window) else window.samples[:1]
    finite = np.isfinite(samples)
    if not finite.all():
        counts = np.arange(samples.shape[1])
        rows = [
            np.interp(counts, counts[ok], row[ok]) if ok.any() else 0 * counts
            for row, ok in zip(samples, finite, strict=True)
        ]
        samples = np.array(rows, dtype=np.float32)
    return replace(window, samples=samples)
