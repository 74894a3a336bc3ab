import json
import os
import subprocess
import sys

import pytest

import mbotune
from mbotune.tuning.workers.archive import copy_package
from support.processes import background, cli

SOLVE = ("solve", "SDST50_ta001", "--runs", 3, "--json")


def expected():
    return mbotune.solve("SDST50_ta001", runs=3).makespans


@pytest.mark.slow
def test_an_empty_cache_is_filled_by_several_at_once_and_then_read(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    with (
        background(*SOLVE, env=env) as one,
        background(*SOLVE, env=env) as two,
        background(*SOLVE, env=env) as three,
    ):
        outputs = [process.communicate()[0] for process in (one, two, three)]
    assert [json.loads(output.splitlines()[-1])["makespans"] for output in outputs] == [expected()] * 3
    assert sorted("data loaded" in output for output in outputs) == [False, True, True]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_done_without():
    # Unlike a mode bit, this refuses root too.
    assert json.loads(cli(*SOLVE, env={"NUMBA_CACHE_DIR": "/proc/self/none"}).stdout)["makespans"] == expected()


def test_an_edit_to_any_kernel_file_leaves_the_old_code_behind(tmp_path):
    package = copy_package(tmp_path)
    script = "from mbotune.solver.kernel.primitives.compiling import _cache_folder; print(_cache_folder())"

    def folder():
        return subprocess.check_output(
            [sys.executable, "-P", "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path)}
        )

    before = folder()
    with (package / "solver/kernel/moves.py").open("a") as file:
        file.write("# edited\n")
    assert folder() != before
