"""The cross-validation of `picks-ncedc`: each station belongs to one fold, and has weights that never saw it."""

import zlib
from pathlib import Path

from sonoquake_schemas.ids import station_of

FOLDS = 3


def fold_of(seed_id: str) -> int:
    return zlib.crc32(station_of(seed_id).encode()) % FOLDS


def held_out_weights(fold: int) -> Path:
    return Path(__file__).with_name(f"without_fold_{fold}.npz")
