"""A study's time limit. It decides counts alone, which the study records, so the study can be repeated without it."""

import time

from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.search.run_requests import Runner

_CLOSING_SECONDS = 3.0  # to stop the workers and to store the verdict
_MOST_RESERVED = 0.6  # of the limit, for the validation and the ablation
_TOLERANCE = 0.05  # of the limit: overrunning by less is better than a smaller validation


class Deadline:
    def __init__(self, seconds: float, began: float, runner: Runner) -> None:
        self._seconds, self._end, self._runner = seconds, began + seconds - _CLOSING_SECONDS, runner
        self._first_answer: tuple[float, int] | None = None

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def _seconds_a_run(self, of: Assignment | None = None) -> float:
        """Of wall time, with all cores at work."""
        runner, dispatcher, now = self._runner, self._runner.dispatcher, time.monotonic()
        solved, cores = dispatcher.runs_solved, max(dispatcher.cores, 1)
        if not solved:
            return 0.0
        usual = dispatcher.solver_seconds / solved
        self._first_answer = self._first_answer or (now, solved)
        since, then = self._first_answer
        measured = (now - since) / (solved - then) if solved - then > 8 * cores and now - since > 1 else 0.0
        own = runner.seconds[of] / runner.solved[of] if of is not None and runner.solved[of] else usual
        return max(usual / cores, measured) * max(own / (usual or 1), 1)

    def allows(self, search_runs: float, final_runs: float, later_runs: float, leader: Assignment | None) -> bool:
        """Whether so many more runs fit. The later ones get a part of the limit at most."""
        later = min(later_runs * self._seconds_a_run(leader), _MOST_RESERVED * self._seconds)
        needed = search_runs * self._seconds_a_run() + final_runs * self._seconds_a_run(leader) + later
        return needed <= self.seconds_left

    def share_of(self, runs: float, winner: Assignment) -> float:
        """How much of these runs there is time for."""
        needed = runs * self._seconds_a_run(winner)
        return (
            1.0
            if needed <= self.seconds_left + _TOLERANCE * self._seconds
            else max(self.seconds_left, 0) / (needed or 1)
        )
