"""`submit --slurm` on a real Slurm of two nodes, as a user without root."""

import json
import os
import re
import shutil
from pathlib import Path

import psutil
import pytest

import mbotune
from support.processes import COMMAND, alive, cli, refusal, wait_until
from support.slurm import USER, Slurm
from support.solvers import shell_study, solver_study

# Before its last job, a study gets a few runs a job, and then each of its runs hangs. So this holds at any speed.
HELD = """
    job=${{SLURM_ARRAY_TASK_ID:-{last}}}
    echo "$SLURMD_NODENAME $(id -u)" >> "calls-$job"
    [ "$job" -lt {last} ] && [ "$(wc -l < "calls-$job")" -gt 12 ] && exec sleep 600
    mktemp > /dev/null
    sleep 0.1; echo $(( ($1 - 3) * ($1 - 3) + $4 % 2 ))"""
TWO_NODES = ("--slurm", "--nodes", 2, "--cores", 2)


@pytest.fixture(scope="module")
def cluster(own_network, need):
    with Slurm(need, for_user=True) as slurm:
        yield slurm


class Login:
    """The user's shell on the login node."""

    def __init__(self, slurm):
        self.slurm, self.home, self.command = slurm, slurm.home, [*slurm.as_user, *COMMAND]

    def __call__(self, *arguments):
        return cli(*arguments, command=self.command).stdout

    def refusal(self, *arguments):
        return refusal(*arguments, command=self.command)

    def own(self, file):
        os.chown(file.parent, USER.pw_uid, USER.pw_gid)
        return file

    def held_study(self, name, last_job, **keys):
        file = self.own(shell_study(self.home / name, HELD.format(last=last_job), runs=60, name=name, **keys))
        file.write_text(file.read_text().replace("[solver]", '[solver]\nmemory = "900MB"'))
        return file

    def ended(self, job):
        """Waits until a job has ended. Returns its state and its log."""
        self.slurm.wait_until_idle(600)
        return self("status", job).strip(), self("logs", job)


@pytest.fixture
def login(cluster):
    yield Login(cluster)
    cluster.clear()
    for log in cluster.home.glob("*/study.jobs/*/log"):
        print(log.read_text())
    for each in (*cluster.home.iterdir(), *cluster.folder.glob("broken-*")):
        shutil.rmtree(each) if each.is_dir() else each.unlink()


def calls(file, job):
    log = file.parent / f"calls-{job}"
    return log.read_text().splitlines() if log.exists() else []


def undisturbed(file, tmp_path):
    copy = shutil.copytree(file.parent, tmp_path / file.parent.name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(tmp_path))
        return mbotune.run(copy / file.name, workers=0, dir=tmp_path).export()


def litter():
    files = [each for folder in ("/tmp", "/dev/shm") for each in Path(folder).iterdir()]
    processes = [each for each in psutil.process_iter(["uids"]) if each.info["uids"] and alive(each)]
    theirs = [each.pid for each in processes if each.info["uids"].real == USER.pw_uid]
    return {*theirs, *(each for each in files if each.exists() and each.lstat().st_uid == USER.pw_uid)}


def test_two_studies_in_one_results_folder_each_go_on_through_three_walltimes(login, tmp_path):
    before = litter()
    files = [login.held_study(name, last_job=3, seed=seed) for seed, name in enumerate(("one", "other"))]
    expected = [undisturbed(file, tmp_path) for file in files]
    results = login.home / "100% $(results)"
    for file in files:
        login("submit", file, *TWO_NODES, "--memory", "2500M", "--walltime", 1, "--interface", "lo:1", "--dir", results)
    for file, export in zip(files, expected, strict=True):
        state, log = login.ended(file.parent.name)
        assert state == "SUCCEEDED" and "Winner" in log and log.count("DUE TO TIME LIMIT") >= 2
        assert "2 of 2 nodes have joined, with room for 3 runs" in log  # 4 by the cores, and 16 by the nodes' memory
        study = mbotune.load_study(file.parent.name, dir=results)
        assert study.export() == export and study.runs().error.isna().all()
        made = [calls(file, job) for job in range(1, 11)]
        assert {call for job in made for call in job} == {f"n1 {USER.pw_uid}", f"n2 {USER.pw_uid}"}
        cut_off = 3 * log.count("Slurm has ended job")
        assert sum(map(len, made)) <= len(study.runs(details=True)) + cut_off
    assert litter() <= before


