import subprocess
import sys

import pytest

from sonoquake.cli import COMMANDS


def imported_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    )


def test_help_imports_nothing_heavy():
    heavy = {"numpy", "numba", "obspy", "pydantic", "matplotlib", "lxml", "flask"}
    assert not heavy & imported_by("from sonoquake.cli import build_app; build_app()")


def test_the_live_path_imports_no_slow_library():
    code = "from sonoquake.service import live, setup; setup.build_engine(setup.read_setup(), None)"
    assert not {"obspy", "scipy.signal", "sklearn", "matplotlib", "torch"} & imported_by(code)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_explains_itself(cli, command):
    done = cli(command, "--help")
    assert done.status == 0
    assert f"sonoquake {command}" in done.out
