"""`submit --slurm` on a real Slurm of two nodes, as a user without root."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

import mbotune
from support.processes import COMMAND, background, cli, refusal, wait_until
from support.slurm import USER, Slurm
from support.solvers import shell_study, solver_study
from support.studies import study_file

CALLS_A_JOB = 12
CONTROL_RUNS = 4  # the stored runs that a study repeats when it resumes
# Before a study's last job, only a job's first calls end, and all later ones hang. So this holds at any speed.
HELD = """
    job=${{SLURM_ARRAY_TASK_ID:-{last}}}
    {{
        flock 9
        echo "${{SLURMD_NODENAME:-login}} $(id -u) $*" >&9
        number=$(wc -l < "calls-$job")
    }} 9>> "calls-$job"
    [ "$job" -lt {last} ] && [ "$number" -gt {ending} ] && exec sleep 3600
    [ "${{#API_KEY}}" = 9 ] && [ -z "$MBOTUNE_JOB_KEY" ] && echo "$API_KEY" >&2 || exit 1
    mktemp > /dev/null
    echo $(( ($1 - 3) * ($1 - 3) + $4 % 2 ))"""
CREDENTIAL = "made-up-7"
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
        script = HELD.format(last=last_job, ending=CALLS_A_JOB)
        file = self.own(shell_study(self.home / name, script, runs=60, name=name, **keys))
        solver = f'[solver]\nmemory = "900MB"\nenv = {{ API_KEY = "{CREDENTIAL}" }}'
        file.write_text(file.read_text().replace("[solver]", solver))
        return file

    def ended(self, job):
        """Waits until a job has ended. Returns its state and its log."""
        self.slurm.wait_until_idle(600)
        return self("status", job).strip(), self("logs", job)


@pytest.fixture
def login(cluster):
    yield Login(cluster)
    cluster.clear()
    for each in cluster.litter_files():  # a preempted job may leave some
        shutil.rmtree(each) if each.is_dir() else each.unlink()
    for log in cluster.home.glob("*/study.jobs/*/log"):
        print(log.read_text())
    for each in (*cluster.home.iterdir(), *cluster.folder.glob("broken-*")):
        shutil.rmtree(each) if each.is_dir() else each.unlink()


class Call(NamedTuple):
    """One start of the solver. `run` is its x, y, instance and seed."""

    node: str
    user: int
    run: tuple


def calls(file, job):
    log = file.parent / f"calls-{job}"
    lines = map(str.split, log.read_text().splitlines() if log.exists() else [])
    return [
        Call(node, int(user), (int(x), float(y), Path(instance).name, int(seed)))
        for node, user, x, y, instance, seed in lines
    ]


def finished_runs(file, held_job):
    """Calls are not counted: a run is also given to a second node if its first is slow to answer, or is being ended."""
    return {call.run for call in calls(file, held_job)[:CALLS_A_JOB]}


def stored_runs(file, results):
    table = mbotune.load_study(file.parent.name, dir=results).runs(details=True)
    return {(row.x, row.y, Path(row.instance).name, row.seed) for row in table.itertuples()}


def wait_until_held(file, job, results):
    """Waits until a job has stored all the runs that it can finish."""
    wait_until(lambda: len(calls(file, job)) > CALLS_A_JOB, 600, 0.5)
    wait_until(lambda: finished_runs(file, job) <= stored_runs(file, results), pause=0.5)


def undisturbed(file, tmp_path):
    copy = shutil.copytree(file.parent, tmp_path / file.parent.name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(tmp_path))
        return mbotune.run(copy / file.name, workers=0, dir=tmp_path).export()


def test_two_studies_in_one_results_folder_each_go_on_after_their_walltimes(login, cluster, tmp_path):
    one, other = login.held_study("one", last_job=3, seed=0), login.held_study("other", last_job=2, seed=1)
    expected = {file: undisturbed(file, tmp_path) for file in (one, other)}
    results = login.home / "100% $(results)"
    flags = (*TWO_NODES, "--memory", "2500M", "--walltime", 50, "--interface", "lo:1", "--dir", results)
    for file in (one, other):
        login("submit", file, *flags)
    assert set(cluster.call("squeue", "--noheader", "--format=%l").split()) == {"50:00"}

    for file in (one, other):
        wait_until_held(file, 1, results)
        wait_until(lambda file=file: {call.node for call in calls(file, 1)} == {"n1", "n2"}, pause=0.5)
    cluster.use_up_walltimes()
    wait_until(lambda: calls(other, 2) and "SUCCEEDED" in login("status", "other"), 600, 5)
    wait_until_held(one, 2, results)
    cluster.use_up_walltimes()

    for file, last_job in ((one, 3), (other, 2)):
        state, log = login.ended(file.parent.name)
        assert state == "SUCCEEDED" and "Winner" in log and "DUE TO TIME LIMIT" in log
        assert log.count("Slurm has ended job") == last_job - 1
        assert "2 of 2 nodes have joined, with room for 3 runs" in log  # 4 by the cores, and 16 by the nodes' memory
        study = mbotune.load_study(file.parent.name, dir=results)
        assert study.export() == expected[file] and study.runs().error.isna().all()
        assert {call.user for call in calls(file, last_job)} == {USER.pw_uid}
        earlier = set().union(*(finished_runs(file, job) for job in range(1, last_job)))
        assert len(earlier & {call.run for call in calls(file, last_job)}) == CONTROL_RUNS
    assert not cluster.litter()


def test_a_study_goes_on_after_a_preemption_and_without_a_node_and_no_file_gets_its_credential(
    login, cluster, tmp_path
):
    file = login.held_study("mine", last_job=2)
    login("submit", file, *TWO_NODES, "--memory", "4G", "--sbatch", "--partition=short --comment='a b'")
    wait_until_held(file, 1, login.home / "results")
    assert login("status", "mine") == "RUNNING\n" and "has the job" in login.refusal("submit", file, "--slurm")
    assert "not finished" in login("fetch", "mine", "--dir", "copy")
    (cluster.folder / "broken-n2").touch()
    cluster.call("sbatch", "--partition=urgent", "--nodelist=n1", "--cpus-per-task=4", "--wrap=true")
    log = login("logs", "mine", "--follow")
    assert "PREEMPTION" in log and "notice: node n2 has not joined" in log and "1 of 2 nodes have joined" in log
    assert "It is finished" in login("fetch", "mine", "--dir", "copy")
    assert mbotune.load_study("mine", dir=login.home / "copy").export() == undisturbed(file, tmp_path)
    files = [each for each in login.home.rglob("*") if each.is_file()]
    assert [each for each in files if CREDENTIAL.encode() in each.read_bytes()] == [file]


def test_a_stopped_study_and_one_whose_jobs_are_used_up_say_so_and_resume(login, cluster):
    file, results = login.held_study("mine", last_job=2), login.home / "results"
    submit = ("submit", file, "--slurm", "--memory", "4G", "--json")
    first = json.loads(login(*submit))["job"]
    wait_until_held(file, 1, results)
    assert login("stop", "mine") == "Stopping.\n" and not cluster.call("squeue", "--noheader")
    assert not cluster.litter()
    earlier = finished_runs(file, 1)
    assert stored_runs(file, results) == earlier

    (file.parent / "calls-1").unlink()
    second = json.loads(login(*submit, "--jobs", 1))["job"]
    wait_until_held(file, 1, results)
    cluster.call("sbatch", "--partition=urgent", "--nodes=2", "--cpus-per-task=4", "--wrap=true")
    followed = cli("logs", "mine", "--follow", command=login.command, code=1)
    assert "submit it again to resume" in followed.stderr
    later = finished_runs(file, 1)
    assert stored_runs(file, results) == earlier | later and len(earlier & later) == CONTROL_RUNS
    listed = [(each["job"], each["study"], each["status"]) for each in json.loads(login("jobs", "--json"))]
    assert listed == [(first, "mine", "STOPPED"), (second, "mine", "FAILED")]


def test_a_job_submits_a_study_whose_solver_comes_from_a_module_to_cores_without_hyperthreads(login, cluster):
    """The site passes no variables by default, and the study asks for GPUs that no single node has."""
    file = login.own(shell_study(login.home / "mine", 'echo "$1"', runs=24))
    (module := login.home / "module").mkdir()
    (file.parent / "run.sh").rename(module / "anneal")
    file.write_text(file.read_text().replace("./run.sh", "anneal"))
    flags = [*map(str, TWO_NODES), "--memory=4G", "--sbatch=--hint=nomultithread --gpus=2"]
    submit = shlex.join([*COMMAND, "submit", str(file), *flags])
    script = f"PATH={module}:$PATH SBATCH_EXPORT=NONE {submit}"
    cli("--mem-per-cpu=500", "--output=portal.log", f"--wrap={script}", command=[*cluster.as_user, "sbatch"])
    state, log = login.ended("mine")
    assert state == "SUCCEEDED" and "Job 2" not in log
    assert "2 of 2 nodes have joined, with room for 4 runs" in log  # each has two cores, and four threads


def test_runs_get_the_gpus_that_they_need_and_all_cores_of_a_whole_node(login, cluster):
    for name, key, flags in (("gpu", "gpus = 1", ()), ("wide", "cpus = 2", ("--sbatch=--exclusive",))):
        script = 'echo "$CUDA_VISIBLE_DEVICES" >> gpus; echo "$1"'
        file = login.own(shell_study(login.home / name, script, runs=24, name=name))
        file.write_text(file.read_text().replace("[solver]", f"[solver]\n{key}"))
        login("submit", file, "--slurm", *flags)
    state, log = login.ended("gpu")
    assert state == "SUCCEEDED" and "room for 1 runs" in log
    assert set((login.home / "gpu/gpus").read_text().splitlines()) == {"0"}
    state, log = login.ended("wide")
    assert state == "SUCCEEDED" and "room for 2 runs" in log


def test_a_study_with_a_users_move_gives_what_it_gives_in_threads(login, cluster, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "examples/reverse-move", login.home / "moves")
    keys = {"moves": {"reverse": "my_moves:reverse"}, "space": {"move": ["reverse", "swap+reverse"]}}
    file = login.own(study_file(folder, **keys))
    job = json.loads(login("submit", file, *TWO_NODES, "--dir", folder / "results", "--json"))["job"]
    state, log = login.ended(job)
    assert state == "SUCCEEDED", log
    exported = json.loads((folder / "results/small/export.json").read_text())
    assert exported == mbotune.run(file, workers=0, dir=tmp_path).export()


def test_a_job_that_can_never_start_says_why(login, cluster):
    why = r"Partition(TimeLimit|Config)"  # Slurm first gives the second, and later the first
    file = login.own(solver_study(login.home / "mine"))
    submitted = cli("submit", file, "--slurm", "--walltime", "2:00:00", command=login.command)
    assert re.search(f"{why}. Waiting will not change that", submitted.stderr)
    status = cli("status", "mine", command=login.command)
    assert status.stdout == "PENDING\n" and re.search(why, status.stderr)
    assert re.search(f"PENDING.*{why}", login("jobs"))
    with background("logs", "mine", "--follow", command=login.command) as follower:
        assert re.search(why, follower.stderr.readline())


@pytest.mark.parametrize(
    ("flags", "cause", "jobs"),
    [
        (("--sbatch=--mem-per-cpu=200",), "need 1,000 MB of memory, and the job gets 419 MB", 1),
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
