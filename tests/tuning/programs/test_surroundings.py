"""What a run finds around it: its folder, variables, signals, cores, GPUs and memory."""

import importlib
import itertools
import json
import os
import shlex
import signal
import sys

import pytest

from mbotune import InputError
from mbotune.base.cores import local_cores
from support.programs import FIXTURES, bare_study, one_run, shell, tune, tune_in_memory
from support.solvers import PYTHON, solver_study

TWO = {"space": {"x": {"values": [1, 2], "default": 2}}, "runs": 24}
LOOKING = """
import json, os, random, signal, time
CENTRE, GENERATOR = 2, random.Random()

def solve(parameters, instance, seed):
    started = time.time()
    time.sleep(0.03)
    seen = [os.nice(0), list(signal.pthread_sigmask(signal.SIG_BLOCK, ())), str(signal.getsignal(signal.SIGINT))]
    seen += [os.getcwd(), os.environ["OMP_NUM_THREADS"], os.environ["MINE"]]
    look = {"seen": seen, "gpus": os.environ["CUDA_VISIBLE_DEVICES"].split(","), "from": started, "to": time.time()}
    with open("looks", "a") as file:
        print(json.dumps(look), file=file)
    hoard = bytearray(b"x") * (120 * 10**6 if parameters["x"] == 1 else 1)
    return abs(parameters["x"] - CENTRE) + GENERATOR.random()
"""


@pytest.fixture
def looking(tmp_path, monkeypatch):
    """A study of a function that notes its surroundings, and whose module this program has changed.

    The GPUs are only declared; none is used.
    """
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
    (tmp_path / "looking.py").write_text(LOOKING)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("looking").CENTRE = 8
    solver = {"function": "looking:solve", "gpus": 2, "memory": "100MB", "env": {"MINE": "a b"}}
    yield bare_study(tmp_path, solver, space={"x": {"values": [1, 2, 8], "default": 2}}, runs=24)
    del sys.modules["looking"]


def check_surroundings(study, folder):
    runs = study.runs()
    statuses = set(zip(runs.configuration, runs.status, strict=True))
    assert statuses == {("x=1", "out of memory"), ("x=2", "ok"), ("x=8", "ok")}
    assert study.winner == {"x": 8}

    looks = [json.loads(line) for line in (folder / "looks").read_text().splitlines()]
    for look in looks:
        assert look["seen"] == [os.nice(0), [], "<built-in function default_int_handler>", str(folder), "1", "a b"]
        assert len(set(look["gpus"])) == 2 and set(look["gpus"]) < set("4567")
    for one, other in itertools.permutations(looks, 2):
        if one["from"] < other["from"] < one["to"]:
            assert set(one["gpus"]).isdisjoint(other["gpus"])


def test_a_run_gets_its_share_of_the_computer(looking, tmp_path):
    check_surroundings(tune_in_memory(looking), tmp_path)


@pytest.mark.slow
def test_surroundings_state_and_generators_are_the_same_on_ray_as_on_threads(looking, tmp_path, own_network):
    on_ray = tune_in_memory(looking, workers=2)
    check_surroundings(on_ray, tmp_path)
    assert sorted(on_ray.runs().cost.dropna()) == sorted(tune_in_memory(looking).runs().cost.dropna())


def test_a_command_gets_its_folder_its_variables_and_its_gpus(tmp_path):
    solver = shell('echo "$PWD|$OMP_NUM_THREADS|$MINE|$CUDA_VISIBLE_DEVICES"; echo 1', gpus=2, env={"MINE": "a b"})
    result = one_run(bare_study(tmp_path, solver), {"x": 1}, gpus=("4", "7"))
    assert result.output.splitlines()[0] == f"{tmp_path}|1|a b|4,7"


def test_a_solver_can_stop_itself_by_sigint_although_its_worker_blocks_that_as_rays_do():
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        assert one_run(FIXTURES / "solvers/interrupted/study.toml", {"x": 0.5}).cost == 1
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def test_a_run_with_all_cpus_runs_alone_with_as_many_threads(tmp_path):
    script = "mkdir running || exit 1; sleep 0.01; rmdir running; echo $OMP_NUM_THREADS"
    study = tune_in_memory(bare_study(tmp_path, shell(script, "{x}", cpus=local_cores()), **TWO))
    assert set(study.runs().cost) == {local_cores()}


def test_a_tree_that_grows_past_its_memory_is_stopped(tmp_path):
    hoard = shlex.join([*PYTHON, "-c", "import time; hoard = bytearray(b'x') * 60 * 10**6; time.sleep(600)"])
    result = one_run(bare_study(tmp_path, shell(f"{hoard} & {hoard}", memory="100MB")), {"x": 1})
    assert result.status == "out of memory" and "more than its memory of 100 MB" in result.error


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("demand", [{"cpus": 4000}, {"gpus": 60}, {"memory": "900TB"}])
def test_a_demand_that_no_computer_can_meet_is_refused_at_once(tmp_path, demand, workers):
    file = solver_study(tmp_path, solver=shell("echo 1", "{instance}", "{x}", **demand), **TWO)
    with pytest.raises(InputError, match="no computer of this study has that"):
        tune(file, workers=workers)
