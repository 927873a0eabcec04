import os
import subprocess
import sys

SOURCE = "from sonoquake.signal.compiled import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"


def test_kernels_are_cached_where_neither_the_install_nor_the_home_can_be_written(tmp_path):
    (tmp_path / "own.py").write_text(SOURCE)
    (tmp_path / "__pycache__").write_text("a file in the way, which stops root too")
    (tmp_path / "temp").mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "__pycache__"), "TMPDIR": str(tmp_path / "temp")}
    command = [sys.executable, "-c", "from own import twice; print(twice(2), len(twice.stats.cache_hits))"]
    runs = [subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True) for _ in range(2)]
    assert [run.stdout for run in runs] == ["4 0\n", "4 1\n"]
