"""One cluster with several users. Its nodes cannot import mbotune, and cannot see the users' folders."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import mbotune
from support.cluster import Cluster
from support.examples import run_example
from support.processes import background, cli, kill_tree, refusal, wait_until
from support.solvers import BOWL, shell_study, solver_study
from support.studies import run_small, study_file

SQUARE = "echo $(( ($1 - 3) * ($1 - 3) + 1 ))"
TENANT = """
import ray, sys, time
from ray.util.placement_group import placement_group, placement_group_table
ray.init(address=sys.argv[1], logging_level="ERROR")
held = placement_group([{"CPU": int(sys.argv[2])}])
for _ in sys.stdin:
    states = [entry["state"] for key, entry in placement_group_table().items() if key != held.id.hex()]
    print(placement_group_table(held)["state"], states.count("CREATED"), states.count("PENDING"), flush=True)
"""


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    return tmp_path_factory.mktemp("laptop")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, laptop, own_network, need):
    need(shutil.which("unshare"), "a mount namespace")
    elsewhere = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o ro none "$0" && exec "$@"', str(laptop)]
    with Cluster(tmp_path_factory.mktemp("shared")) as cluster:
        (cluster.folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        apart = {"within": elsewhere, "env": {"HOME": str(cluster.folder)}}
        cluster.start_head(**apart)
        cluster.add_node(cpus=4, **apart)
        yield cluster


def run_on(cluster, file, *more):
    return ("run", file, "--address", cluster.address, "--dir", file.parent / "results", *more)


def export_of(file):
    return mbotune.load_study(file.stem, dir=file.parent / "results").export()


def test_a_users_files_are_shipped_and_a_program_that_a_node_lacks_is_named(cluster, laptop):
    file = solver_study(laptop / "function", "from helper import solve", runs=40)
    (file.parent / "helper.py").write_text(BOWL)
    cli(*run_on(cluster, file), env=cluster.env)
    assert export_of(file) == mbotune.run(file, workers=0, dir=laptop / "here").export()

    (laptop / "bin").mkdir()
    shutil.copy(shutil.which("echo"), laptop / "bin/only-here")
    file = solver_study(laptop / "lacking", solver={"command": ["only-here", "{x}", "{y}", "{instance}"]})
    env = cluster.env | {"PATH": f"{laptop / 'bin'}:{os.environ['PATH']}"}
    assert "no program 'only-here'" in refusal(*run_on(cluster, file), env=env)


def test_two_studies_both_make_progress(cluster, laptop):
    endless = shell_study(laptop / "endless", f"sleep 0.2; {SQUARE}", runs=10**5, race={"first_runs": 4})
    short = shell_study(laptop / "short", SQUARE, runs=40)

    def stored_runs():
        return sum(len(study.runs()) for study in mbotune.list_studies(dir=endless.parent / "results"))

    with background(*run_on(cluster, endless), env=cluster.env) as first:
        wait_until(lambda: stored_runs() > 20, pause=0.3)
        before = stored_runs()
        cli(*run_on(cluster, short, "--wait", 30), env=cluster.env)
        assert first.poll() is None and stored_runs() > before
    assert export_of(short)["configurations"][0]["validation"]["difference_shown"]


def test_idle_cpus_go_back_and_no_demand_stays_without_a_backlog(cluster, laptop):
    """The study holds all CPUs when a tenant asks for three. Then all its runs end, but one."""
    waiting, gate = cluster.folder / "waiting", cluster.folder / "go-on"
    script = f"""
        if [ "$1" = 3 ]; then
            echo >> {waiting}; until [ -e {gate} ]; do sleep 0.1; done
            mkdir {cluster.folder}/once && sleep 600
        fi; {SQUARE}"""
    space = {"x": {"values": [3, 8], "default": 8}, "y": 0}
    file = shell_study(laptop / "tail", script, runs=40, space=space, race={"first_runs": 8})
    tenant = {"command": [cluster.python, "-c", TENANT], "env": cluster.env, "stdin": -1}
    with background(*run_on(cluster, file), env=cluster.env):
        wait_until(lambda: waiting.exists() and waiting.stat().st_size == 4)
        with background(cluster.address, 3, **tenant) as other:

            def tenant_and_held_and_pending():
                print(file=other.stdin, flush=True)
                return other.stdout.readline().split()

            assert tenant_and_held_and_pending()[:2] == ["PENDING", "4"]
            gate.touch()
            wait_until(lambda: tenant_and_held_and_pending() == ["CREATED", "1", "0"], 60, 0.3)


def test_a_node_that_lacks_a_dependency_is_named_once(cluster, laptop):
    (cluster.folder / "broken").mkdir()
    (cluster.folder / "broken/numpy.py").write_text("raise ModuleNotFoundError(\"No module named 'numpy'\")")
    node = cluster.add_node(cpus=2, env={"PYTHONPATH": str(cluster.folder / "broken")})
    first, gate = cluster.folder / "first", cluster.folder / "named"
    script = f"mkdir {first} || until [ -e {gate} ]; do sleep 0.1; done; {SQUARE}"
    file, log = shell_study(laptop / "broken", script, runs=100, race={"first_runs": 8}), laptop / "broken.log"
    with log.open("w") as output, background(*run_on(cluster, file), env=cluster.env, output=output) as driver:
        wait_until(lambda: "goes on without node" in log.read_text())
        time.sleep(5)  # with a backlog, in which another start on that node would fail too
        gate.touch()
        assert driver.wait(120) == 0
    errors = log.read_text()
    kill_tree(node)
    assert errors.count("No module named 'numpy'") == errors.count("goes on without node") == 1
    assert "Traceback" not in errors


def test_the_callers_own_ray_gets_the_code_and_another_address_is_refused(cluster, laptop):
    script = f"""
        import ray, mbotune
        ray.init(address="{cluster.address}")
        try:
            mbotune.run("small.toml", address="127.0.0.1:1")
        except mbotune.InputError as error:
            print(error)
        print(mbotune.run("small.toml", address="{cluster.address}").finished, ray.is_initialized())"""
    (folder := laptop / "own").mkdir()
    study_file(folder, trials=4)
    with background(command=[sys.executable, "-c", textwrap.dedent(script)], env=cluster.env, cwd=folder) as caller:
        output, errors = caller.communicate(timeout=120)
    assert f"has joined the Ray cluster at {cluster.address}" in output and output.endswith("True True\n"), errors


def test_rays_own_job_command_with_a_working_directory_runs_a_study(cluster, laptop):
    (folder := laptop / "job").mkdir()
    study_file(folder, trials=4)
    tools, results = Path(sys.executable).parent, cluster.folder / "by-ray"
    command = [tools / "ray", "job", "submit", "--address", cluster.job_address, "--working-dir", ".", "--"]
    run = (tools / "mbotune", "run", "small.toml", "--address", "auto", "--dir", results)
    with background(*run, command=command, env=cluster.env, cwd=folder) as client:
        output = client.communicate(timeout=120)
    assert client.returncode == 0, output
    assert mbotune.load_study("small", dir=results).export() == run_small(folder, trials=4).export()


def test_a_laptop_submits_follows_and_fetches_with_the_job_servers_address_alone(cluster, laptop):
    gate = cluster.folder / "gate"
    script = f'[ "$1" = 3 ] && until [ -e {gate} ]; do sleep 0.1; done; {SQUARE}'
    file = shell_study(laptop / "away", script, runs=40, start_from=[{"x": 5}, {"x": 3}])
    here = {"cwd": file.parent, "env": cluster.env | {"RAY_API_SERVER_ADDRESS": cluster.job_address}}
    job = json.loads(cli("submit", file.name, "--json", **here).stdout)["job"]
    wait_until(lambda: any(" run {" in log.read_text() for log in cluster.folder.glob("results/study.logs/mine.*")))
    assert "not finished" in cli("fetch", job, **here).stdout
    assert len(mbotune.load_study("mine", dir=file.parent / "results").runs())
    gate.touch()
    assert "Winner" in cli("logs", job, "--follow", **here).stdout
    assert "It is finished" in cli("fetch", job, **here).stdout
    assert export_of(file) == mbotune.run(file, workers=0, dir=laptop / "direct").export()
    assert (cluster.folder / "results/mine/export.json").is_file()  # the head has no such folder as the laptop's

    given = ("--config", "mine", "--config", "x=4", "--runs", 6)
    evaluation = json.loads(cli("submit", file.name, *given, "--json", **here).stdout)["job"]
    assert "Each pair's gain" in cli("logs", evaluation, "--follow", **here).stdout
    cli("fetch", evaluation, **here)
    fetched = mbotune.load_study("mine-evaluation", dir=file.parent / "results")
    assert (
        fetched.export() == mbotune.evaluate(file, ["mine", "x=4"], runs=6, workers=0, dir=laptop / "direct").export()
    )

    run_small(file.parent / "taken", name="mine", trials=2)
    assert "would be lost" in refusal("fetch", job, "--dir", "taken", **here)


def test_the_examples_of_jobs_run_and_a_tilde_is_the_heads_home(cluster, laptop, monkeypatch):
    for name, value in (cluster.env | {"RAY_ADDRESS": cluster.job_address}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(laptop)
    run_example("Job")
    run_example("submit")
    run_example("list_jobs")
    "".join(mbotune.submit(study_file(laptop, trials=2), dir="~/elsewhere").follow())
    assert mbotune.load_study("small", dir=cluster.folder / "elsewhere").finished


def test_a_closure_with_its_module_and_benchmark_files_reach_nodes_that_see_neither(cluster, laptop):
    (folder := laptop / "closure").mkdir()
    (folder / "helper.py").write_text("def lines(file): return len(open(file).readlines())")
    script = f"""
