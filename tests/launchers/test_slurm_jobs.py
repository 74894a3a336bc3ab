"""What a Slurm job does on its node, with a real Ray and a stand-in for Slurm's commands."""

import contextlib
import sys

import pytest

import mbotune
from mbotune.api.storing import repository
from support.processes import refusal, wait_while_running
from support.solvers import solver_study
from support.stand_in import StandIn

ON_LOOPBACK = mbotune.Slurm(interface="lo")


@pytest.fixture
def slurm(tmp_path, monkeypatch, own_network):
    monkeypatch.chdir(tmp_path)
    return StandIn(tmp_path / "slurm", monkeypatch)


def study_with(folder, **solver):
    return solver_study(folder / "mine", solver={"function": "solver:solve"} | solver, runs=24)


def claim():
    return repository.backend_of("results", create=True).claim("mine")


def test_a_node_offers_no_gpu_that_was_not_granted(slurm, tmp_path):
    job = mbotune.submit(study_with(tmp_path, gpus=1), slurm=ON_LOOPBACK)
    with slurm.job(CUDA_VISIBLE_DEVICES="0,1") as process:
        process.wait()
    assert job.status() == "FAILED"
    assert "they have 2 CPUs, 0 GPUs" in job.logs() and "--sbatch=--gres=gpu:1" in job.logs()


def test_a_job_outwaits_a_dead_nodes_claim_and_copies_no_environment_that_lacks_nothing(slurm, tmp_path):
    source = "import sys\ndef solve(p, instance, seed):\n    open('python', 'w').write(sys.prefix)\n    return p['x']"
    study = study_with(tmp_path, pip=["numpy>=2"])
    (study.parent / "solver.py").write_text(source)
    job = mbotune.submit(study, slurm=ON_LOOPBACK)
    with contextlib.ExitStack() as claimed:
        claimed.enter_context(claim())
        with slurm.job() as process:
            wait_while_running(process, lambda: "is held by another driver" in job.logs())
            claimed.close()
            process.wait()
    assert job.status() == "SUCCEEDED", job.logs()
    assert (study.parent / "python").read_text() == sys.prefix


def test_a_claim_that_lasts_is_no_fault_of_the_study_so_the_next_job_may_try(slurm, tmp_path):
    mbotune.submit(study_with(tmp_path), slurm=ON_LOOPBACK, wait=0.1)
    with claim():
        assert "still held by another driver" in refusal(command=slurm.driver_command(), code=1)
