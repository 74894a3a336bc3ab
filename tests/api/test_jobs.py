import random

import pytest
from typer.testing import CliRunner

import mbotune
from mbotune.cli import app
from support.solvers import solver_study


@pytest.mark.slow
def test_files_that_a_job_server_would_not_take_are_refused_before_it_is_asked(tmp_path, monkeypatch):
    def reached(address, to_start):
        raise ConnectionAbortedError

    monkeypatch.setattr("mbotune.jobs.submission.connected", reached)
    study = solver_study(tmp_path)
    (tmp_path / "train/0.txt").write_bytes(bytes(101 * 2**20))  # it packs well
    with pytest.raises(ConnectionAbortedError):
        mbotune.submit(study)
    (tmp_path / "train/0.txt").write_bytes(random.Random(0).randbytes(2**20) * 101)
    with pytest.raises(mbotune.InputError, match=r"more than 99 MiB.*mbotune run --address auto"):
        mbotune.submit(study)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--nodes=2"], "--nodes goes with --slurm"),
        (["--slurm", "--address=head:8265"], "takes no address"),
        (["--slurm", "--jobs=0"], "jobs must be a whole number"),
        (["--slurm", "--sbatch=-p short --array=1-9"], "with --array=1-9; leave that option out"),
        (["--slurm", "--sbatch=--comment='a"], "no closing quotation"),
        (["--slurm", "--cores=1"], "a run needs 2 CPUs, and --cores allows 1"),
        (["--slurm", "--memory=500M"], "need 1,000 MB of memory, and the job gets 524 MB"),
        (["--slurm", "--memory=4G", "--sbatch=--mem 16"], "the job gets 17 MB"),
        (["--slurm"], "there is no sbatch here"),
    ],
)
def test_a_bad_submission_to_slurm_names_its_cause_and_leaves_no_job(tmp_path, monkeypatch, flags, cause):
    monkeypatch.setenv("PATH", str(tmp_path))
    study = solver_study(tmp_path, solver={"function": "solver:solve", "cpus": 2})
    refused = CliRunner().invoke(app, ["submit", str(study), "--dir", str(tmp_path / "results"), *flags]).exception
    assert isinstance(refused, mbotune.InputError) and cause in str(refused)
    assert not list(tmp_path.glob("results/study.jobs/*"))