import mbotune, helper
solve = lambda parameters, instance, seed: 1300 + helper.lines(instance) * parameters["x"] + seed % 2
keys = dict(instances="SDST10_ta00[12]", unseen=[], space={{"x": [1, 2, 3]}}, runs=24, solver={{"function": solve}})
places = dict(address="{cluster.address}", dir="a"), dict(workers=0, dir="b")
there, here = (mbotune.run(mbotune.StudyDefinition(**keys), **place) for place in places)
assert there.export() == here.export() and there.winner == {{"x": 1}}"""
    env = cluster.env | {"XDG_CACHE_HOME": str(laptop / "cache")}
    cli(command=[sys.executable, "-c", script], cwd=folder, env=env)


def test_a_jobs_runs_get_a_credential_that_none_of_its_files_holds(cluster, laptop):
    script = '[ "${#API_KEY}" = 9 ] && echo "$API_KEY" >&2 && echo $1'
    file = shell_study(laptop / "sealed", script, runs=30, name="sealed")
    file.write_text(file.read_text().replace("[solver]", '[solver]\nenv = { API_KEY = "made-up-7" }'))
    here = {"cwd": file.parent, "env": cluster.env | {"RAY_API_SERVER_ADDRESS": cluster.job_address}}
    job = json.loads(cli("submit", file.name, "--json", **here).stdout)["job"]
    assert "Winner: x=" in cli("logs", job, "--follow", **here).stdout
    cli("fetch", job, **here)
    folders = (cluster.folder, file.parent / "results", Path(os.environ["RAY_TMPDIR"]))
    assert subprocess.run(["grep", "-rl", "-D", "skip", "made-up-7", *folders], capture_output=True).stdout == b""
