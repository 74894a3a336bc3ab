"""A head without CPUs, and worker nodes that cannot import mbotune."""

import json
import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mbotune
from support.cluster import NO_JOB_SERVER, Cluster
from support.holding import holding
from support.processes import (
    actors_of,
    background,
    cli,
    free_port,
    journal_has,
    kill_tree,
    refusal,
    wait_until,
)
from support.solvers import solver_study
from support.studies import study_file


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, own_network):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_head()
        yield cluster


def is_pending(cluster):
    return "pending" in cluster.status().partition("Demands")[2].lower()


def test_what_keeps_a_driver_from_a_cluster_is_named(cluster, undisturbed, tmp_path):
    file, nobody = undisturbed[0], f"127.0.0.1:{free_port()}"
    with socket.create_server(("127.0.0.1", 0)) as mute:
        silent = f"127.0.0.1:{mute.getsockname()[1]}"
        cases = [
            ("run", cluster.address, {}, "token"),
            ("run", cluster.address, {"RAY_AUTH_TOKEN": "wrong"}, "token"),
            ("run", nobody, cluster.env, "no Ray cluster answers"),
            ("run", silent, cluster.env, "no Ray cluster answers"),
            ("run", cluster.job_address, cluster.env, "not a Ray address"),
            ("submit", cluster.job_address, {}, "token"),
            ("submit", cluster.job_address, {"RAY_AUTH_TOKEN": "wrong"}, "token"),
            ("submit", nobody, cluster.env, "no Ray job server answers"),
            ("submit", silent, cluster.env, "no Ray job server answers"),
            ("submit", cluster.address, cluster.env, "job server"),
        ]

        def attempt(number):
            command, address, env, _ = cases[number]
            return refusal(command, file, "--address", address, "--dir", tmp_path / str(number), env=env)

        with ThreadPoolExecutor(2) as threads:
            for message, case in zip(threads.map(attempt, range(len(cases))), cases, strict=True):
                assert case[-1] in message


@pytest.mark.parametrize("command", ["run", "submit"])
def test_another_version_of_ray_is_named(cluster, undisturbed, tmp_path, command):
    older = [
        sys.executable,
        "-c",
        "import ray; ray.__version__ = '2.1.0'; from mbotune.cli import main; main()",
    ]
    address = cluster.address if command == "run" else cluster.job_address
    with background(
        command, undisturbed[0], "--address", address, "--dir", tmp_path, command=older, env=cluster.env
    ) as client:
        errors = client.communicate(timeout=120)[1]
    assert client.returncode == 2 and "version mismatch" in errors.lower() and "2.1.0" in errors


def test_a_cluster_without_a_free_cpu_is_not_waited_for_without_end(cluster, undisturbed, tmp_path):
    done = cli(
        "run",
        undisturbed[0],
        "--address",
        cluster.address,
        "--workers",
        3,
        "--wait",
        2,
        "--dir",
        tmp_path,
        env=cluster.env,
        code=1,
    )
    assert (
        "3 workers were asked for, but the cluster has 0 CPUs" in done.stderr
        and "no worker became ready" in done.stderr
    )


def test_the_pool_follows_nodes_that_die_and_join(cluster, undisturbed, tmp_path):
    file, expected = undisturbed
    run = ("run", file, "--address", cluster.address, "--dir", tmp_path)
    moments = ("early in the search", "before the validation")
    with holding(moments, *run, env=cluster.env) as (driver, at):
        wait_until(lambda: is_pending(cluster), pause=0.3)
        first = cluster.add_node()
        with at(moments[0]):
            second = cluster.add_node()
            kill_tree(first)
        with at(moments[1]):
            (stalled,) = actors_of(second)
            stalled.suspend()  # only a new node can finish the study now
            third = cluster.add_node()
        wait_until(lambda: actors_of(third), pause=0.2)
        kill_tree(second)
        errors = driver.communicate(timeout=200)[1]
        kill_tree(third)
    study = mbotune.load_study("small", dir=tmp_path)
    assert study.export() == expected and "issued again" in errors
    assert study.runs(details=True).node.nunique() == 3


def test_a_submitted_job_outlives_its_client_and_a_stopped_one_resumes(cluster, undisturbed, tmp_path):
    file, expected = undisturbed
    client = shutil.copytree(file.parent, tmp_path / "client", ignore=shutil.ignore_patterns("journal*", "study.logs"))
    results, at = tmp_path / "results; $(touch x)", ("--address", cluster.job_address)

    def submit():
        return json.loads(cli("submit", client / file.name, *at, "--dir", results, "--json", env=cluster.env).stdout)[
            "job"
        ]

    def status(job):
        return cli("status", job, *at, env=cluster.env).stdout.strip()

    first = submit()
    wait_until(lambda: journal_has(results, "mbotune format"), pause=0.2)
    cli("stop", first, *at, env=cluster.env)
    wait_until(lambda: status(first) == "STOPPED")
    node = cluster.add_node()
    second = submit()
    shutil.rmtree(client)
    assert "Winner" in cli("logs", second, "--follow", *at, env=cluster.env).stdout
    assert mbotune.load_study("small", dir=results).export() == expected
    assert "no job" in refusal("status", "mbotune-none", *at, env=cluster.env)
    kill_tree(node)


