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
from mbotune.tuning.definition.run_budgets import FINAL_SHARE, final_runs, scale_runs
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import ComparesAtEqualTime, HasCostModel, RunsInBlocks
from mbotune.tuning.objective import objective_of
from mbotune.tuning.records import Named, Outcome, PhaseTime, Sweep, Timed, Trial, phase_name, phase_seed
from mbotune.tuning.search import forecast
from mbotune.tuning.search.context import SearchContext
from mbotune.tuning.search.deadline import Deadline
from mbotune.tuning.search.instance_order import spread_order
from mbotune.tuning.search.phases.final_race import final_race
from mbotune.tuning.search.phases.racing import Racing
from mbotune.tuning.search.phases.sweeps import Sweeps
from mbotune.tuning.search.phases.validation import Validator
from mbotune.tuning.search.progress import Display, Tracker
from mbotune.tuning.search.queued_trials import admit_queued
from mbotune.tuning.search.run_requests import Runner
from mbotune.tuning.search.scales import ScaleRuns
from mbotune.tuning.search.spending import Spending
from mbotune.tuning.storage.study_writer import StudyWriter
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool
from mbotune.tuning.workers.run_times import RunTimes, cost_model_of

_log = logging.getLogger(__name__)
_REFERENCE_RUNS = 10  # more give a reference nearer to the optimum, and delay the search
_SAVE_SECONDS = 0.2  # between saves of a quick solver's runs: what a crash can lose, against the driver's time
# So many configurations must fail, with no run that does not, before the solver is taken to be broken. More would
# start in a space with fewer working configurations, and report a broken solver later.
_FAILED_CONFIGURATIONS = 12
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def drive(
    plan: Plan,
    writer: StudyWriter,
    pool: Pool,
    display: Display | None = None,
    limit: tuple[float, float] | None = None,
) -> None:
    """Runs a study to its end on `pool`, and stores it with its outcome through `writer`.

    `limit` is the seconds that the study may take, and when they began by `time.monotonic`.
    """
    # The driver's matrices are small, and idle BLAS threads would spin on the workers' cores.
    with threadpool_limits(1), _rare_garbage_collection():
        try:
            outcome = _Driver(plan, writer, pool, display, limit).run()
        except (KeyboardInterrupt, SystemExit, InputError, RunError):
            with suppress(RunError):  # it may be the storage that failed
                writer.save()
                writer.view.status |= {"phase": "stopped", "time left": "unknown"}
                writer.view.update(whole=True)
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
        self, plan: Plan, writer: StudyWriter, pool: Pool, display: Display | None, limit: tuple[float, float] | None
    ) -> None:
        self._plan, self._writer, self._history = plan, writer, writer.history
        cost_model = cost_model_of(plan)
        self._dispatcher = Dispatcher(pool, RunTimes(cost_model), plan.header.label, plan.header.profile.exclusive_runs)
        self._tracker = Tracker(writer, self._dispatcher, display)
        self._runner = Runner(self._history, self._dispatcher, self._tracker.show)
        self._deadline = limit and Deadline(*limit, self._dispatcher)
        self._tracker.end = limit and sum(limit)
        self._next_save, self._save_seconds = 0.0, _SAVE_SECONDS if cost_model else 0.0
        self._times: dict[str, PhaseTime] = {}
        self._leader: Assignment | None = None
        self._tuned_runs = 0  # of the search over all instances, with its final race
        self._spent: list[Spending] = []  # by each search
        self._warned_of_nodes = False

    def run(self) -> Outcome:
        self._expect(forecast.search_runs(self._plan.keys, self._history.header))
        self._make_first_run()
        self._runner.on_progress = self._save_and_show
        self._compute_references()
        header = self._history.header
        self._objective = objective_of(self._history, replaying=True)
        self._scales = ScaleRuns(self._runner, self._objective, scale_runs(self._plan.keys, header))
        ranking, sweeps = self._tune(None)
        overall = self._tracker.trials, self._tracker.best
        group_winners = {group: self._tune(group)[0][0] for group in header.groups}
        self._tracker.trials, self._tracker.best = overall

        ranked = [trial.configuration for trial in ranking]
        rivals = self._rivals(ranked[0])
        paced = [named.configuration for named in rivals]
        own = {group: trial.configuration for group, trial in group_winners.items()}
        validator = Validator(self._plan, self._runner, self._objective, self._scales, self._spent, ranked, paced, own)
        planned = validator.run(self._tuned_runs, self._deadline or None, self._phase)
        timed = [*ranked[: planned.top], *paced, *(named.configuration for named in header.baselines)]
        scales = self._objective.scales
        return Outcome(
            limit=self._history.header.trials,
            trials=len(self._history.trials()),
            ranking=[trial.number for trial in ranking[: planned.top]],
            group_winners={group: trial.number for group, trial in group_winners.items()},
            sweeps=sweeps,
            validation_runs=planned.runs,
            unseen_runs=planned.unseen_runs,
            ablation_runs=planned.ablation_runs,
            validation_instances=list(planned.instances),
            unseen_instances=list(planned.unseen_instances),
            ablation_instances=list(planned.ablation_instances),
            scales=list(map(scales.get, range(len(header.instances)))) if scales else [],
            processors=sorted(self._dispatcher.processors) if self._times_count else [],
            rivals=rivals,
            run_times=self._modelled_times(timed),
            illustration=self._illustration(ranked[0]),
            times=self._times,
            runs_by_node=dict(self._dispatcher.runs_by_node),
        )

    @property
    def _times_count(self) -> bool:
        return self._history.header.objective.is_time

    def _save_and_show(self) -> None:
        """Stores a slow solver's runs at once, and a quick one's a few times a second."""
        self._check_solver_works(_FAILED_CONFIGURATIONS)
        if self._times_count and len(processors := self._dispatcher.processors) > 1 and not self._warned_of_nodes:
            self._warned_of_nodes = True
            _log.warning("the nodes differ (%s), so times depend on where a run is made", "; ".join(sorted(processors)))
        if time.monotonic() > self._next_save:
            self._writer.save()
            self._tracker.show()
            self._writer.view.update()
            self._next_save = time.monotonic() + self._save_seconds

    def _check_solver_works(self, configurations: int) -> None:
        """Raises SolverError if so many configurations have run, and every run has failed."""
        failures = self._history.failures
        if self._history.has_only_failures and len({each.configuration for each in failures}) >= configurations:
            raise SolverError(
                f"the first run failed, as did the next {len(failures) - 1}, so the study did not start: "
                + failures[0].error
            )

    def _make_first_run(self) -> None:
        """Makes one run alone, so that a broken solver shows before anything is stored. A time limit needs its time."""
        history, header = self._history, self._history.header
        if history.runs or (isinstance(self._plan.solver, HasCostModel) and not self._deadline):
            return
        self._tracker.begin("first run")
        configuration = next(iter(self._plan.first_trials), header.standard)
        instance = spread_order(header, header.tuning, phase_seed(self._plan.keys.seed, "order"))[0]
        self._runner.finish(self._runner.request("search", configuration, {instance: range(1)}, 0))
        for failure in history.failures:
            cause = failure.error.partition("\n")[0]
            _log.warning("the first run is unsolved, as %s; other instances and configurations are tried", cause)

    def _compute_references(self) -> None:
        header, method = self._history.header, self._history.header.profile.reference_method
        lacking = [index for index, record in enumerate(header.instances) if record.reference is None]
        if lacking and method:
            runs = dict.fromkeys(lacking, range(_REFERENCE_RUNS))
            with self._phase("reference"):
                self._runner.finish(self._runner.request("reference", method.configuration, runs, 0))
            least = self._history.costs("reference", method.configuration, lacking, _REFERENCE_RUNS).min(axis=1)
            records = list(header.instances)
            for index, cost in zip(lacking, least.tolist(), strict=True):
                records[index] = records[index].model_copy(update={"reference": cost})
            self._history.change_header(instances=records)

    def _tune(self, group: str | None) -> tuple[list[Trial], list[Sweep]]:
        """Returns the best trials for a group or for all instances, best first, and the sweeps if there were any."""
        keys = self._plan.keys
        context = SearchContext(self._plan, self._runner, self._writer, self._objective, self._scales, group)
        self._spent.append(context.spending)
        if keys.strategy == "one-at-a-time":
            with self._phase("search", group):
                ranking, sweeps = Sweeps(context).run()
            self._check_solver_works(1)
            self._tuned_runs = self._tuned_runs or len(context.trials) * context.budgets.full_runs
            return ranking, sweeps

        def show_leader(number: int) -> None:
            score = search.ranking.estimates.in_measure(search.ranking.effects[[number]])[0]
            self._leader = context.trials[number].configuration
            figure, trial = f"{score:.4g}{context.objective.unit}", number if whole else f"{number} of {group}"
            self._tracker.best = f"{figure} in trial {trial}: {header.label(self._leader)}"

        def on_round() -> None:
            self._tracker.trials = len(context.trials)
            if whole and (affordable := context.spending.affordable(share=1 - FINAL_SHARE)) is not None:
                self._expect(
                    min(context.spending.runs + affordable, forecast.search_runs(self._plan.keys, self._history.header))
                )
            for number in search.ranking.leaders(1):
                show_leader(number)

        header, whole = self._history.header, group is None
        admit = (lambda: admit_queued(self._plan, self._writer)) if whole else lambda: None
        search = Racing(context, admit, self._has_time if whole else lambda *_: True, on_round)
        phases = [phase_name("search", group), phase_name("final", group), *["reference"] * whole]
        with self._runner.bounded(keys.time_budget, phases):
            with self._phase("search", group):
                search.run()
            self._check_solver_works(1)
            if not search.ranking.leaders(1):
                raise InputError(
                    f"time_budget: {keys.time_budget:g} s were spent before one configuration was measured"
                )
            searched = search.runs + context.budgets.reserved
            runs = final_runs(keys, searched, search.bound_reached)
            if whole:
                self._tuned_runs = searched + min(runs, context.spending.affordable() or runs)
                self._expect(search.runs)
            with self._phase("final race", group):
                ranking = final_race(context, search.ranking, runs)
        show_leader(ranking[0].number)
        return ranking, []

    def _has_time(self, search_runs: int, trials: int) -> bool:
        """Returns whether the time limit allows one more trial. If not, the trials so far become the study's limit."""
        history, keys = self._history, self._plan.keys
        if not self._deadline or trials < max(2, history.outcome.trials if history.outcome else 0):
            return True
        final, groups = final_runs(keys, search_runs, False), len(history.header.groups)
        coming = self._runner.outstanding + max(search_runs - self._runner.requested["search"], 0)
        later = forecast.later_runs(keys, history.header, search_runs + final)
        if self._deadline.allows(coming + groups * search_runs, (1 + groups) * final, later, self._leader):
            return True
        history.change_header(trials=trials)
        _log.warning("the time limit ends the search at %d trials; the export's counts repeat the study", trials)
        return False

    def _expect(self, search_runs: int) -> None:
        keys, header = self._plan.keys, self._history.header
        tuned = search_runs + final_runs(keys, search_runs, False)
        self._tracker.expected = (1 + len(header.groups)) * tuned + forecast.later_runs(keys, header, tuned)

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

    @contextmanager
    def _phase(self, phase: str, group: str | None = None) -> Iterator[None]:
        self._next_save = 0.0
        self._tracker.begin(phase_name(phase, group))
        self._writer.save()
        times = self._dispatcher.times
        before = (time.perf_counter(), time.thread_time(), times.seconds, times.runs)
        yield
        self._times[phase_name(phase, group)] = PhaseTime(
            seconds=time.perf_counter() - before[0],
            driver_seconds=time.thread_time() - before[1],
            solver_seconds=times.seconds - before[2],
            runs=times.runs - before[3],
        )
