"""Functions from scripts with their helpers, modules that start threads, and folders that move."""

import ast
import contextlib
import os
import shutil
import subprocess
import sys

import pytest

from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import SupervisorPool
from support.command_line import cli
from support.programs import bare_study, copy_case, one_run, replace, tune

# Loads a script's function in a supervisor, as a study does, and prints its version and one result.
CALLING = """
import contextlib, os, sys
from mbotune.tuning.programs.function_copy import FunctionCopy
from mbotune.tuning.programs.supervisor.request import Request
from mbotune.tuning.programs.supervisor_pool import SupervisorPool
copy = FunctionCopy(solve)
with contextlib.closing(SupervisorPool(".", os.environ, "__main__:solve", sys.path, copy.pickled)) as pool:
    ended = pool.run(Request(arguments=[1], timeout=100))
print((copy.digest, ended.result or ended.errors))
"""
HELPERS = """
import dataclasses, functools, multiprocessing, pathlib
DATA, TEXT = pathlib.Path(__file__).resolve().parent / "data", __file__

@functools.lru_cache(maxsize=None)
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

@dataclasses.dataclass
class Job:
    size: int
    @functools.cached_property
    def cost(self):
        return fibonacci(self.size)

def begin(offset):
    global OFFSET
    OFFSET = offset

def grown(job):
    return Job(job.size + OFFSET)

def solve(seed):
    with multiprocessing.Pool(1, begin, [int(DATA.read_text())]) as pool:
        return pool.map(grown, [Job(40)])[0].cost + pool.apply(fibonacci, [3]) + 0 * len(TEXT)
"""


def python(script):
    return subprocess.run([sys.executable, script], cwd=script.parent, capture_output=True, text=True)


def called(script):
    done = python(script)
    assert done.returncode == 0, done.stderr
    return ast.literal_eval(done.stdout)


@pytest.mark.slow
def test_the_samples_helpers_work(tmp_path):
    script = copy_case("inputs/cell-helpers", tmp_path).with_name("run.py")
    assert python(script).stdout.splitlines() == ["direct call: 1", "{'x': 4}", "direct call: 2", "{'x': 4}"]


def test_helpers_work_as_in_their_script_whose_version_follows_its_code_and_not_its_folder(tmp_path):
    (tmp_path / "old").mkdir()
    (tmp_path / "old/data").write_text("10")
    (tmp_path / "old/run.py").write_text(HELPERS + CALLING)
    version, result = called(tmp_path / "old/run.py")
    assert float(result) == 12586269025 + 2
    script = (tmp_path / "old").rename(tmp_path / "new") / "run.py"
    assert called(script) == (version, result)
    replace(script, "n < 2", "n < 3")
    assert called(script)[0] != version


def test_a_refusal_names_the_variable_that_cannot_be_sent(tmp_path):
    code = "import threading\nLOCK = threading.Lock()\ndef helper(): return LOCK\ndef solve(seed): return helper()"
    (tmp_path / "run.py").write_text(code + CALLING)
    assert "in LOCK. Make such an object inside the function" in python(tmp_path / "run.py").stderr


@pytest.mark.skipif(not shutil.which("gcc") and not os.environ.get("CI"), reason="needs gcc")
def test_a_module_that_has_used_openmp_runs(tmp_path):
    file = copy_case("inputs/openmp", tmp_path)
    subprocess.run(["gcc", "-fopenmp", "-shared", "-fPIC", "omp.c", "-o", "libw.so"], cwd=file.parent, check=True)
    replace(file, "timeout = 1", "timeout = 60")
    result = one_run(file, {"x": 3})
    assert result.status == "ok" and result.cost == 13 + result.seed % 3


def test_a_pool_of_threads_at_the_top_works_and_its_import_is_not_timed(tmp_path):
    (tmp_path / "pooled.py").write_text(
        "import concurrent.futures, time\n"
        "POOL = concurrent.futures.ThreadPoolExecutor(1)\n"
        "POOL.submit(print, 'warm').result()\n"
        "while time.process_time() < 0.6: pass\n"
        "def solve(seed): return POOL.submit(abs, -seed).result()\n"
    )
    with contextlib.closing(
        SupervisorPool(tmp_path, os.environ, "pooled:solve", [str(tmp_path), *sys.path], None)
    ) as pool:
        ended = pool.run(Request(arguments=[7], timeout=60, cpu_limit=0.5))
    assert (ended.result, ended.output) == ("7.0", "") and ended.cpu_seconds < 0.5


def test_a_module_whose_threads_are_ready_for_forks_is_imported_once(tmp_path):
    (tmp_path / "algebra.py").write_text(
        "import numpy\n"
        "A = numpy.ones((300, 300)) @ numpy.ones((300, 300))\n"
        "with open('imports', 'a') as file: file.write('+')\n"
        "def solve(*_): return (A @ A)[0, 0]\n"
    )
    assert one_run(bare_study(tmp_path, {"function": "algebra:solve", "cpus": 2}), {"x": 1}).cost == 300**3
    assert (tmp_path / "imports").read_text() == "+"


@pytest.mark.parametrize("is_run_again", [False, True])
def test_a_run_is_shown_with_the_paths_of_a_moved_folder(tmp_path, is_run_again):
    (old := tmp_path / "before").mkdir()
    (old / "a.txt").write_text("1")
    (old / "study.toml").write_text(
        'instances = ["a.txt"]\nruns = 24\nspace.x = [1, 2]\n'
        'solver = { command = ["sh", "-c", "echo $0", "{x}", "{instance}"], deterministic = true }'
    )
    tune(old / "study.toml")
    new = old.rename(tmp_path / "after")
    if is_run_again:
        tune(new / "study.toml")
    shown = cli("runs", "study", "--show", 1, "--dir", new / "results", cwd=tmp_path if is_run_again else new).stdout
    assert f"cd {new} && " in shown and str(new / "a.txt") in shown and str(old) not in shown
