"""The onset scorer: a small U-shaped convolutional network (Ronneberger, Fischer and Brox 2015) on the features.

It gives each frame a probability of P and of S, as PhaseNet does for each sample (Zhu and Beroza 2019).
"""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from sonoquake.pickers.features import FEATURES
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
            self._arrays = {name: array.astype(np.float32) for name, array in arrays.items()}

    def logits(self, frames: Samples) -> Samples:
        """[frame, 4]: the log odds of P and of S. The other two columns only fill a vector."""
        return forward(frames, self._layer, _join)

    def _layer(self, name: str, frames: Samples) -> Samples:
        floor = -np.inf if name == "out0" else 0.0
        return _convolve(frames, self._arrays[name], self._arrays[name + "_bias"], LAYERS[name][3], floor)


load_scorer = lru_cache(maxsize=8)(Scorer)


@fast_kernel
def _join(fine: Samples, coarse: Samples) -> Samples:
    repeat = 1 if len(coarse) == len(fine) else STRIDE
    for frame in range(len(fine)):
        for k in range(fine.shape[1]):
            fine[frame, k] += coarse[frame // repeat, k]
    return fine


@fast_kernel
def _convolve(frames: Samples, weights: Samples, bias: Samples, stride: int, floor: float) -> Samples:
    """`weights` is [output, tap and input]. Two frames and four outputs are summed at once, in registers."""
    count, width = frames.shape
    span = weights.shape[1]
    length = (count + stride - 1) // stride
    padded = np.zeros((length + 1) * stride * width + span, np.float32)
    lead, flat = (span // width - stride) // 2 * width, frames.ravel()
    inner = padded[lead:]
    for i in range(count * width):
        inner[i] = flat[i]
    out = np.empty((length + 1, len(bias)), np.float32)
    for frame in range(0, length, 2):
        x, y = padded[frame * stride * width :], padded[(frame + 1) * stride * width :]
        for k in range(0, len(bias), 4):
            x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = np.float32(0)
            for i in range(span):
                w0, w1, w2, w3 = weights[k, i], weights[k + 1, i], weights[k + 2, i], weights[k + 3, i]
                x0, x1, x2, x3 = x0 + w0 * x[i], x1 + w1 * x[i], x2 + w2 * x[i], x3 + w3 * x[i]
                y0, y1, y2, y3 = y0 + w0 * y[i], y1 + w1 * y[i], y2 + w2 * y[i], y3 + w3 * y[i]
            out[frame, k], out[frame, k + 1], out[frame, k + 2], out[frame, k + 3] = x0, x1, x2, x3
            out[frame + 1, k], out[frame + 1, k + 1], out[frame + 1, k + 2], out[frame + 1, k + 3] = y0, y1, y2, y3
    for frame in range(length):
        for k in range(len(bias)):
            out[frame, k] = max(out[frame, k] + bias[k], np.float32(floor))
    return out[:length]
