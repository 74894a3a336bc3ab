"""A study from start to end. Resuming is running it again: whatever is stored is read instead of solved."""

import gc
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from statistics import fmean

from threadpoolctl import threadpool_limits

from mbotune.base.errors import InputError, RunError, SolverError
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.run_budgets import final_runs, validation_totals
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import ComparesAtEqualTime, HasCostModel, RunsInBlocks
from mbotune.tuning.records import Named, Outcome, PhaseTime, Sweep, Timed, Trial, phase_name
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.deadline import Deadline
from mbotune.tuning.search.phases.final_race import final_race
from mbotune.tuning.search.phases.racing import Racing
from mbotune.tuning.search.phases.sweeps import Sweeps
from mbotune.tuning.search.phases.validation import ValidationPlan, Wanted, total_runs
from mbotune.tuning.search.progress import Display, Tracker
from mbotune.tuning.search.queued_trials import admit_queued
from mbotune.tuning.search.run_requests import Request, Runner
from mbotune.tuning.storage.live_writer import LiveWriter
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool
from mbotune.tuning.workers.run_times import RunTimes, cost_model_of

_log = logging.getLogger(__name__)
_REFERENCE_RUNS = 10
_SAVE_SECONDS = 0.2
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def drive(
    plan: Plan, writer: LiveWriter, pool: Pool, display: Display | None = None, limit: tuple[float, float] | None = None
) -> None:
    """`limit` is the seconds that the study may take, and when they began by `time.monotonic`."""
    # The driver's matrices are small, and idle BLAS threads would spin on the workers' cores.
    with threadpool_limits(1), _rare_garbage_collection():
        try:
            outcome = _Driver(plan, writer, pool, display, limit).run()
        except (KeyboardInterrupt, SystemExit, InputError, RunError):
            with suppress(RunError):  # it may be the storage that failed
                writer.show_status({"phase": "stopped", "time left": "unknown"})
            raise
    writer.history.add(outcome)
    writer.save()


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """The driver makes many small objects that last, and workers would wait while Python goes through them."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS), *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class _Driver:
    def __init__(
        self, plan: Plan, writer: LiveWriter, pool: Pool, display: Display | None, limit: tuple[float, float] | None
    ) -> None:
        self._plan, self._writer, self._history = plan, writer, writer.history
        cost_model = cost_model_of(plan)
        self._dispatcher = Dispatcher(pool, RunTimes(cost_model), plan.header.label)
        self._tracker = Tracker(writer, self._dispatcher, display)
        self._runner = Runner(self._history, self._dispatcher, self._tracker.show)
        self._deadline = limit and Deadline(*limit, self._dispatcher)
        self._tracker.end = limit and sum(limit)
        self._next_save, self._save_seconds = 0.0, _SAVE_SECONDS if cost_model else 0.0
        self._times: dict[str, PhaseTime] = {}
        self._leader: Assignment | None = None
        self._tuned_runs = 0  # of the search over all instances, with its final race

    def run(self) -> Outcome:
        self._expect(self._intended_search_runs())
        self._make_first_run()
        self._runner.on_progress = self._save_and_show
        self._compute_references()
        header = self._history.header
        ranking, sweeps = self._tune(None)
        overall = self._tracker.trials, self._tracker.best
        group_winners = {group: self._tune(group)[0][0] for group in header.groups}
        self._tracker.trials, self._tracker.best = overall

        totals = validation_totals(self._plan.keys, header, self._tuned_runs)
        ranked = [trial.configuration for trial in ranking[: totals.top]]
        own = {group: trial.configuration for group, trial in group_winners.items()}
        rivals = self._rivals(ranked[0])
        contenders = [*ranked, *(named.configuration for named in rivals)]
        planned = ValidationPlan.of(header, totals)
        wanted = total_runs(planned.validation(contenders, own) + planned.ablation(ranked[0]))
        if self._deadline and (share := self._deadline.share_of(wanted, ranked[0])) < 1:
            _log.warning("the time limit leaves room for %.0f%% of the validation's runs", 100 * share)
            planned = ValidationPlan.of(header, totals, share)
        phases = {"validation": planned.validation(contenders, own), "ablation": planned.ablation(ranked[0])}
        requests = {phase: self._request(phase, phases[phase], priority) for priority, phase in enumerate(phases)}
        self._tracker.expect_only(self._runner.outstanding)
        for phase in filter(requests.get, requests):
            self._finish(phase, requests[phase])

        return Outcome(
            limit=self._history.header.trials,
            trials=len(self._history.trials()),
            ranking=[trial.number for trial in ranking[: totals.top]],
            group_winners={group: trial.number for group, trial in group_winners.items()},
            sweeps=sweeps,
            validation_runs=planned.runs,
            unseen_runs=planned.unseen_runs,
            ablation_runs=planned.ablation_runs if phases["ablation"] else 0,
            ablation_instances=list(planned.ablation_instances),
            rivals=rivals,
            run_times=self._modelled_times([*contenders, *(named.configuration for named in header.baselines)]),
            illustration=self._illustration(ranked[0]),
            times=self._times,
            runs_by_node=dict(self._dispatcher.runs_by_node),
        )

    def _save_and_show(self) -> None:
        """A slow solver's runs are stored at once, and a quick one's a few times a second."""
        if time.monotonic() > self._next_save:
            self._writer.save()
            self._tracker.show()
            self._next_save = time.monotonic() + self._save_seconds

    def _make_first_run(self) -> None:
        """Nothing is stored before a solver has shown that it works. A time limit needs the run's time."""
        history, context = self._history, SearchContext(self._plan, self._runner, self._writer, None)
        if history.runs or (isinstance(self._plan.solver, HasCostModel) and not self._deadline):
            return
        self._tracker.begin("first run")
        configuration = next(iter(self._plan.first_trials), history.header.standard)
        instance = context.order[0]
        self._runner.finish(self._runner.request("search", configuration, {instance: range(1)}, 0))
        if history.failures:
            raise SolverError(f"the first run failed, so the study did not start: {history.failures[0].error}")

    def _compute_references(self) -> None:
        header, method = self._history.header, self._history.header.profile.reference_method
        lacking = [index for index, record in enumerate(header.instances) if record.reference is None]
        if lacking and method:
            self._finish("reference", self._request("reference", [(method.configuration, lacking, _REFERENCE_RUNS)], 0))
            least = self._history.costs("reference", method.configuration, lacking, _REFERENCE_RUNS).min(axis=1)
            records = list(header.instances)
            for index, cost in zip(lacking, least.tolist(), strict=True):
                records[index] = records[index].model_copy(update={"reference": cost})
            self._history.change_header(instances=records)

    def _tune(self, group: str | None) -> tuple[list[Trial], list[Sweep]]:
        context, keys = SearchContext(self._plan, self._runner, self._writer, group), self._plan.keys
        if keys.strategy == "one-at-a-time":
            with self._phase("search", group):
                ranking, sweeps = Sweeps(context).run()
            self._tuned_runs = self._tuned_runs or len(context.trials) * context.budgets.full_runs
            return ranking, sweeps

        def show_leader(number: int) -> None:
            score = search.ranking.estimates.in_measure(search.ranking.effects[[number]])[0]
            self._leader = context.trials[number].configuration
            figure, trial = f"{score:.4g}{context.objective.unit}", number if whole else f"{number} of {group}"
            self._tracker.best = f"{figure} in trial {trial}: {header.label(self._leader)}"

        def on_round() -> None:
            self._tracker.trials = len(context.trials)
            for number in search.ranking.leaders(1):
                show_leader(number)

        header, whole = self._history.header, group is None
        admit = (lambda: admit_queued(self._plan, self._writer)) if whole else lambda: None
        search = Racing(context, admit, self._has_time if whole else lambda *_: True, on_round)
        with self._phase("search", group):
            search.run()
        runs = final_runs(keys, search.runs, search.bound_reached)
        if whole:
            self._tuned_runs = search.runs + runs
            self._expect(search.runs)
        with self._phase("final race", group):
            ranking = final_race(context, search.ranking, runs)
        show_leader(ranking[0].number)
        return ranking, []

    def _has_time(self, search_runs: int, trials: int) -> bool:
        """If not, the trials so far become the study's limit."""
        history, keys = self._history, self._plan.keys
        if not self._deadline or trials < max(2, history.outcome.trials if history.outcome else 0):
            return True
        final, groups = final_runs(keys, search_runs, False), len(history.header.groups)
        coming = self._runner.outstanding + max(search_runs - self._runner.requested["search"], 0)
        later = self._later_runs(search_runs + final)
        if self._deadline.allows(coming + groups * search_runs, (1 + groups) * final, later, self._leader):
            return True
        history.change_header(trials=trials)
        _log.warning("the time limit ends the search at %d trials; the export's counts repeat the study", trials)
        return False

    def _intended_search_runs(self) -> int:
        header = self._history.header
        budgets = self._plan.budgets(header.tuning)
        if self._plan.keys.strategy == "one-at-a-time":
            return budgets.search_runs or 8 * len(header.space.axes) * budgets.full_runs
        return min(2 * budgets.first_runs * header.most_trials, budgets.search_runs or 10**12)

    def _later_runs(self, tuned_runs: int) -> int:
        """Of the validation and the ablation, until the winner is known."""
        header = self._history.header
        totals = validation_totals(self._plan.keys, header, tuned_runs)
        each = max(totals.runs, 2 * len(header.tuning)) + bool(header.unseen) * max(
            totals.unseen_runs, 2 * len(header.unseen)
        )
        return (totals.top + len(header.baselines)) * each + 2 * len(header.space.axes) * totals.ablation_runs

    def _expect(self, search_runs: int) -> None:
        tuned = search_runs + final_runs(self._plan.keys, search_runs, False)
        self._tracker.expected = (1 + len(self._history.header.groups)) * tuned + self._later_runs(tuned)

    def _rivals(self, winner: Assignment) -> list[Named]:
        solver, baselines = self._plan.solver, self._history.header.baselines
        return [
            Named(name=f"{named.name} at equal time", configuration=Assignment(paced))
            for named in baselines
            if isinstance(solver, ComparesAtEqualTime) and (paced := solver.at_equal_time(named.configuration, winner))
        ]

    def _modelled_times(self, configurations: list[Assignment]) -> list[Timed]:
        solver, instances = self._plan.solver, [self._plan.instances[at] for at in self._plan.header.tuning]
        return [
            Timed(configuration=each, seconds=fmean(solver.expected_seconds(each, one) for one in instances))
            for each in dict.fromkeys(configurations)
            if isinstance(solver, HasCostModel)
        ]

    def _illustration(self, winner: Assignment) -> list[object]:
        index = self._history.header.illustrated
        trace = self._history.traces.get((winner, index))
        if isinstance(self._plan.solver, RunsInBlocks) and trace and trace.best:
            return self._plan.solver.illustrate(self._plan.instances[index], trace.best.solution)
        return []

    def _request(self, phase: str, wanted: Wanted, priority: float) -> list[Request]:
        return [
            self._runner.request(phase, each, dict.fromkeys(on, range(runs)), priority) for each, on, runs in wanted
        ]

    def _finish(self, phase: str, requests: list[Request]) -> None:
        with self._phase(phase):
            for request in requests:
                self._runner.finish(request)

    @contextmanager
    def _phase(self, phase: str, group: str | None = None) -> Iterator[None]:
        self._next_save = 0.0
        self._tracker.begin(phase_name(phase, group))
        times = self._dispatcher.times
        before = (time.perf_counter(), time.thread_time(), times.seconds, times.runs)
        yield
        self._times[phase_name(phase, group)] = PhaseTime(
            seconds=time.perf_counter() - before[0],
            driver_seconds=time.thread_time() - before[1],
            solver_seconds=times.seconds - before[2],
            runs=times.runs - before[3],
        )
