"""The login node's side of Slurm, and a job's reading of its grants, on a stand-in for Slurm's commands."""

from pathlib import Path

import pytest

import mbotune
from mbotune.jobs.slurm.folder import Ending, JobFolder
from mbotune.jobs.slurm.grants import Grant, grants_of_this_job
from mbotune.jobs.status import Status
from support.command_line import cli, refusal
from support.solvers import shell_study
from support.stand_in import TIMED_OUT, StandIn

# Only the cluster "far" has the job, and squeue names a cluster that it was asked about.
ON_FAR = 'case "$*" in *--clusters=*far*) echo "CLUSTER: far"; [ -e gone ] || echo PENDING Priority; esac'


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return StandIn(tmp_path / "slurm", monkeypatch)


@pytest.fixture
def study(tmp_path):
    return shell_study(tmp_path / "mine", "echo 1")


def submit(study, sbatch=""):
    return mbotune.submit(study, slurm=mbotune.Slurm(sbatch=sbatch.split()))


def job_folders():
    return list(Path("results/study.jobs").iterdir())


@pytest.mark.parametrize("way", ["--clusters=near,far", "-M near,far", "SBATCH_CLUSTERS", "SLURM_CLUSTERS"])
def test_a_job_is_followed_and_stopped_on_the_cluster_that_took_it(slurm, study, monkeypatch, way):
    slurm.answer("sbatch", 'case "$*" in *--clusters=near,far*) echo "7;far"; esac')
    slurm.answer("squeue", ON_FAR)
    slurm.answer("scancel", 'case "$*" in *--clusters=far*) touch gone; esac')
    with monkeypatch.context() as shell:
        if way.isupper():
            shell.setenv(way, "near,far")
        job = submit(study, "" if way.isupper() else way)
    assert (job.status(), job.reason()) == ("PENDING", "Priority")
    assert job.stop() and (slurm.folder / "gone").exists() and job.status() == "STOPPED"


def test_a_later_default_cluster_does_not_hide_a_job(slurm, study, monkeypatch):
    slurm.answer("squeue", '[ -n "$SLURM_CLUSTERS" ] || echo RUNNING None')
    job = submit(study)
    monkeypatch.setenv("SLURM_CLUSTERS", "far")
    assert job.status() == "RUNNING"


def test_following_outlasts_a_controller_that_does_not_answer(slurm, study, caplog):
    lines = submit(study).follow()
    slurm.answer("squeue", TIMED_OUT)
    slurm.log.write_text("first\n")
    assert next(lines) == "first\n" and "timed out" in caplog.text
    slurm.log.write_text("first\nlast")
    JobFolder(slurm.log.parent).end(Ending(Status.SUCCEEDED))
    assert list(lines) == ["last"]


def test_one_slow_answer_does_not_fail_a_question(slurm, study):
    job = submit(study)
    slurm.answer("squeue", f"[ -e slow ] || {{ touch slow; {TIMED_OUT}; }}; echo RUNNING None")
    assert job.status() == "RUNNING"


@pytest.mark.parametrize("sbatch", [TIMED_OUT, ""], ids=["slow", "quiet"])
def test_a_job_that_sbatch_has_queued_without_saying_so_is_found(slurm, study, sbatch):
    slurm.answer("sbatch", sbatch)
    assert submit(study).status() == "PENDING"


@pytest.mark.parametrize("squeue", [TIMED_OUT, ""], ids=["slow too", "not there yet"])
def test_a_job_that_may_still_be_queued_keeps_its_folder(slurm, study, squeue):
    slurm.answer("sbatch", TIMED_OUT)
    slurm.answer("squeue", squeue)
    assert "may still queue the job" in refusal("submit", study, "--slurm", code=1)
    slurm.answer("squeue", "echo PENDING None")
    assert cli("status", "mine") == ("PENDING\n", "") and len(job_folders()) == 1


@pytest.mark.parametrize("sbatch", ["echo 'sbatch: error: Invalid account' >&2; exit 1", ""], ids=["refused", "a test"])
def test_a_job_that_was_not_queued_leaves_no_folder(slurm, study, sbatch):
    slurm.answer("sbatch", sbatch)
    slurm.answer("squeue", "")
    assert "sbatch" in refusal("submit", study, "--slurm") and not job_folders()


def test_a_finished_study_has_succeeded_on_a_disk_that_remembers_missing_files(slurm, study, monkeypatch):
    job, missing, usual_open = submit(study), set(), Path.open

    def open_on_nfs(path, *arguments, **options):
        if path in missing or not path.exists():
            missing.add(path)
            raise FileNotFoundError(path)
        return usual_open(path, *arguments, **options)

    with monkeypatch.context() as login_node:
        login_node.setattr(Path, "open", open_on_nfs)
        assert (job.status(), job.logs()) == ("PENDING", "")
    slurm.log.write_text("Winner\n")
    JobFolder(slurm.log.parent).end(Ending(Status.SUCCEEDED))
    slurm.answer("squeue", "")
    monkeypatch.setattr(Path, "open", open_on_nfs)
    assert (job.status(), job.logs()) == ("SUCCEEDED", "Winner\n")


@pytest.mark.parametrize(
    ("sbatch", "variable", "gres"),
    [
        ("", "", "gpu:2"),
        ("--gres tmp:10G", "", "tmp:10G,gpu:2"),
        ("", "SBATCH_GRES=tmp:10G", "tmp:10G,gpu:2"),
        ("--gres=gpu:a100:4", "", "gpu:a100:4"),
        ("--gpus-per-node=4", "", None),
        ("-G4", "", None),
        ("", "SBATCH_GPUS=4", None),
    ],
)
def test_a_job_asks_for_the_gpus_of_a_run_unless_the_user_has(slurm, study, monkeypatch, sbatch, variable, gres):
    study.write_text(study.read_text().replace("[solver]", "[solver]\ngpus = 2"))
    if variable:
        monkeypatch.setenv(*variable.split("="))
    submit(study, sbatch)
    asked = [word.removeprefix("--gres=") for word in slurm.calls("sbatch")[0] if word.startswith("--gres=")]
    assert asked[-1:] == ([gres] if gres else [])


@pytest.mark.parametrize(("threads", "cpus"), [(None, (8, 4)), ("1", (4, 1)), ("2", (8, 2))])
def test_each_node_has_a_grant_of_its_own(slurm, monkeypatch, threads, cpus):
    slurm.grant(
        "   NumNodes=3 NumCPUs=20 TRES=cpu=20,gres/gpu=6\n   JOB_GRES=gpu:6\n"
        "     Nodes=a,b CPU_IDs=0-3,8-11 Mem=4096 GRES=gpu:a100:2(IDX:0,2),gpu:v100:1(IDX:3),nic:1(IDX:0)\n"
        "     Nodes=c CPU_IDs=4-7 Mem=0 GRES=gpu:0(IDX:N/A)"
    )
    slurm.answer("sinfo", "printf 'a 2\\nb 2\\nc 4\\nc 4\\n'")
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "7")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    if threads:
        monkeypatch.setenv("SLURM_THREADS_PER_CORE", threads)
    large = Grant(cpus[0], gpus=3, memory=2**32)
    assert grants_of_this_job() == {"a": large, "b": large, "c": Grant(cpus[1], gpus=0, memory=None)}
