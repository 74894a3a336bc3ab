"""What `solve` returns."""

from dataclasses import dataclass
from typing import Any

from mbotune.base.files import printable
from mbotune.solver.configuration import Algorithm
from mbotune.solver.formats.overview import what_was_read
from mbotune.solver.problem.instance import Instance
from mbotune.solver.problem.schedule import Operation, schedule


@dataclass(frozen=True)
class Solution:
    """What `solve` found. It prints as `mbotune solve` does.

    Attributes:
        instance, configuration: What was solved, and with what.
        makespan, sequence: Of the best run. Jobs are numbered from 1.
        makespans: Of every run.
        evaluations, seconds_per_run: What a run took.
        best_known: The benchmark's makespan, if the instance is one of it.
        choice: How the configuration was picked or computed for the instance, if it was.
        work: With a budget of work or a time, the `work` that repeats the runs.
        cut_short: Whether the runs were stopped before their budget was spent.

    Example:
        >>> solution = solve(Instance("two", [[3, 1], [2, 4]]))
        >>> solution.makespan, solution.sequence, solution.schedule()[0].job
        (7, [2, 1], '2')
    """

    instance: Instance
    configuration: Algorithm
    makespan: int | float
    sequence: list[int]
    makespans: list[int | float]
    evaluations: int
    best_known: int | None
    seconds_per_run: float
    choice: str | None = None
    work: float | None = None
    cut_short: bool = False

    def schedule(self) -> list[Operation]:
        """Returns each operation's job, machine, setup, start and end. The setup is a length, and ends at the start."""
        return schedule(self.instance, self.sequence)

    def as_json(self) -> dict[str, Any]:
        """Returns what `mbotune solve --json` prints."""
        return {
            "instance": self.instance.name,
            "parameters": self.configuration.parameters(),
            "makespan": self.makespan,
            "unit": self.instance.unit,
            "sequence": self.sequence,
            "job_names": self._job_names(),
            "makespans": self.makespans,
            "evaluations": self.evaluations,
            "best_known": self.best_known,
            "seconds_per_run": self.seconds_per_run,
            "choice": self.choice,
            "work": self.work,
            "cut_short": self.cut_short,
        }

    def _job_names(self) -> list[str]:
        return [self.instance.job_names[job - 1] for job in self.sequence]

    def _against_best_known(self, makespan: float) -> str:
        return f" ({100 * (makespan / self.best_known - 1):+.2f}% against {self.best_known})" if self.best_known else ""

    def __str__(self) -> str:
        runs = len(self.makespans)
        unit = f" {self.instance.unit}" if self.instance.unit else ""
        effort = f"{runs:,} of {self.evaluations:,} evaluations, {1000 * self.seconds_per_run:.2f} ms each"
        if self.cut_short:
            effort += ", cut short"
        lines = [f"instance  {self.instance.name}: {self.instance.jobs} jobs × {self.instance.machines} machines"]
        lines += what_was_read(self.instance)
        lines.append(f"solver    {self.configuration}")
        if self.choice:
            lines.append(f"chosen    {self.choice}")
        lines.append(f"runs      {effort}")
        lines.append(f"makespan  {self.makespan}{unit}{self._against_best_known(self.makespan)}")
        if runs > 1:
            mean = sum(self.makespans) / runs
            lines.append(f"mean      {mean:.2f}{unit}{self._against_best_known(mean)}")
        lines.append(f"sequence  {', '.join(self._job_names())}")
        return "\n".join(map(printable, lines))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `solve`, with the best solution so far."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution
