"""One search's surroundings: its instances, its seeds, and where its trials go."""

from collections.abc import Collection, Iterable, Mapping

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records import Trial, phase_name, phase_seed
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.model.performance_estimates import Estimates, PerformanceEstimator
from mbotune.tuning.search.run_requests import Request, Runner
from mbotune.tuning.storage.live_writer import LiveWriter
from mbotune.tuning.storage.run_history import Floats


class SearchContext:
    """For all the tuning instances, or for one `group` of them."""

    def __init__(self, plan: Plan, runner: Runner, writer: LiveWriter, group: str | None) -> None:
        self.plan, self.runner, self.writer, self.group = plan, runner, writer, group
        self.history = runner.history
        self.objective = objective_of(self.history)
        self.space = self.history.header.space
        self.instances = self.history.header.searched(group)
        self.budgets = plan.budgets(self.instances)
        self.order = spread_order(self.history.header, self.instances, self.seed("order"))
        self.trials = self.history.trials(group)

    def seed(self, phase: str) -> int:
        return phase_seed(self.plan.keys.seed, phase_name(phase, self.group))

    def add_trial(self, configuration: Assignment, point: Point | None, origin: str | None = None) -> Trial:
        trial = Trial(
            group=self.group, number=len(self.trials), configuration=configuration, point=point, origin=origin
        )
        self.history.add(trial)
        return trial

    def add_given_trial(self, configuration: Assignment, origin: str | None = None) -> Trial:
        point = self.space.point_of(configuration) if configuration in self.space else None
        return self.add_trial(configuration, point, origin)

    def request(self, phase: str, trial: Trial, runs: Mapping[int, range], priority: float) -> Request:
        return self.runner.request(phase_name(phase, self.group), trial.configuration, runs, priority)

    def collect(self, trial: Trial, request: Request, estimator: PerformanceEstimator) -> None:
        """Waits for the request's runs, and adds them to the estimator."""
        self.runner.finish(request)
        held = self.history.runs[request.phase, request.configuration]
        for instance, runs in request.runs.items():
            estimator.add(trial.number, request.phase, instance, runs.start, held[instance][runs.start : runs.stop])  # type: ignore[arg-type]

    def show(self, trials: Iterable[Trial], estimates: Estimates, effects: Floats, running: Collection[int]) -> None:
        scores = estimates.in_measure(effects)
        self.writer.save()
        for trial in trials:
            runs, failures = int(estimates.runs[trial.number]), estimates.failures[trial.number]
            score = float(scores[trial.number]) if runs > failures else None
            self.writer.show_trial(trial, runs, score, over=trial.number not in running)
