"""Calling Slurm's commands."""

import os
import subprocess

from mbotune.base.errors import InputError, RunError

_ANSWER_SECONDS = 120


def call(*command: str, added: dict[str, str] | None = None) -> str:
    """Returns what a command prints, with these variables `added` to its environment.

    Raises InputError if sbatch refuses or Slurm is missing, and else RunError.
    """
    # A user's own defaults for these commands would hide our jobs, or have scancel ask questions.
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    variables |= added or {}
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=variables, timeout=_ANSWER_SECONDS
        )
    except FileNotFoundError:
        raise InputError(f"there is no {command[0]} here; run this command on a login node of the cluster") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"Slurm's {command[0]} gave no answer in {_ANSWER_SECONDS} s") from None
    if done.returncode:
        lines = (line.removeprefix(f"{command[0]}: ").removeprefix("error: ") for line in done.stderr.splitlines())
        kind = InputError if command[0] == "sbatch" else RunError
        raise kind(f"{command[0]} failed: {'; '.join(filter(None, lines))}")
    return done.stdout


def queued_states(job_id: str) -> set[str]:
    """Returns the states of a submission's jobs that have not ended. Each has the id as its name."""
    return set(call("squeue", "--all", "--noheader", "--format=%T", *_ours(job_id)).split())


def cancel(job_id: str, *filters: str) -> None:
    call("scancel", *_ours(job_id), *filters)


def _ours(job_id: str) -> list[str]:
    return [f"--user={os.getuid()}", f"--name={job_id}"]
