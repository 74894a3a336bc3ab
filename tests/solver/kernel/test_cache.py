import json
import os
import subprocess
import sys

import pytest
from filelock import FileLock

import mbotune
from mbotune.solver.kernel.primitives.compiling import kernel_cache
from mbotune.tuning.workers.archive import copy_package
from support.processes import background, cli

SOLVE = ("solve", "SDST50_ta001", "--runs", 3, "--json")


def expected():
    return mbotune.solve("SDST50_ta001", runs=3).makespans


@pytest.mark.slow
def test_an_empty_cache_is_filled_by_two_at_once_and_then_read(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    with background(*SOLVE, env=env) as one, background(*SOLVE, env=env) as two:
        outputs = [process.communicate()[0] for process in (one, two)]
    assert [json.loads(output.splitlines()[-1])["makespans"] for output in outputs] == [expected()] * 2
    assert sorted("data loaded" in output for output in outputs) == [False, True]


@pytest.mark.slow
def test_results_are_the_same_without_avx_and_with_a_cache_that_cannot_be_written():
    """Each of the two makes the kernel compile anew, so they share one process."""
    script = "import mbotune; print([mbotune.solve(f'SDST125_ta0{i}1', runs=2).makespans for i in '0123'])"
    plain_cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    no_cache = {"NUMBA_CACHE_DIR": "/proc/self/none"}  # unlike a mode bit, this refuses root too
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | plain_cpu | no_cache)
    assert json.loads(printed) == [mbotune.solve(f"SDST125_ta0{i}1", runs=2).makespans for i in "0123"]


def test_a_copy_of_the_package_reads_the_same_cache_even_while_another_process_compiles(tmp_path):
    makespans = expected()
    copy_package(tmp_path)
    with FileLock(kernel_cache() / "lock"):
        printed = cli(*SOLVE, env={"PYTHONPATH": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}).stdout
    assert "data loaded" in printed and json.loads(printed.splitlines()[-1])["makespans"] == makespans


def test_an_edit_to_any_kernel_file_leaves_the_old_code_behind(tmp_path):
    package = copy_package(tmp_path)
    script = "from mbotune.solver.kernel.primitives.compiling import kernel_cache; print(kernel_cache())"

    def folder():
        return subprocess.check_output(
            [sys.executable, "-P", "-c", script], env=os.environ | {"PYTHONPATH": str(tmp_path)}
        )

    before = folder()
    with (package / "solver/kernel/moves.py").open("a") as file:
        file.write("# edited\n")
    assert folder() != before
