"""What a process may use is what it was granted, and not what its node has."""

import pytest

from mbotune.base import cores

MB = 2**20


@pytest.mark.parametrize(
    ("variables", "expected"),
    [({"MEM_PER_NODE": "300"}, 300), ({"MEM_PER_CPU": "200"}, 600), ({"MEM_PER_NODE": "0", "MEM_PER_CPU": "9"}, 27)],
)
def test_slurms_grant_of_memory_holds_without_a_cgroup(monkeypatch, variables, expected):
    for name, value in (variables | {"CPUS_ON_NODE": "3"}).items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert cores.local_memory() == expected * MB


def test_slurms_grant_of_cores_holds_without_an_affinity(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert cores.local_cores() == 1


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/slurm/job/step", "slurm/job/memory.max"), ("4:memory:/slurm/job", "memory/slurm/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_cgroup_below_the_root_holds(tmp_path, monkeypatch, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"{500 * MB}\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    monkeypatch.setattr(cores, "CGROUPS", tmp_path)
    monkeypatch.setattr(cores, "OWN_CGROUPS", tmp_path / "own")
    assert cores.local_memory() == 500 * MB
