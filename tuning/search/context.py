"""What the phases of one search share: its instances and budgets, and the way to add trials and get their runs."""

from collections.abc import Collection, Iterable, Mapping

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.space import Assignment, Point
from mbotune.tuning.objective import Objective
from mbotune.tuning.records import Trial, phase_name, phase_seed
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.model.performance_estimates import Estimates, PerformanceEstimator
from mbotune.tuning.search.run_requests import Request, Runner
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.spending import Spending
from mbotune.tuning.storage.live_view import Standing
from mbotune.tuning.storage.run_history import Floats
from mbotune.tuning.storage.study_writer import StudyWriter


class SearchContext:
    """The state of the search over all tuning instances, or over one `group` of them."""

    def __init__(
        self,
        plan: Plan,
        runner: Runner,
        writer: StudyWriter,
        objective: Objective,
        scales: ScaleRuns,
        group: str | None,
    ) -> None:
        self.plan, self.runner, self.writer, self.objective, self.group = plan, runner, writer, objective, group
        self.history, self._scales = runner.history, scales
        self.space = self.history.header.space
        self.instances = self.history.header.searched(group)
        self.budgets = plan.budgets(self.instances)
        self.order = spread_order(self.history.header, self.instances, self.seed("order"))[: self.budgets.instances]
        self.trials = self.history.trials(group)
        self.spending = Spending(plan.keys.time_budget)
        self.met: set[int] = set()  # the instances with runs that were collected
        self.rejected: set[int] = set()  # the trials that one of those runs rules out

    def seed(self, purpose: str) -> int:
        """Returns this search's seed for a purpose, such as "sampler"."""
        return phase_seed(self.plan.keys.seed, phase_name(purpose, self.group))

    def add_trial(self, configuration: Assignment, point: Point | None, origin: str | None = None) -> Trial:
        """Adds the next trial to the history, and returns it."""
        trial = Trial(
            group=self.group, number=len(self.trials), configuration=configuration, point=point, origin=origin
        )
        self.history.add(trial)
        return trial

    def add_given_trial(self, configuration: Assignment, origin: str | None = None) -> Trial:
        """Adds a trial that no sampler proposed, and that may lie outside the space."""
        point = self.space.point_of(configuration) if configuration in self.space else None
        return self.add_trial(configuration, point, origin)

    def request(
        self,
        phase: str,
        trial: Trial,
        runs: Mapping[int, range],
        priority: float,
        caps: Mapping[int, float] | None = None,
    ) -> Request:
        """Starts runs of a trial; see `Runner.request`."""
        self._scales.request(runs, priority)
        return self.runner.request(phase_name(phase, self.group), trial.configuration, runs, priority, caps)

    def collect(self, trial: Trial, request: Request, estimator: PerformanceEstimator) -> None:
        """Waits for the request's runs, and gives them to the estimator and the spending."""
        if self._scales.lacking(request.runs):
            self.spending.add(self.history.header.standard, *self._scales.collect(request.runs))
        self.runner.finish(request)
        for instance, runs in request.runs.items():
            stored = self.history.stored_runs(request.phase, request.configuration, instance, runs)
            estimator.add(trial.number, request.phase, stored)
            if (rejecting := self.runner.rejecting) and any(
                (request.phase, trial.configuration, instance, run) in rejecting for run in runs
            ):
                self.rejected.add(trial.number)
        self.met.update(request.runs)
        self.spending.add(trial.configuration, sum(map(len, request.runs.values())), self.runner.seconds_of(request))

    def show(self, trials: Iterable[Trial], estimates: Estimates, effects: Floats, running: Collection[int]) -> None:
        """Writes the trials' effects to Optuna, and ends those whose numbers are not among the `running`."""
        scores = estimates.in_measure(effects)
        for trial in trials:
            runs, failures = int(estimates.runs[trial.number]), estimates.failures[trial.number]
            score = float(scores[trial.number]) if runs > failures else None
            self.writer.view.show_trial(trial, Standing(runs, score, over=trial.number not in running))
