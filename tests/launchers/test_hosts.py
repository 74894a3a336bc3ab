"""Faults of a cluster whose hosts have networks, disks and processes of their own. hosts/ has the scenarios."""

import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

HOSTS = Path(__file__).with_name("hosts")


@pytest.fixture
def play(need, tmp_path):
    """A function that plays a scenario in a network of its own, and returns the folder of its logs."""
    path = f"{os.environ['PATH']}:/usr/sbin"
    tools = ("ip", "nft", "gcc", "nsenter", "pgrep")
    need(os.geteuid() == 0 and all(shutil.which(each, path=path) for each in tools), "root, iproute2, nftables and gcc")

    def played(scenario):
        command = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec bash "$@"', "sh"]
        environment = os.environ | {"PATH": path, "LOGS": str(tmp_path)}
        scripts = [HOSTS / "hosts", HOSTS / f"{scenario}.sh"]
        subprocess.run([*command, *scripts], cwd=HOSTS.parents[2], env=environment, timeout=600, check=False)
        return tmp_path

    return played


def export(logs, study):
    file = logs / "head/home" / study / "s/export.json"
    assert file.exists(), (logs / f"{study}.err").read_text()
    return file.read_text()


def test_a_stale_copy_on_a_node_is_never_used(play):
    logs = play("stale-copy")
    assert export(logs, "data") == export(logs, "helper") == export(logs, "ref")


def test_a_broken_node_is_named_and_left_out_and_so_is_a_slow_one(play):
    def sentences_of(study):
        return (logs / f"{study}.out").read_text().replace("\n  ", " ").splitlines()

    logs = play("broken-node")
    for study, cause in {"nolicence": "no licence", "nolibrary": "libmodel.so"}.items():
        assert export(logs, study) == export(logs, "ref")
        (note,) = (line for line in sentences_of(study) if "left out" in line)
        assert "node n2/" in note and cause in note
    (note,) = (line for line in sentences_of("slow") if "times as long" in line)
    assert "node n2/" in note


def test_a_node_whose_actors_never_answer_is_left_out_and_the_wait_holds(play):
    logs = play("unreachable-node")
    assert "no worker became ready in 2 s; none answers on n2/" in (logs / "alone.err").read_text()
    assert export(logs, "joined") == export(logs, "ref")


def test_a_lost_node_does_not_stall_the_other(play):
    logs = play("silent-loss")
    assert export(logs, "lost") == export(logs, "ref")
    runs = [line.split() for line in (logs / "lost.runs").read_text().splitlines()]
    starts = sorted(float(run[1]) for run in runs if run[0] == "n1")
    assert max(later - earlier for earlier, later in itertools.pairwise(starts)) < 20  # when an actor is given up
