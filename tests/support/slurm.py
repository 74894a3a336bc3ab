"""A real Slurm of two nodes, which are both this machine. Each declares two cores of two threads, and a GPU."""

import contextlib
import os
import pwd
import shlex
import shutil
import socket
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from support.isolation import add_a_second_address
from support.processes import alive, background, free_port, wait_until

USER = pwd.getpwnam("nobody")
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser=root
AuthInfo=socket={folder}/munge
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/%n
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
GresTypes=gpu
DefMemPerCPU=1000
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
TaskProlog={folder}/prolog
MpiDefault=none
MailProg=/bin/true
NodeName=DEFAULT Sockets=1 CoresPerSocket=2 ThreadsPerCore=2 RealMemory=8000 Gres=gpu:1
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]}
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]}
PartitionName=short Nodes=n1,n2 Default=YES MaxTime=60
PartitionName=urgent Nodes=n1,n2 PriorityTier=9
"""


def _showing(folders, spare):
    """Shell commands that let every user reach these folders, in a mount namespace. Python may lie in root's home."""
    before, covers, after = [], {}, []
    for number, folder in enumerate(sorted(set(folders))):
        closed = [each for each in (*reversed(folder.parents), folder) if not each.stat().st_mode & stat.S_IXOTH]
        if closed:
            kept, place = shlex.quote(f"{spare}/kept{number}"), shlex.quote(str(folder))
            before.append(f"mkdir {kept}; mount --rbind {place} {kept}")
            covers[f"mount -t tmpfs -o mode=755 none {shlex.quote(str(closed[0]))}"] = None
            after.append(f"mkdir -p {place}; mount --rbind {kept} {place}")
    return [*before, *covers, *after]


def _with_own_scratch(folder):
    """Shell commands that give a mount namespace an empty /dev/shm, and a /tmp that holds `folder` alone."""
    return [
        "mount -t tmpfs none /dev/shm",
        f"mkdir -m 1777 {folder}/tmp; mkdir {folder}{folder}",
        f"mount --bind {folder} {folder}{folder}; mount --rbind {folder}/tmp /tmp",
    ]


class Slurm(contextlib.ExitStack):
    """With `for_user`, `as_user` starts a command as a user without root, whose `home` all nodes share."""

    def __init__(self, need, for_user=False):
        super().__init__()
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
        tools = all(shutil.which(name, path=path) for name in ("slurmd", "sbatch", "setpriv"))
        need(os.geteuid() == 0 and tools, "root and Slurm")
        add_a_second_address()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self.folder.chmod(0o755)
        self.env, self._path, self._within = {"SLURM_CONF": str(self.folder / "slurm.conf")}, path, []
        self._for_user = for_user

    def __enter__(self):
        with contextlib.ExitStack() as unless_started:
            unless_started.callback(self.close)
            if self._for_user:
                self._admit_user()
            self._start_daemons()
            unless_started.pop_all()
        return self

    def _admit_user(self):
        needed = [Path(sys.base_prefix), Path(sys.prefix), Path(__file__).parents[2]]
        mounts = [*_showing(needed, self.folder), *_with_own_scratch(self.folder)]
        script = "; ".join([*mounts, "echo ready", "exec sleep infinity"])
        holder = self.enter_context(background(command=["unshare", "--mount", "sh", "-ec", script]))
        assert holder.stdout.readline() == "ready\n", holder.stderr.read()
        self._holder = Path(f"/proc/{holder.pid}")
        self._within = ["nsenter", f"--target={holder.pid}", "--mount"]
        self.home = self.folder / "home"
        self.home.mkdir()
        os.chown(self.home, USER.pw_uid, USER.pw_gid)
        user = ["setpriv", f"--reuid={USER.pw_uid}", f"--regid={USER.pw_gid}", "--clear-groups"]
        variables = [f"{name}={value}" for name, value in self.env.items()]
        variables += [f"HOME={self.home}", f"PATH={self._path}", "LANG=C.UTF-8", "OPENBLAS_NUM_THREADS=1"]
        self.as_user = [*self._within, *user, "env", "-i", f"--chdir={self.home}", *variables]

    def _start_daemons(self):
        folder, host = self.folder, socket.gethostname().partition(".")[0]
        ports = [free_port() for _ in range(3)]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder, ports=ports))
        (folder / "gres.conf").write_text("Name=gpu File=/dev/null\n")  # Slurm asks only that it is a device
        (folder / "key").write_bytes(os.urandom(64))
        (folder / "key").chmod(0o600)
        (folder / "prolog").write_text(f'#!/bin/sh\n[ ! -e "{folder}/broken-$SLURMD_NODENAME" ]\n')
        (folder / "prolog").chmod(0o755)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("pid", "seed", "log")]
        self._start("munged", f"--socket={folder}/munge", f"--key-file={folder}/key", *files, "--force", "--foreground")
        wait_until((folder / "munge").exists)
        self._start("slurmctld", "-D")
        for node in ("n1", "n2"):
            self._start("slurmd", "-D", "-N", node)
        self.callback(lambda: print(*(log.read_text() for log in folder.glob("*.log"))))
        wait_until(lambda: self.call("sinfo", "--noheader", "--partition=short", "--format=%D %t") == "2 idle", 60, 0.5)
        self.callback(self.clear)

    def _start(self, *command):
        log = self.enter_context((self.folder / f"{command[-1]}.log").open("w"))
        env = self.env | {"PATH": self._path}
        self.enter_context(background(command=[*self._within, *command], env=env, output=log, cwd=self.folder))

    def call(self, *command):
        """Runs one of Slurm's commands as root, and returns what it prints."""
        env = os.environ | self.env | {"PATH": self._path}
        return subprocess.run(command, env=env, cwd=self.folder, capture_output=True, text=True).stdout.strip()

    def use_up_walltimes(self):
        """Lowers the time limit of each running job to nothing. Slurm looks at the limits twice a minute."""
        for job in self.call("squeue", "--noheader", "--states=RUNNING", "--format=%i").split():
            self.call("scontrol", "update", f"JobId={job}", "TimeLimit=0")

    def litter(self):
        """Returns the user's processes and temporary files on these nodes. Other tests may run as that user too."""
        namespace, processes = (self._holder / "ns/mnt").readlink(), []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.NoSuchProcess, OSError):
                is_here = Path(f"/proc/{process.pid}/ns/mnt").readlink() == namespace
                if is_here and process.uids().real == USER.pw_uid and alive(process):
                    processes.append(process)
        return [*processes, *self.litter_files()]

    def litter_files(self):
        files = [each for folder in ("tmp", "dev/shm") for each in (self._holder / "root" / folder).iterdir()]
        return [each for each in files if each.lstat().st_uid == USER.pw_uid]

    def clear(self):
        """Ends all jobs of this Slurm."""
        for partition in ("short", "urgent"):
            self.call("scancel", f"--partition={partition}")
        self.wait_until_idle()

    def wait_until_idle(self, seconds=90):
        wait_until(lambda: not self.call("squeue", "--noheader"), seconds, 0.5)