def test_a_study_goes_on_after_a_preemption_and_without_a_node_that_never_joins(login, cluster, tmp_path):
    file = login.held_study("mine", last_job=2)
    login("submit", file, *TWO_NODES, "--memory", "4G", "--sbatch", "--partition=short --comment='a b'")
    wait_until(lambda: len(calls(file, 1)) > 12, 240, 0.5)
    assert login("status", "mine") == "RUNNING\n" and "has the job" in login.refusal("submit", file, "--slurm")
    assert "not finished" in login("fetch", "mine", "--dir", "copy")
    (cluster.folder / "broken-n2").touch()
    cluster.call("sbatch", "--partition=urgent", "--nodelist=n1", "--cpus-per-task=4", "--wrap=true")
    log = login("logs", "mine", "--follow")
    assert "PREEMPTION" in log and "notice: node n2 has not joined" in log and "1 of 2 nodes have joined" in log
    assert "It is finished" in login("fetch", "mine", "--dir", "copy")
    assert mbotune.load_study("mine", dir=login.home / "copy").export() == undisturbed(file, tmp_path)


def test_a_stopped_study_and_one_whose_jobs_are_used_up_say_so_and_resume(login, cluster):
    before = litter()
    file = login.held_study("mine", last_job=2)
    submit = ("submit", file, "--slurm", "--memory", "4G", "--json")
    first = json.loads(login(*submit))["job"]
    wait_until(lambda: len(calls(file, 1)) > 12, 240, 0.5)
    assert login("stop", "mine") == "Stopping.\n" and not cluster.call("squeue", "--noheader")
    assert litter() <= before and len(mbotune.load_study("mine", dir=login.home / "results").runs()) == 12

    (file.parent / "calls-1").unlink()
    second = json.loads(login(*submit, "--jobs", 1))["job"]
    wait_until(lambda: len(calls(file, 1)) > 12, 240, 0.5)
    cluster.call("sbatch", "--partition=urgent", "--nodes=2", "--cpus-per-task=4", "--wrap=true")
    followed = cli("logs", "mine", "--follow", command=login.command, code=1)
    assert "submit it again to resume" in followed.stderr
    assert len(mbotune.load_study("mine", dir=login.home / "results").runs()) == 20  # four calls were repeats
    listed = [(each["job"], each["study"], each["status"]) for each in json.loads(login("jobs", "--json"))]
    assert listed == [(first, "mine", "STOPPED"), (second, "mine", "FAILED")]


@pytest.mark.parametrize(
    ("flags", "cause", "jobs"),
    [
        (("--memory", "2G"), "Ask for more with --cores or --memory", 1),
        (("--interface", "ib7"), "no interface 'ib7'", 2),
    ],
)
def test_only_a_fault_that_other_nodes_may_not_have_is_tried_again(login, flags, cause, jobs):
    login("submit", login.held_study("mine", last_job=1), "--slurm", "--jobs", 2, *flags)
    state, log = login.ended("mine")
    assert state == "FAILED" and cause in log and len(re.findall(r"Job \d of", log)) == jobs


def test_what_slurm_or_the_study_would_refuse_is_refused_on_the_login_node(login, cluster):
    file = login.own(solver_study(login.home / "mine"))
    assert "sbatch failed: invalid partition" in login.refusal("submit", file, "--slurm", "--sbatch=--partition=none")
    login("run", file, "--workers", 0, "--runs", 24)
    assert "seed was 1 and is now 2" in login.refusal("submit", file, "--slurm", "--seed", 2)
    assert not cluster.call("squeue", "--noheader") and "No jobs yet" in login("jobs")


def test_a_jobs_runs_get_a_credential_that_none_of_its_files_holds(login):
    script = '[ "${#API_KEY}" = 9 ] && [ -z "$MBOTUNE_JOB_KEY" ] && echo "$API_KEY" >&2 && echo $1'
    file = login.own(shell_study(login.home / "sealed", script, runs=30))
    file.write_text(file.read_text().replace("[solver]", '[solver]\nenv = { API_KEY = "made-up-7" }'))
    job = json.loads(login("submit", file, "--slurm", "--json"))["job"]
    status, log = login.ended(job)
    assert status == "SUCCEEDED" and "Winner: x=" in log
    holding = [each for each in login.home.rglob("*") if each.is_file() and b"made-up-7" in each.read_bytes()]
    assert holding == [file]
