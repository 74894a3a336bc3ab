"""`solver.pip`, with a wheel that only the study's folder has."""

import json
import zipfile
from pathlib import Path

import pytest

import mbotune
from support.cluster import Cluster, thin_python
from support.processes import cli, refusal
from support.solvers import solver_study

MODULE = "import sys\nLEVEL = {}\ndef main():\n    print(LEVEL + float(sys.argv[1]))"
FUNCTION = "import model_of_ours\ndef solve(p, instance, seed):\n    return model_of_ours.LEVEL + p['x']"
WHEEL = "wheels/model_of_ours-1.0-py3-none-any.whl"
KEYS = {"space": {"x": {"values": [1, 2], "default": 2}}, "runs": 24}


def study_with_wheel(folder, level, **solver):
    solver = (solver or {"function": "solver:solve"}) | {"pip": [WHEEL]}
    file = solver_study(folder, FUNCTION, solver=solver, **KEYS)
    (folder / "wheels").mkdir()
    about = {
        "METADATA": "Metadata-Version: 2.1\nName: model-of-ours\nVersion: 1.0\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": "[console_scripts]\nmodel-of-ours = model_of_ours:main\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(folder / WHEEL, "w") as wheel:
        wheel.writestr("model_of_ours.py", MODULE.format(level))
        for name, text in about.items():
            wheel.writestr(f"model_of_ours-1.0.dist-info/{name}", text)
    return file


def costs(folder):
    return set(mbotune.load_study("mine", dir=folder).runs().cost)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, own_network):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.start_head()
        cluster.add_node()
        yield cluster


def test_a_node_gets_a_functions_wheel_and_a_job_gets_a_rebuilt_one_with_its_program(cluster, tmp_path):
    first = study_with_wheel(tmp_path / "first", 100)
    cli("run", first, "--address", cluster.address, "--dir", tmp_path / "a", env=cluster.env)
    assert costs(tmp_path / "a") == {101, 102}

    rebuilt = study_with_wheel(tmp_path / "rebuilt", 200, command=["model-of-ours", "{x}", "{instance}"])
    at = ("--address", cluster.job_address)
    job = json.loads(cli("submit", rebuilt, *at, "--dir", tmp_path / "b", "--json", env=cluster.env).stdout)["job"]
    cli("logs", job, "--follow", *at, env=cluster.env)
    assert costs(tmp_path / "b") == {201, 202}


def test_a_package_that_cannot_be_installed_is_named(cluster, tmp_path):
    file = study_with_wheel(tmp_path, 0)
    (tmp_path / WHEEL).write_text("no archive")
    message = refusal("run", file, "--address", cluster.address, "--dir", tmp_path / "results", env=cluster.env)
    assert "solver.pip cannot be installed" in message and "model" in message


def test_a_private_ray_installs_them_and_leaves_no_copy_and_without_ray_the_command_is_given(tmp_path):
    file = study_with_wheel(tmp_path / "study", 300)
    assert f"pip install {file.parent / WHEEL}" in refusal("run", file, "--workers", 0, "--dir", tmp_path)
    before = set(Path("/tmp").glob("ray-*"))
    python = thin_python(tmp_path / "env", has_mbotune=True)
    cli("run", file, "--dir", tmp_path, command=[python, "-P", "-m", "mbotune"])
    assert costs(tmp_path) == {301, 302} and set(Path("/tmp").glob("ray-*")) <= before
