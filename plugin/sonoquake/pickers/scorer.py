"""The onset scorer: a small U-shaped convolutional network (Ronneberger, Fischer and Brox 2015) on the features.

It gives each frame a probability of P and of S, as PhaseNet does for each sample (Zhu and Beroza 2019).
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from sonoquake.pickers.features import FEATURES
from sonoquake.pickers.tile import TILE_FRAMES, TILE_OUTPUTS, tile
from sonoquake.signal.compiled import fast_kernel
from sonoquake_schemas.waveforms import Samples

T = TypeVar("T")

WEIGHTS = Path(__file__).with_name("scorer.npz")
STRIDE = 4
# name: (inputs, outputs, taps, stride). The number is the level: each has a quarter of the frames of the one before.
LAYERS = {
    "in0": (FEATURES, 24, 3, 1),
    "down1": (24, 32, 8, STRIDE),
    "mix1": (32, 32, 5, 1),
    "down2": (32, 32, 8, STRIDE),
    "mix2": (32, 32, 5, 1),
    "down3": (32, 32, 8, STRIDE),
    "mix3": (32, 32, 11, 1),
    "up2": (32, 32, 7, 1),
    "up1": (32, 32, 5, 1),
    "narrow1": (32, 24, 3, 1),
    "up0": (24, 16, 5, 1),
    "out0": (16, 4, 5, 1),
}


def forward(frames: T, layer: Callable[[str, T], T], join: Callable[[T, T], T]) -> T:
    """The wiring, which training shares. `join` adds a coarser level, or one as fine, to its first argument."""
    level0 = layer("in0", frames)
    level1 = layer("down1", level0)
    level1 = join(level1, layer("mix1", level1))
    level2 = layer("down2", level1)
    level2 = join(level2, layer("mix2", level2))
    level3 = layer("down3", level2)
    level3 = join(level3, layer("mix3", level3))
    level2 = layer("up2", join(level2, level3))
    level1 = layer("narrow1", layer("up1", join(level1, level2)))
    return layer("out0", layer("up0", join(level0, level1)))


class Scorer:
    def __init__(self, path: Path) -> None:
        with np.load(path) as arrays:
            self._layers = {name: _tiled(name, arrays[name], arrays[name + "_bias"]) for name in LAYERS}

    def logits(self, frames: Samples) -> Samples:
        """The log odds of P and of S in each frame, as the first two columns."""
        return forward(frames, self._layer, _join)

    def _layer(self, name: str, frames: Samples) -> Samples:
        return _convolve(frames, *self._layers[name])


load_scorer = lru_cache(maxsize=8)(Scorer)


def _tiled(name: str, weights: Samples, bias: Samples) -> tuple[Samples, int, int]:
    """A layer as `_convolve` takes it. The last group of outputs may overlap the one before."""
    floor = np.full(len(bias), -np.inf if name == "out0" else 0.0)
    rows = np.vstack([weights.T, bias, floor]).astype(np.float32)
    outputs = max(len(bias), TILE_OUTPUTS)
    rows = np.pad(rows, ((0, 0), (0, outputs - len(bias))))
    firsts = [min(first, outputs - TILE_OUTPUTS) for first in range(0, outputs, TILE_OUTPUTS)]
    return np.array([rows[:, first : first + TILE_OUTPUTS] for first in firsts]), outputs, LAYERS[name][3]


@fast_kernel
def _join(fine: Samples, coarse: Samples) -> Samples:
    repeat = 1 if len(coarse) == len(fine) else STRIDE
    for frame in range(len(fine)):
        into, row = fine[frame], coarse[frame // repeat]
        for k in range(len(into)):
            into[k] += row[k]
    return fine


@fast_kernel
def _convolve(frames: Samples, tiles: Samples, outputs: int, stride: int) -> Samples:
    count, width = frames.shape
    span, hop = tiles.shape[1] - 2, stride * width
    length = (count + stride - 1) // stride
    padded = np.zeros((length + TILE_FRAMES) * hop + span, np.float32)
    inner, flat = padded[(span - hop) // 2 :], frames.ravel()
    for i in range(count * width):
        inner[i] = flat[i]
    out = np.empty((length + TILE_FRAMES, outputs), np.float32)
    for group in range(len(tiles)):
        weights, first = tiles[group], min(group * TILE_OUTPUTS, outputs - TILE_OUTPUTS)
        for frame in range(0, length, TILE_FRAMES):
            tile(padded, frame * hop, hop, weights, out, frame * outputs + first, outputs)
    return out[:length]
