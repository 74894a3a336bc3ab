"""A study from start to end. Resuming is running it again: whatever is stored is read instead of solved."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.sizes import per_instance
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.interface import Quick, Tracing
from mbotune.tuning.records import Outcome, PhaseTime, Sweep, Trial, phase_name
from mbotune.tuning.search.ablation import ablation_steps
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.final_race import choose_finalists, final_race
from mbotune.tuning.search.joint import Search
from mbotune.tuning.search.progress import Display, Tracker
from mbotune.tuning.search.run_requests import Runner
from mbotune.tuning.search.sweeps import Sweeps
from mbotune.tuning.storage.board import Board
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool

_REFERENCE_RUNS = 10


def drive(plan: Plan, board: Board, pool: Pool, display: Display | None = None) -> None:
    # The driver's matrices are small, and idle BLAS threads would spin on the workers' cores.
    with threadpool_limits(1):
        board.contents.add(_Driver(plan, board, pool, display).run())
    board.save()


class _Driver:
    def __init__(self, plan: Plan, board: Board, pool: Pool, display: Display | None) -> None:
        self._plan, self._board, self._contents = plan, board, board.contents
        solver, instances = plan.solver, plan.instances
        estimate = (
            (lambda each, at: solver.expected_seconds(each, instances[at])) if isinstance(solver, Quick) else None
        )
        self._dispatcher = Dispatcher(pool, estimate, plan.header.label)
        self._tracker = Tracker(board, self._dispatcher, {"all": 150_000}, display)
        self._runner = Runner(self._contents, self._dispatcher, self._on_progress)
        self._times: dict[str, PhaseTime] = {}

    def _on_progress(self) -> None:
        self._board.save()
        self._tracker.show()

    def run(self) -> Outcome:
        self._compute_references()
        header, validation = self._contents.header, self._plan.keys.validation
        ranking, sweeps = self._tune(None)
        ranking = ranking[: validation.top]
        group_winners = {group: self._tune(group)[0][0] for group in header.groups}
        winner = ranking[0].configuration

        runs = per_instance(validation.runs, len(header.tuning), least=2)
        unseen_runs = per_instance(validation.unseen_runs, len(header.unseen), least=2) if header.unseen else 0
        contenders = [each.configuration for each in (*ranking, *header.baselines)]
        wanted = [(each, header.tuning, runs) for each in contenders]
        wanted += [(each, header.unseen, unseen_runs) for each in contenders if header.unseen]
        wanted += [(trial.configuration, header.groups[group], runs) for group, trial in group_winners.items()]
        self._solve("validation", wanted)

        ablation_runs = 0
        if validation.ablation_runs and winner != header.standard:
            ablation_runs = per_instance(validation.ablation_runs, len(header.tuning), least=2)
            between = [each for step in ablation_steps(header.space, header.standard, winner) for each in step[1:]]
            self._solve(
                "ablation", [(each, header.tuning, ablation_runs) for each in (header.standard, *between) if each]
            )

        illustration, trace = [], self._contents.traces.get((winner, header.illustrated))
        if isinstance(self._plan.solver, Tracing) and trace and trace.best:
            illustration = self._plan.solver.illustrate(self._plan.instances[header.illustrated], trace.best.solution)
        return Outcome(
            limit=header.trials,
            trials=len(self._contents.trials()),
            ranking=[trial.number for trial in ranking],
            group_winners={group: trial.number for group, trial in group_winners.items()},
            sweeps=sweeps,
            validation_runs=runs,
            unseen_runs=unseen_runs,
            ablation_runs=ablation_runs,
            illustration=illustration,
            times=self._times,
            runs_by_node=dict(self._dispatcher.runs_by_node),
        )

    def _compute_references(self) -> None:
        header, method = self._contents.header, self._contents.header.profile.reference_method
        lacking = [index for index, record in enumerate(header.instances) if record.reference is None]
        if lacking and method:
            self._solve("reference", [(method.configuration, lacking, _REFERENCE_RUNS)])
            least = self._contents.costs("reference", method.configuration, lacking, _REFERENCE_RUNS).min(axis=1)
            records = list(header.instances)
            for index, cost in zip(lacking, least.tolist(), strict=True):
                records[index] = records[index].model_copy(update={"reference": cost})
            self._contents.change_header(instances=records)

    def _tune(self, group: str | None) -> tuple[list[Trial], list[Sweep]]:
        arena = Arena(self._plan, self._runner, self._board, group)
        with self._phase("search", group):
            if self._plan.keys.strategy == "one-at-a-time":
                return Sweeps(arena).run()
            results = Search(arena).run()
        bound = self._plan.keys.runs
        runs = arena.sizes.final_runs if bound is None else bound - sum(table.size for table in results)
        with self._phase("final race", group):
            return final_race(arena, choose_finalists(arena, results), runs), []

    def _solve(self, phase: str, wanted: Sequence[tuple[Assignment, Sequence[int], int]]) -> None:
        with self._phase(phase):
            spans = [(each, dict.fromkeys(instances, range(runs))) for each, instances, runs in wanted]
            for request in [self._runner.request(phase, each, runs, 0) for each, runs in spans]:
                self._runner.finish(request)

    @contextmanager
    def _phase(self, phase: str, group: str | None = None) -> Iterator[None]:
        self._tracker.begin(phase_name(phase, group))
        dispatcher = self._dispatcher
        before = (time.perf_counter(), time.thread_time(), dispatcher.solver_seconds, dispatcher.runs_solved)
        yield
        self._times[phase_name(phase, group)] = PhaseTime(
            seconds=time.perf_counter() - before[0],
            driver_seconds=time.thread_time() - before[1],
            solver_seconds=dispatcher.solver_seconds - before[2],
            runs=dispatcher.runs_solved - before[3],
        )