def test_a_job_takes_the_module_of_its_sampler_along(cluster, tmp_path):
    client = tmp_path / "client"
    client.mkdir()
    (client / "fixed.py").write_text("VALUES = {'tours': 7}")
    (client / "mine.py").write_text(
        "import fixed\nfrom optuna.samplers import *\n"
        "def make(seed): return PartialFixedSampler(fixed.VALUES, RandomSampler(seed))"
    )
    study, at = study_file(client), ("--address", cluster.job_address)
    node = cluster.add_node()
    cli("submit", study, "--sampler", "mine:make", "--trials", "6", *at, "--dir", tmp_path, env=cluster.env)
    shutil.rmtree(client)
    assert "Winner" in cli("logs", "small", "--follow", *at, env=cluster.env).stdout
    kill_tree(node)
    assert set(mbotune.load_study("small", dir=tmp_path).trials().tours[2:]) == {7}


def test_a_job_takes_a_users_move_along_to_nodes_that_lack_its_module(cluster, tmp_path):
    client = shutil.copytree(Path(__file__).parents[2] / "examples/reverse-move", tmp_path / "client")
    study = study_file(client, moves={"reverse": "my_moves:reverse"}, space={"move": ["reverse", "swap+reverse"]})
    expected, at = mbotune.run(study, workers=0, dir=tmp_path / "here").export(), ("--address", cluster.job_address)
    node = cluster.add_node()
    cli("submit", study, *at, "--dir", tmp_path, env=cluster.env)
    shutil.rmtree(client)
    assert "Winner" in cli("logs", "small", "--follow", *at, env=cluster.env).stdout
    kill_tree(node)
    assert mbotune.load_study("small", dir=tmp_path).export() == expected


def test_a_job_that_fails_at_once_fails_submit_and_its_password_reaches_none_of_rays_logs(
    cluster, undisturbed, tmp_path
):
    url = f"postgresql://tuner:hunter2@127.0.0.1:{free_port()}/none"
    at = ("--address", cluster.job_address)
    message = refusal("submit", undisturbed[0], *at, "--storage", url, "--dir", tmp_path, env=cluster.env, code=1)
    assert "failed: cannot use the storage postgresql+psycopg://tuner:***@" in message
    job = message.split()[2]
    search = 'grep -rl "$0" "$RAY_TMPDIR"/ray/session_*/logs'
    assert subprocess.run(["sh", "-c", search, job], capture_output=True).stdout
    assert not subprocess.run(["sh", "-c", search, "hunter2"], capture_output=True).stdout


def test_a_run_on_a_node_gets_its_cpus_and_gpus_at_normal_priority_and_a_larger_one_waits_for_its_node(
    tmp_path, own_network
):
    """The GPUs are only declared; none is used."""
    script = f"mkdir {tmp_path}/$CUDA_VISIBLE_DEVICES || exit 1; sleep 0.05; rmdir {tmp_path}/$CUDA_VISIBLE_DEVICES; "
    script += "echo $(($CUDA_VISIBLE_DEVICES * 100 + $OMP_NUM_THREADS * 10 + $(nice) - $0))"
    solver = {"command": ["sh", "-c", script, str(os.nice(0)), "{x}", "{y}", "{instance}"], "cpus": 2, "gpus": 1}
    (tmp_path / "cluster").mkdir()
    with Cluster(tmp_path / "cluster") as own:
        own.start_head(NO_JOB_SERVER)
        own.add_node(cpus=6, gpus=2)
        run = ("--address", own.address, "--dir", tmp_path / "results")
        cli("run", solver_study(tmp_path / "fits", solver=solver), *run, env=own.env)
        larger = solver_study(tmp_path / "large", solver=solver | {"cpus": 7}, name="large", runs=24)
        message = refusal("run", larger, *run, "--wait", 2, env=own.env)
        assert "no node with room joined in 2 s" in message and "no computer of this study has that" in message
        with background("run", larger, *run, env=own.env) as driver:
            assert any("for a node with room" in line for line in driver.stderr)
            own.add_node(cpus=7, gpus=1)
            assert "Winner" in driver.communicate(timeout=200)[0]
    assert set(mbotune.load_study("mine", dir=tmp_path / "results").runs().cost) == {20, 120}


def test_jobs_are_listed_and_found_by_name_and_a_study_is_fetched_after_its_head_has_restarted(tmp_path, own_network):
    file, stranger = solver_study(tmp_path / "study", runs=24), {"XDG_STATE_HOME": str(tmp_path / "stranger")}
    (tmp_path / "cluster").mkdir()
    with Cluster(tmp_path / "cluster") as own:
        env, at = own.env | {"XDG_STATE_HOME": str(tmp_path / "state")}, ("--address", own.job_address)
        head = own.start_head("--num-cpus=1")
        job = json.loads(cli("submit", file, *at, "--dir", tmp_path / "head", "--json", env=env).stdout)["job"]
        assert "Winner" in cli("logs", "mine", "--follow", env=env).stdout
        assert cli("status", "mine", *at, env=env | stranger).stdout == "SUCCEEDED\n"
        (listed,) = json.loads(cli("jobs", "--json", env=env).stdout)
        assert (listed["job"], listed["study"], listed["status"]) == (job, "mine", "SUCCEEDED")
        assert "Did you mean 'mine'" in refusal("stop", "mien", *at, env=env)

        kill_tree(head)
        own.start_head()
        assert "`mbotune fetch` still finds" in refusal("status", job, env=env)
        cli("fetch", job, "--dir", tmp_path / "by-id", env=env)
        cli("fetch", "mine", *at, "--head-dir", tmp_path / "head", "--dir", tmp_path / "by-name", env=env | stranger)
    exports = [mbotune.load_study("mine", dir=tmp_path / name).export() for name in ("head", "by-id", "by-name")]
    assert exports[1:] == exports[:1] * 2
