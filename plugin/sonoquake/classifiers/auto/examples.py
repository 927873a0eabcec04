"""Measures the training examples, and copies of them as another site or another picker might have given them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sonoquake.classifiers.auto import gate
from sonoquake.classifiers.auto.bands import AFTER, BANDS, Bands, Energies, Table
from sonoquake.classifiers.auto.ending import choose_fall, first_event
from sonoquake.classifiers.auto.features import measure
from sonoquake.classifiers.auto.kernels import Rows
from sonoquake_schemas.errors import InputError
from sonoquake_schemas.ids import station_of
from sonoquake_schemas.records import NOISE
from sonoquake_schemas.waveforms import Example

_COPIES = 2
_MOST_COPIED = 3000  # a larger set has enough variety of its own
_TILT, _RIPPLE = 0.7, 0.3  # of the log energy, across the bands and from band to band
_SHIFT_STEPS = 3.0


@dataclass(frozen=True)
class Measured:
    """`kept` numbers the usable examples; `examples` are those, each cut to its own event."""

    kept: list[int]
    examples: list[Example]
    rows: Rows
    strengths: Table
    noise_level: float
    fall: float


def measure_examples(examples: Sequence[Example], classes: Sequence[str], bands: Bands, seed: int) -> Measured:
    random, fall = np.random.default_rng(seed), choose_fall(_energies(examples, bands))
    kept, usable, features, measures, fault = [], [], [], [], ""
    for index, example in enumerate(examples):
        try:
            window, vertical = first_event(bands, example.window, _onset(example), fall)
        except InputError as error:
            fault = str(error)
            continue
        kept.append(index)
        usable.append(replace(example, window=window))
        versions = [(vertical, bands.horizontal(window, _onset(example)))]
        versions += [_varied(*versions[0], random) for _ in range(_COPIES * (len(examples) <= _MOST_COPIED))]
        features.append([measure(bands, *version, example.place) for version in versions])
        strength = gate.strength(vertical.signal, vertical.noise)
        if example.label == NOISE:
            measures.append((1.0, strength, strength))
        else:
            measures.append((gate.quality(vertical), strength, gate.noise_strength(vertical, random)))
    if lost := sorted(set(classes) - {example.label for example in usable}):
        raise InputError(f"No example of the class {lost[0]!r} can be used: {fault}")
    quality, strengths, noises = np.array(measures).T
    clearest: dict[str, float] = {}
    for example, strength in zip(usable, strengths, strict=True):
        if example.label != NOISE:
            clearest[example.event_id] = max(clearest.get(example.event_id, 0.0), strength)
    table = np.array(features)
    rows = Rows(
        table[:, 0],
        table[:, 1:],
        np.array([classes.index(example.label) for example in usable]),
        np.unique([example.event_id for example in usable], return_inverse=True)[1],
        np.array([station_of(example.window.seed_id) for example in usable]),
        quality,
    )
    return Measured(kept, usable, rows, strengths, gate.choose_level(noises.tolist(), list(clearest.values())), fall)


def _onset(example: Example) -> float:
    return example.window.start if example.onset is None else example.onset


def _energies(examples: Sequence[Example], bands: Bands) -> Iterator[tuple[str, Energies]]:
    for example in examples[:: len(examples) // _MOST_COPIED + 1]:
        if example.label != NOISE:
            with suppress(InputError):
                yield example.label, bands.vertical(example.window, _onset(example))


def _varied(
    vertical: Energies, horizontal: Energies | None, random: np.random.Generator
) -> tuple[Energies, Energies | None]:
    """With another gain in each band, and the onset a little earlier or later."""
    gains = np.exp(_TILT * random.normal() * np.linspace(-1, 1, BANDS) + _RIPPLE * random.normal(size=BANDS))[:, None]
    steps = np.minimum(np.arange(AFTER) + round(_SHIFT_STEPS * random.normal()), AFTER - 1)

    def vary(energies: Energies) -> Energies:
        signal = np.where(steps < 0, energies.noise, energies.signal[:, np.maximum(steps, 0)])
        return replace(energies, signal=signal * gains, noise=energies.noise * gains)

    return vary(vertical), horizontal and vary(horizontal)
