"""Studies on simulated machines with a flaw each: two nodes of four cores, and runs of about a second."""

import math
import random
from functools import cache

from mbotune.studies.analysis.validated import TUNING
from mbotune.studies.analysis.verdict import Verdict
from mbotune.tuning.budget.run_times import RunTimes
from mbotune.tuning.definition.results import RunResult, Status
from mbotune.tuning.definition.space import Assignment
from mbotune.tuning.driver.health.judge import NodeHealth
from mbotune.tuning.records.events import Outcome, Trial
from mbotune.tuning.records.history import History
from mbotune.tuning.records.phases import SEARCH, VALIDATION
from mbotune.tuning.records.pieces import Piece, PieceResult
from mbotune.tuning.records.recording import record
from mbotune.tuning.workers.dispatcher import Dispatcher
from support.clocked import ClockedPool, run_clocked
from support.simulated import formula_plan

RUNS = 160
TIME = {"measure": "reported-time", "cutoff": 100}
# By what a flaw multiplies a run's result, at a time on a node; None where the run crashes. `begins` is up to chance.
FLAWS = {
    "none": lambda at, node, begins: 1,
    "drift": lambda at, node, begins: 1 + at / 30,
    "a step in speed": lambda at, node, begins: 2 if at > begins else 1,
    "an outage": lambda at, node, begins: None if begins < at < begins + 5 else 1,
    "a broken node": lambda at, node, begins: None if node == "n1" else 1,
    "a slow node": lambda at, node, begins: 10 if node == "n1" else 1,
}

DEFAULTS, CHALLENGER = Assignment(x=0.2), Assignment(x=0.9)
CRASH = RunResult(math.nan, 0.05, Status.FAILED, "it crashed", error_output="starting\nno licence")


@cache
def bare_plan(is_time=False, instances=4, deterministic=False):
    objective = TIME if is_time else {}
    return formula_plan(None, instances, runs=RUNS, objective=objective, solver={"deterministic": deterministic})[0]


class Machines:
    """The real dispatcher and judge of health on simulated nodes, with no search.

    `outcome_of(piece, node, at)` gives a run's seconds, which are also its cost, or else its whole `RunResult`.
    """

    def __init__(self, outcome_of, plan=None, nodes=2, node_cores=1, history=None):
        plan = plan or bare_plan()
        self.outcome_of = outcome_of
        self.history = history or History.begun("machines", plan.header)
        self.pool = ClockedPool(
            plan, nodes * node_cores, lambda _, result: result.seconds, node_cores=node_cores, solve=self._solve
        )
        self.dispatcher = Dispatcher.of_study(plan.header, self.pool, RunTimes(None, self.pool.now), self.pool.now)
        self.health = NodeHealth(self.history, self.dispatcher, self.pool.now)

    def _solve(self, piece):
        run = self.outcome_of(piece, self.pool.node, self.pool.at)
        if not isinstance(run, RunResult):
            run = RunResult(run, run)
        return PieceResult([run.cost], run.seconds, [run])

    def make(self, configurations, runs, instances=(0,), phase=SEARCH):
        """Returns the answers that a search would be told for these runs, and stores them as it would."""
        pieces = [Piece(phase, each, 1, instance, "", runs) for each in configurations for instance in instances]
        self.dispatcher.submit(pieces)
        told = []
        while len(told) < len(pieces) * len(runs):
            assert self.pool.now() < 10_000, "some runs are never passed on"
            told += self.health.screened(self.dispatcher.wait(0.2))
        for piece, result in told:
            record(self.history, piece, result)
        return told


def validated_gain(machines, runs, losers=()):
    """Validates the challenger, which has won over the `losers`, and returns its gain as a verdict judges it."""
    instances = machines.history.header.tuning
    machines.make([DEFAULTS, CHALLENGER], range(runs), instances, VALIDATION)
    trials = [CHALLENGER, *losers]
    for number, configuration in enumerate(trials):
        machines.history.add(Trial(number=number, configuration=configuration, point=None))
    search = {"limit": None, "trials": len(trials), "ranking": [0], "group_winners": {}, "sweeps": []}
    sizes = {"validation_runs": runs, "unseen_runs": 0, "ablation_runs": 0, "scales": [1.0] * len(instances)}
    machines.history.add(Outcome(**search, **sizes, illustration=[]))
    return Verdict(machines.history).gains[TUNING, CHALLENGER, DEFAULTS]


