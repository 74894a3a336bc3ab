"""Calling Slurm's commands."""

import contextlib
import os
import re
import subprocess

from mbotune.base.errors import InputError, RunError

_ANSWER_SECONDS = 120
_TRIES = 3
_NO_ANSWER = re.compile(
    r"(?i)timed out|zero bytes|communication .*failure|unable to contact|connection (reset|refused)"
)
# Inside a job, such as a portal's notebook, SLURM_* describes that job, and a new one would take it for its own. The
# others are a user's defaults, which would hide our jobs, or have scancel ask questions and sbatch wait.
_NOT_PASSED = ("SLURM_", "SLURMD_", "SRUN_", "SQUEUE_", "SINFO_", "SCANCEL_", "SBATCH_WAIT")
_PASSED = ("SLURM_CONF", "SLURM_JWT", "SLURM_SACK_", "SLURM_HINT", "SLURM_UMASK", "SBATCH_WAIT_")


class Refused(RunError):
    """A command has failed, and so has done nothing."""


class NoAnswer(RunError):
    """Slurm's controller has not answered in time. It may still do what it was asked."""


def call(*command: str, added: dict[str, str] | None = None) -> str:
    """Returns what a command prints, with these variables `added` to its environment.

    Raises Refused or NoAnswer, and InputError if Slurm is missing.
    """
    program = command[0]
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=_variables() | (added or {}),
            timeout=_ANSWER_SECONDS,
        )
    except FileNotFoundError:
        raise InputError(f"there is no {program} here; run this command on a login node of the cluster") from None
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"Slurm's {program} gave no answer in {_ANSWER_SECONDS} s") from None
    if done.returncode:
        lines = [line.removeprefix(f"{program}: ").removeprefix("error: ") for line in done.stderr.splitlines()]
        cause = "; ".join(filter(None, lines))
        kind = NoAnswer if _NO_ANSWER.search(cause) else Refused
        raise kind(f"{program} failed: {cause}")
    return done.stdout


def call_patiently(*command: str) -> str:
    """Calls a command that may safely be repeated, and does so if the controller is slow."""
    for _ in range(_TRIES - 1):
        with contextlib.suppress(NoAnswer):
            return call(*command)
    return call(*command)


def _variables() -> dict[str, str]:
    variables = {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_PASSED) or not name.startswith(_NOT_PASSED)
    }
    if "SLURM_JOB_ID" in os.environ:
        variables.pop("TMPDIR", None)  # many sites give each job one, and remove it with that job
    return variables
