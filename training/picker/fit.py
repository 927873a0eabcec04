"""Fits the scorer's weights with torch."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional

from sonoquake.pickers.scorer import LAYERS, STRIDE, forward

Arrays = dict[str, NDArray[np.float32]]
Batch = tuple[NDArray[np.float16], NDArray[np.float16]]


def initial(rng: np.random.Generator) -> Arrays:
    arrays = {}
    for name, (inputs, outputs, taps, _) in LAYERS.items():
        arrays[name] = (rng.standard_normal((outputs, taps * inputs)) / (taps * inputs) ** 0.5).astype(np.float32)
        arrays[name + "_bias"] = np.full(outputs, -5 if name == "out0" else 0, np.float32)
    return arrays


def _layer(weights: dict[str, torch.Tensor], name: str, frames: torch.Tensor) -> torch.Tensor:
    """`frames` is [window, feature, 1, frame], with the features last in memory."""
    inputs, outputs, taps, stride = LAYERS[name]
    if extra := -frames.shape[3] % stride:
        frames = functional.pad(frames, (0, extra))
    kernel = weights[name].view(outputs, 1, taps, inputs).permute(0, 3, 1, 2)
    out = functional.conv2d(frames, kernel, weights[name + "_bias"], (1, stride), (0, (taps - stride) // 2))
    return out if name == "out0" else functional.relu(out)


def _join(fine: torch.Tensor, coarse: torch.Tensor) -> torch.Tensor:
    if coarse.shape != fine.shape:
        coarse = functional.interpolate(coarse, scale_factor=(1, STRIDE))[..., : fine.shape[3]]
    return fine + coarse


def fit(start: Arrays, draw: Callable[[], Batch], steps: int, rate: float) -> Arrays:
    """Descends the cross-entropy from `start`. The learning rate falls to zero."""
    weights = {name: torch.tensor(array, dtype=torch.float32, requires_grad=True) for name, array in start.items()}
    hidden = [name for name in LAYERS if name != "out0"]
    optimisers = [
        torch.optim.Muon([weights[name] for name in hidden], rate, weight_decay=0.03, momentum=0.9),
        torch.optim.Adam([tensor for name, tensor in weights.items() if name not in hidden], rate / 4),
    ]
    schedules = [
        torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: min((step + 1) / 30, 1 - step / steps))
        for optimiser in optimisers
    ]
    losses = []
    for step in range(1, steps + 1):
        frames, targets = (torch.from_numpy(array).float()[:, None].permute(0, 3, 1, 2) for array in draw())
        logits = forward(frames, partial(_layer, weights), _join)[:, :2]
        loss = 100 * functional.binary_cross_entropy_with_logits(logits, targets, weight=frames[:, -1:])
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 2.0)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        losses.append(loss.item())
        if step % 250 == 0:
            print(f"step {step} of {steps}: loss {np.mean(losses[-250:]):.3f}", flush=True)
    return {name: tensor.detach().numpy() for name, tensor in weights.items()}