def flawed_validation(flaw, seed, gain=0.0):
    """Returns the gain in a validation of the size that `flawed_study` has. A flaw begins while it runs."""
    rng = random.Random(seed)
    begins = rng.uniform(1.5, 5)

    def outcome_of(piece, node, at):
        factor = FLAWS[flaw](at, node, begins)
        if factor is None:
            return CRASH
        return factor * rng.lognormvariate(0, 0.1) * (1 - gain if piece.configuration == CHALLENGER else 1)

    return validated_gain(Machines(outcome_of, bare_plan(is_time=True), node_cores=4), runs=6)


def chaotic_validation(seed, gain=0.0):
    """Returns the gain in one run on each of 40 instances, where each configuration's cost is drawn afresh."""
    rng = random.Random(seed)

    def outcome_of(piece, node, at):
        return rng.lognormvariate(0, 1) * (1 - gain if piece.configuration == CHALLENGER else 1)

    return validated_gain(Machines(outcome_of, bare_plan(instances=40), node_cores=4), runs=1)


def luckiest_validation(seed):
    """Returns the gain of the luckiest of 200 equally good trials, whose validation repeats the runs that chose it."""
    rng = random.Random(seed)
    plan = bare_plan(instances=12, deterministic=True)

    def luck():
        return [rng.lognormvariate(0, 0.1) for _ in plan.instances]

    losers = [Assignment(x=number / 1000) for number in range(199)]
    costs = dict(zip([CHALLENGER, *losers], sorted((luck() for _ in range(200)), key=sum), strict=True))
    costs[DEFAULTS] = luck()
    machines = Machines(lambda piece, *_: costs[piece.configuration][piece.instance], plan)
    for configuration, (cost, *_) in costs.items():  # one run tells each trial from the others
        piece = Piece(SEARCH, configuration, 1, 0, "", range(1))
        record(machines.history, piece, PieceResult([cost], cost, [RunResult(cost, cost)]))
    return validated_gain(machines, runs=1, losers=losers)


def flawed_study(flaw, seed, gain=0.0, is_time=True, crashes_above=1.0):
    """Returns a study in which x above 0.5 saves the share `gain`, with its pool. The defaults have x = 0.2."""
    begins = random.Random(seed).uniform(2, 30)

    def cost(values, instance, rng):
        factor = FLAWS[flaw](pool.at, pool.node, begins)
        if factor is None or values["x"] > crashes_above:
            return None
        return factor * rng.lognormvariate(0, 0.1) * (1 - gain if values["x"] > 0.5 else 1)

    plan = formula_plan(cost, instances=4, runs=RUNS, seed=seed, objective=TIME if is_time else {})[0]
    pool = ClockedPool(
        plan, 8, lambda _, result: 0.05 if math.isnan(result.costs[0]) else result.costs[0], node_cores=4
    )
    return run_clocked(plan, pool, stored=False), pool


def chaotic_study(seed, gain=0.0):
    """Returns a study of a deterministic solver whose costs any change of x draws afresh."""

    def cost(values, instance, _):
        luck = random.Random(f"{seed} {instance} {values}").lognormvariate(0, 1)
        return luck * (1 - gain if values["x"] > 0.5 else 1)

    plan = formula_plan(cost, instances=40, unseen=200, runs=1000, seed=seed, solver={"deterministic": True})[0]
    return run_clocked(plan, ClockedPool(plan, 8, lambda *_: 1), stored=False)


def says_better(study):
    """Returns whether the verdict calls the winner better on either set of instances."""
    best = study.export()["configurations"][0]
    sets = (best[where] for where in ("validation", "unseen") if where in best)
    return any(each["difference_shown"] and each["gain_over_defaults"] > 0 for each in sets)
