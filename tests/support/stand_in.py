"""Shell scripts in the place of Slurm's commands, for what a Slurm on one machine cannot show."""

import os
import shlex
import sys
from pathlib import Path

from support.processes import background

TIMED_OUT = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"
ONE_NODE = "     Nodes=n1 CPU_IDs=0-1 Mem=4000 GRES="
_USUAL = {
    "sbatch": "echo 7",
    "squeue": "echo PENDING Priority",
    "scancel": "",
    "srun": 'while [ "${1#--}" != "$1" ]; do shift; done; exec "$@"',
}


class StandIn:
    """A Slurm that queues every job and starts none. `answer` changes what a command does."""

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        folder.mkdir()
        monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
        monkeypatch.setenv("XDG_STATE_HOME", str(folder))
        for command, script in _USUAL.items():
            self.answer(command, script)
        self.grant(ONE_NODE)

    def answer(self, command, script):
        """The script runs in the stand-in's folder, unless it is srun's."""
        record = f'printf "%s\\t" "$@" >> {self.folder}/{command}.calls; echo >> {self.folder}/{command}.calls'
        move = "" if command == "srun" else f"cd {self.folder}"
        (self.folder / command).write_text(f"#!/bin/sh\n{record}\n{move}\n{script}\n")
        (self.folder / command).chmod(0o755)

    def grant(self, details):
        """Has scontrol show these lines for every job. A list of nodes must be written out."""
        self.answer("scontrol", f'[ "$2" = hostnames ] && echo "$3" | tr , " " || echo {shlex.quote(details)}')

    def calls(self, command):
        """The arguments of each."""
        file = self.folder / f"{command}.calls"
        return [line.split("\t")[:-1] for line in file.read_text().splitlines()] if file.exists() else []

    def _asked(self, option):
        return next(word for word in self.calls("sbatch")[-1] if word.startswith(option)).removeprefix(option)

    @property
    def log(self):
        """That of the last submission."""
        return Path(self._asked("--output="))

    def job(self, number=1, **variables):
        """Runs a job of the last submission on this machine, for the length of a `with` block."""
        variables |= {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": str(number), "SLURM_CPUS_ON_NODE": "2"}
        variables |= {"SLURM_JOB_NODELIST": "n1", "SLURMD_NODENAME": "n1"}
        script = f"{self._asked('--wrap=')} >> {shlex.quote(str(self.log))} 2>&1"
        return background(command=["sh", "-c", script], env=variables)

    def driver_command(self):
        """The command of the last submission's driver alone, with the address of no Ray."""
        return [sys.executable, "-P", "-m", "mbotune.cli.slurm_driver", str(self.log.parent), "127.0.0.1:1"]
