"""The one estimate of how long runs take. The dispatcher, the progress display and the time limit all ask it."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from mbotune.tuning.definition.plan import CostModel
from mbotune.tuning.definition.results import Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.records.pieces import Piece, PieceResult

FAR_LONGER = 10  # times the longest solved run: a run that takes more may hang
# How much evidence the throughput needs. With less it would be known sooner, but would follow the start's delays.
_RUNS_A_CORE, _SECONDS = 8, 1.0


@dataclass
class _Effect:
    """A mean that starts from one value of zero, so that a single run does not decide it."""

    total: float = 0.0
    count: int = 1

    @property
    def mean(self) -> float:
        return self.total / self.count

    def add(self, value: float) -> None:
        self.total += value
        self.count += 1


class RunTimes:
    """Learns from the runs that have been made, starting from the solver's cost model if there is one."""

    def __init__(self, cost_model: CostModel | None, clock: Callable[[], float] = time.monotonic) -> None:
        self.cost_model, self._clock = cost_model, clock
        self.runs, self.seconds = 0, 0.0  # that this process has had made; in wall time
        self.longest_solved = 0.0
        self._units = self._objective_seconds = 0.0
        self._runs_of: Counter[Assignment] = Counter()
        self._seconds_of: defaultdict[Assignment, float] = defaultdict(float)
        self._first_answer: tuple[float, int] | None = None
        # The logarithm of a run's time is taken to be a level, plus an effect of its instance and of its configuration.
        self._level = _Effect(count=0)
        self._effects: defaultdict[Assignment | int, _Effect] = defaultdict(_Effect)

    def units(self, configuration: Assignment, instance: int) -> float:
        """Returns the size of a run: its seconds by the cost model, or 1 without a model."""
        return self.cost_model(configuration, instance) if self.cost_model else 1.0

    def length(self, configuration: Assignment, instance: int) -> float:
        """Returns a number that is larger for a run that is likely to take longer."""
        if self.cost_model:
            return self.cost_model(configuration, instance)
        return self._effects[configuration].mean + self._effects[instance].mean

    @property
    def seconds_a_unit(self) -> float:
        """Turns `units` into seconds on the computers at hand."""
        prior = 0.03 if self.cost_model else 1e-3  # in seconds; keeps the first few runs from deciding alone
        return (self.seconds + prior) / (self._units + prior)

    def in_objective_time(self, wall_seconds: float) -> float:
        """Returns what a wall time has come to in the objective's time, such as CPU time or a count of work."""
        return wall_seconds * self._objective_seconds / self.seconds if self.seconds else 0.0

    def learn_length(self, configuration: Assignment, instance: int, seconds: float) -> None:
        """Learns from one run's time which instances and configurations are slow."""
        if seconds > 0 and not self.cost_model:
            self._level.add(math.log(seconds))
            excess = math.log(seconds) - self._level.mean
            self._effects[instance].add(excess - self._effects[configuration].mean)
            self._effects[configuration].add(excess - self._effects[instance].mean)

    def record(self, piece: Piece, result: PieceResult) -> None:
        """Takes in how long a piece took."""
        configuration, runs = piece.configuration, len(piece.runs)
        seconds = result.seconds if result.wall_seconds is None else result.wall_seconds
        self.runs += runs
        self.seconds += seconds
        self._objective_seconds += result.seconds
        self._units += runs * self.units(configuration, piece.instance)
        self._runs_of[configuration] += runs
        self._seconds_of[configuration] += seconds
        self.learn_length(configuration, piece.instance, result.seconds / runs)
        if all(each.status is Status.OK for each in result.results):
            self.longest_solved = max(self.longest_solved, seconds / runs)
        if self._first_answer is None:
            self._first_answer = self._clock(), self.runs

    def wall_seconds_a_run(self, cores: int, configuration: Assignment | None = None) -> float:
        """Returns the time that one more run adds to the study, or 0 before any has ended.

        It is longer for a `configuration` whose runs have been slower than the average.
        """
        if self._first_answer is None:
            return 0.0
        usual, cores = self.seconds / self.runs, max(cores, 1)
        passed, solved = self._clock() - self._first_answer[0], self.runs - self._first_answer[1]
        measured = passed / solved if solved > _RUNS_A_CORE * cores and passed > _SECONDS else 0.0
        own = usual
        if configuration is not None and self._runs_of[configuration]:
            own = self._seconds_of[configuration] / self._runs_of[configuration]
        return max(usual / cores, measured) * (own / usual if own > usual else 1)
