"""slurm.sbatch on a real Slurm of two nodes, which are both this machine."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

import mbotune
from mbotune import configs
from support.isolation import add_a_second_address
from support.processes import background, free_port, wait_until
from support.solvers import shell_study

SCRIPT = Path(configs.__file__).with_name("cluster") / "slurm.sbatch"
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser=root
AuthInfo=socket={folder}/munge,cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
KillWait=5
MailProg=/bin/true
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=4 RealMemory=8000
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=4 RealMemory=8000
PartitionName=all Nodes=n1,n2 Default=YES
"""


@pytest.fixture(scope="module")
def slurm(own_network, need):
    """A function that runs one of Slurm's commands."""
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    need(os.geteuid() == 0 and all(shutil.which(name, path=path) for name in ("slurmd", "sbatch")), "root and Slurm")
    add_a_second_address()
    with tempfile.TemporaryDirectory(dir="/tmp") as name, contextlib.ExitStack() as daemons:
        folder, host = Path(name), socket.gethostname().partition(".")[0]
        folder.chmod(0o755)
        ports = [free_port() for _ in range(3)]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, ports=ports))
        (folder / "key").write_bytes(os.urandom(64))
        (folder / "key").chmod(0o600)
        env = {"PATH": path, "SLURM_CONF": str(folder / "slurm.conf"), "RAY_raylet_start_wait_time_s": "120"}

        def start(*command):
            log = daemons.enter_context((folder / f"{command[-1].replace('/', '')}.log").open("w"))
            daemons.enter_context(background(command=command, env=env, output=log, cwd=folder))

        def call(*command, **options):
            done = subprocess.run(
                list(map(str, command)), env=os.environ | env, capture_output=True, text=True, **options
            )
            return done.stdout.strip()

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("pid", "seed", "log")]
        start("munged", f"--socket={folder}/munge", f"--key-file={folder}/key", *files, "--force", "--foreground")
        wait_until((folder / "munge").exists)
        start("slurmctld", "-D")
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-N", node)
        try:
            wait_until(lambda: call("sinfo", "--noheader", "--format=%D %t") == "2 idle", 60, 0.5)
        finally:
            print(*(log.read_text() for log in folder.glob("*.log")))
        yield call
        call("scancel", "--user=root")
        wait_until(lambda: not call("squeue", "--noheader"), 90, 0.5)


def test_two_jobs_share_the_nodes_and_a_requeued_one_resumes(slurm, tmp_path):
    script = """
        echo "$SLURMD_NODENAME $SLURM_CPUS_ON_NODE" >> nodes
        [ "$(grep -c n2 nodes)" -ge 9 ] && until [ -e ../gate ]; do sleep 0.1; done
        sleep 0.2; echo $(( ($1 - 3) * ($1 - 3) + $4 % 2 ))"""
    files = [shell_study(tmp_path / name, script, runs=200) for name in ("requeued", "beside")]
    submit = ("sbatch", "--parsable", "--nodes=2", "--cpus-per-task=2", "--output=log", SCRIPT)
    jobs = [slurm(*submit, file.name, cwd=file.parent, check=True) for file in files]

    def calls(file):
        return (file.parent / "nodes").read_text().splitlines() if (file.parent / "nodes").exists() else []

    def states():
        return slurm("squeue", "--noheader", "--format=%T").split()

    wait_until(lambda: all(calls(file).count("n2 2") >= 9 for file in files) or len(states()) < 2, 240, 0.5)
    assert states() == ["RUNNING"] * 2, [(file.parent / "log").read_text() for file in files]
    kept = len(mbotune.load_study("mine", dir=files[0].parent / "results").runs())
    slurm("scontrol", "requeue", jobs[0], check=True)
    wait_until(lambda: "PENDING" in states(), 90, 0.5)
    before = len(calls(files[0]))
    (tmp_path / "gate").touch()
    wait_until(lambda: slurm("scontrol", "update", f"job={jobs[0]}", "starttime=now") or not states(), 400, 2)

    requeued, beside = (mbotune.load_study("mine", dir=file.parent / "results") for file in files)
    assert requeued.export() == beside.export() and requeued.runs().error.isna().all()
    assert 0 < kept <= len(requeued.runs()) - (len(calls(files[0])) - before)
    assert set(calls(files[1])) == {"n1 2", "n2 2"}
    wait_until(lambda: not any(str(tmp_path) in (each.info["cwd"] or "") for each in psutil.process_iter(["cwd"])), 90)
