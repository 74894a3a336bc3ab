"""The one estimate of how long runs take. The dispatcher, the progress display and the time limit all ask it."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import lru_cache

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import HasCostModel

CostModel = Callable[[Assignment, int], float]  # a run's seconds, from its configuration and its instance's index

# How much evidence the throughput needs. With less it would be known sooner, but would follow the start's delays.
_RUNS_A_CORE, _SECONDS = 8, 1.0


def cost_model_of(plan: Plan) -> CostModel | None:
    """Returns the solver's cost model, if it has one. One instance stands for all of the same classes."""
    if not isinstance(solver := plan.solver, HasCostModel):
        return None
    firsts: dict[str, int] = {}
    alike = [firsts.setdefault(str(record.classes), index) for index, record in enumerate(plan.header.instances)]
    seconds = lru_cache(2**16)(lambda configuration, at: solver.expected_seconds(configuration, plan.instances[at]))
    return lambda configuration, at: seconds(configuration, alike[at])


class RunTimes:
    """Learns from the runs that this process has had solved, starting from the solver's cost model if there is one."""

    def __init__(self, cost_model: CostModel | None) -> None:
        self.cost_model = cost_model
        self.runs, self.seconds = 0, 0.0  # solved so far
        self._units = 0.0
        self._runs_of: Counter[Assignment] = Counter()
        self._seconds_of: defaultdict[Assignment, float] = defaultdict(float)
        self._first_answer: tuple[float, int] | None = None

    def units(self, configuration: Assignment, instance: int) -> float:
        """Returns the size of a run: its seconds by the cost model, or 1 without a model."""
        return self.cost_model(configuration, instance) if self.cost_model else 1.0

    @property
    def seconds_a_unit(self) -> float:
        """Turns `units` into seconds on the computers at hand."""
        prior = 0.03 if self.cost_model else 1e-3  # in seconds; keeps the first few runs from deciding alone
        return (self.seconds + prior) / (self._units + prior)

    def record(self, configuration: Assignment, instance: int, runs: int, seconds: float) -> None:
        """Takes in that `runs` runs took `seconds` together."""
        self.runs += runs
        self.seconds += seconds
        self._units += runs * self.units(configuration, instance)
        self._runs_of[configuration] += runs
        self._seconds_of[configuration] += seconds
        self._first_answer = self._first_answer or (time.monotonic(), self.runs)

    def wall_seconds_a_run(self, cores: int, configuration: Assignment | None = None) -> float:
        """Returns the time that one more run adds to the study, or 0 before any has ended.

        It is longer for a `configuration` whose runs have been slower than the average.
        """
        if self._first_answer is None:
            return 0.0
        usual, cores = self.seconds / self.runs, max(cores, 1)
        passed, solved = time.monotonic() - self._first_answer[0], self.runs - self._first_answer[1]
        measured = passed / solved if solved > _RUNS_A_CORE * cores and passed > _SECONDS else 0.0
        own = usual
        if configuration is not None and self._runs_of[configuration]:
            own = self._seconds_of[configuration] / self._runs_of[configuration]
        return max(usual / cores, measured) * max(own / (usual or 1), 1)
