"""Trains on synthetic windows, then on `picks-ncedc` as well: once without each fold, and once on all of it.

    python -m training.picker CACHE_FOLDER

Each stage is kept in the folder, so that a second run goes on where the first ended.
"""

import csv
import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import obspy

from benchmarks.common import DATA
from sonoquake.pickers.features import FEATURES
from sonoquake.pickers.scorer import WEIGHTS
from sonoquake_schemas.sensors import order_components
from training.picker import examples, fit
from training.picker.folds import FOLDS, fold_of, held_out_weights
from training.picker.synthetic import Onset, Record

SYNTHETIC_WINDOWS, REAL_WINDOWS_PER_FOLD = 30000, 2500
FIRST_STEPS, LATER_STEPS = 7000, 800
BATCH = 32
REAL_SHARE = 0.35


def real_records(fold: int) -> list[Record]:
    folder = DATA / "picks-ncedc"
    readings = defaultdict(list)
    with open(folder / "picks.csv", newline="") as table:
        for row in csv.DictReader(table):
            if fold_of(row["seed_id"]) == fold:
                readings[row["file"]].append((row["phase"], obspy.UTCDateTime(row["time"])))
    records = []
    for file, picks in readings.items():
        traces = {trace.id: trace for trace in obspy.read(folder / file)}
        ordered = [traces[seed_id] for seed_id in order_components(traces)]
        rows = np.array([trace.data[: min(map(len, ordered))] for trace in ordered], float)
        start = ordered[0].stats.starttime
        onsets = tuple(Onset(phase, time - start, 0.06 if phase == "P" else 0.09) for phase, time in sorted(picks))
        records.append(Record(rows - rows.mean(axis=1, keepdims=True), onsets))
    return records


def cached_windows(path: Path, count: int, make: Callable[[], Iterator[examples.Example]]) -> np.ndarray:
    """[window, frame, features and then targets]."""
    if not path.exists():
        draft = path.with_suffix(".part")
        windows = np.lib.format.open_memmap(draft, "w+", np.float16, (count, examples.FRAMES, FEATURES + 2))
        for index, example in enumerate(itertools.islice(make(), count)):
            windows[index] = np.hstack(example)
        draft.rename(path)
    return np.load(path, mmap_mode="r")


def draw(rng: np.random.Generator, synthetic: np.ndarray, real: Sequence[np.ndarray]) -> fit.Batch:
    """The features are causal, so a window cut short is what an earlier look would have seen."""
    frames = rng.choice([130, 200, 240, 250, 300, 340, 420, 500, 768])
    each = round(BATCH * REAL_SHARE / len(real)) if real else 0
    shares = [(synthetic, BATCH - each * len(real)), *((fold, each) for fold in real)]
    batch = np.concatenate([windows[rng.integers(len(windows), size=size), :frames] for windows, size in shares])
    return batch[..., :FEATURES], batch[..., FEATURES:]


def main(cache: Path) -> None:
    cache.mkdir(parents=True, exist_ok=True)
    seeded = np.random.default_rng
    synthetic = cached_windows(
        cache / "synthetic.npy", SYNTHETIC_WINDOWS, lambda: examples.synthetic_examples(seeded(0))
    )
    if not (cache / "first.npz").exists():
        np.savez(
            cache / "first.npz",
            **fit.fit(fit.initial(seeded(1)), partial(draw, seeded(2), synthetic, []), FIRST_STEPS, 0.02),
        )
    first = dict(np.load(cache / "first.npz"))
    real = [
        cached_windows(
            cache / f"real_{fold}.npy",
            REAL_WINDOWS_PER_FOLD,
            partial(examples.real_examples, seeded(10 + fold), real_records(fold)),
        )
        for fold in range(FOLDS)
    ]
    for left_out, path in [(None, WEIGHTS), *((fold, held_out_weights(fold)) for fold in range(FOLDS))]:
        kept = [windows for fold, windows in enumerate(real) if fold != left_out]
        arrays = fit.fit(first, partial(draw, seeded(3), synthetic, kept), LATER_STEPS, 0.006)
        np.savez(cache / path.name, **{name: array.astype(np.float16) for name, array in arrays.items()})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
