"""What the benchmarks share: the reference data, its scorer, paired timing and the table of figures."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("SONOQUAKE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
TOOLS = DATA.parent / "tools"


@dataclass(frozen=True)
class Figure:
    """One row of the table that `make bench` or `make quality` prints."""

    what: str
    measured: str
    aim: str = ""


def score(kind: str, reference: Path, result: Path) -> dict[str, float]:
    """The reference scorer's figures for `picks`, `events` or `classes`."""
    command = [sys.executable, str(TOOLS / "score.py"), kind, str(reference), str(result)]
    return json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def cpu_seconds(work: Callable[[], object]) -> float:
    before = time.process_time()
    work()
    return time.process_time() - before


def paired(ours: Callable[[], object], peer: Callable[[], object], runs: int = 5) -> tuple[list[float], list[float]]:
    """The CPU seconds of both, run in turn after one warm-up each."""
    ours(), peer()
    pairs = [(cpu_seconds(ours), cpu_seconds(peer)) for _ in range(runs)]
    return [a for a, _ in pairs], [b for _, b in pairs]


def spread(values: list[float], digits: int = 1) -> str:
    """The median, with the range in brackets."""
    return f"{statistics.median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"


def peak_megabytes() -> float:
    """Of this program alone. `getrusage` would start from the size of the process that launched it."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) / 1024
