"""`python -m benchmarks speed|quality [NAME...]` prints the figures of every module in that folder, or of some."""

import os
import pkgutil
import platform
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.common import DATA


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main(kind: str, *names: str) -> None:
    if not DATA.is_dir():
        sys.exit(f"The reference recordings are not in {DATA}; set SONOQUAKE_DATA.")
    print(machine())
    for name in names or [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / kind)])]:
        module = import_module(f"benchmarks.{kind}.{name}")
        if hasattr(module, "measure"):
            print(f"\n## {name}\n\n| Figure | Measured | Aim |\n|---|---|---|")
            for figure in module.measure():
                print(f"| {figure.what} | {figure.measured} | {figure.aim} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] not in (["speed"], ["quality"]):
        sys.exit(__doc__)
    main(*sys.argv[1:])
