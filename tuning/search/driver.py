"""A study from start to end. Resuming is running it again: whatever is stored is read instead of solved."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from threadpoolctl import threadpool_limits

from mbotune.solver.configuration import PAPER_CHOICE, Algorithm, Configuration, IteratedGreedy
from mbotune.solver.instance import Instance
from mbotune.solver.schedule import schedule
from mbotune.tuning.definition.plan import Plan
from mbotune.tuning.definition.sizes import per_instance
from mbotune.tuning.search.ablation import ablation_steps
from mbotune.tuning.search.arena import Arena
from mbotune.tuning.search.final_race import choose_finalists, final_race
from mbotune.tuning.search.joint import Search
from mbotune.tuning.search.progress import Display, Tracker
from mbotune.tuning.search.run_requests import REFERENCE_RUNS, Runner
from mbotune.tuning.search.sweeps import one_at_a_time
from mbotune.tuning.storage.ledger import Ledger
from mbotune.tuning.storage.records import Outcome, PhaseTime, Sweep, Trial, phase_name
from mbotune.tuning.workers.dispatcher import Dispatcher
from mbotune.tuning.workers.pool import Pool

OpenPool = Callable[[list[Instance]], AbstractContextManager[Pool]]

_MOST_OPERATIONS_SHOWN = 4000


def drive(plan: Plan, stored: Ledger, open_pool: OpenPool, display: Display | None = None) -> None:
    if stored.finished:
        return
    # The driver's matrices are small, and idle BLAS threads would spin on the workers' cores.
    with open_pool(plan.instances) as pool, threadpool_limits(1):
        stored.finish(_Driver(plan, stored, pool, display).run())


class _Driver:
    def __init__(self, plan: Plan, stored: Ledger, pool: Pool, display: Display | None) -> None:
        self._plan, self._stored = plan, stored
        self._dispatcher = Dispatcher(pool, plan.instances)
        self._tracker = Tracker(plan, stored.header.trials, display)
        self._runner = Runner(plan, stored, self._dispatcher, self._tracker)
        self._times: dict[str, PhaseTime] = {}

    def run(self) -> Outcome:
        header, validation = self._stored.header, self._plan.definition.validation
        self._compute_references()
        ranking, sweeps = self._tune(None)
        ranking = ranking[: validation.top]
        group_winners = {group: self._tune(group)[0][0] for group in header.groups}
        winner = ranking[0].configuration

        runs = per_instance(validation.runs, len(header.tuning), least=2)
        unseen_runs = per_instance(validation.unseen_runs, len(header.unseen), least=2) if header.unseen else 0
        contenders = [*(trial.configuration for trial in ranking), *header.baselines.values()]
        wanted = [(algorithm, header.tuning, runs) for algorithm in contenders]
        wanted += [(algorithm, header.unseen, unseen_runs) for algorithm in contenders if header.unseen]
        wanted += [(trial.configuration, header.groups[group], runs) for group, trial in group_winners.items()]
        self._solve("validation", wanted)

        ablation_runs = 0
        if validation.ablation_runs and winner != PAPER_CHOICE:
            ablation_runs = per_instance(validation.ablation_runs, len(header.tuning), least=2)
            between = [each for step in ablation_steps(winner) for each in (step.alone, step.so_far, step.without)]
            self._solve("ablation", [(each, header.tuning, ablation_runs) for each in (PAPER_CHOICE, *between)])

        shown = min(header.tuning, key=lambda index: self._plan.instances[index].processing.size)
        return Outcome(
            trials=header.trials,
            ranking=[trial.number for trial in ranking],
            group_winners={group: trial.number for group, trial in group_winners.items()},
            sweeps=sweeps,
            validation_runs=runs,
            unseen_runs=unseen_runs,
            ablation_runs=ablation_runs,
            scheduled_instance=shown,
            schedule=self._schedule(winner, shown, runs),
            times=self._times,
            runs_by_node=dict(self._dispatcher.runs_by_node),
        )

    def _compute_references(self) -> None:
        lacking = [index for index, record in enumerate(self._stored.header.instances) if record.reference is None]
        if lacking:
            self._solve("reference", [(IteratedGreedy(), (index,), REFERENCE_RUNS) for index in lacking])
            best = self._stored.makespans("reference", IteratedGreedy(), lacking, range(REFERENCE_RUNS)).min(axis=1)
            self._stored.set_references(dict(zip(lacking, best.tolist(), strict=True)))

    def _tune(self, group: str | None) -> tuple[list[Trial], list[Sweep]]:
        arena = Arena(self._runner, group)
        with self._phase("search", group):
            if self._plan.definition.strategy == "one-at-a-time":
                return one_at_a_time(arena)
            trials = Search(arena).run()
        bound = self._plan.definition.runs
        runs = arena.sizes.final_runs if bound is None else bound - sum(trial.makespans.size for trial in trials)
        with self._phase("final race", group):
            return final_race(arena, choose_finalists(arena, trials), runs), []

    def _solve(self, phase: str, wanted: list[tuple[Algorithm, tuple[int, ...], int]]) -> None:
        with self._phase(phase, runs=sum(len(instances) * runs for _, instances, runs in set(wanted))):
            requests = [self._runner.request(phase, each, instances, range(runs)) for each, instances, runs in wanted]
            for request in requests:
                self._runner.makespans(request)

    def _schedule(self, winner: Configuration, index: int, runs: int) -> list[tuple[str, str, float, float, float]]:
        sequence = self._stored.sequence(winner, index, range(runs))
        return list(schedule(self._plan.instances[index], sequence)[:_MOST_OPERATIONS_SHOWN])

    @contextmanager
    def _phase(self, phase: str, group: str | None = None, runs: int | None = None) -> Iterator[None]:
        self._tracker.begin(phase, group, runs)
        dispatcher = self._dispatcher
        before = (time.perf_counter(), time.process_time(), dispatcher.kernel_seconds, dispatcher.runs_solved)
        yield
        self._times[phase_name(phase, group)] = PhaseTime(
            seconds=time.perf_counter() - before[0],
            driver_seconds=time.process_time() - before[1],
            kernel_seconds=dispatcher.kernel_seconds - before[2],
            runs=dispatcher.runs_solved - before[3],
        )
