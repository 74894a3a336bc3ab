"""Studies that are used in ways that invite a false verdict. In each, x above 0.5 saves the share `gain`.

Each function returns whether the user was told "better", at any time.
"""

import contextlib
import math
import random

from mbotune.tuning.driver.reopening.reopen import opened
from support.clocked import ClockedPool, Killed, run_clocked
from support.commands import Commands, named
from support.flawed import says_better
from support.simulated import X, formula_plan


def _factor(values, gain):
    return 1 - gain if values["x"] > 0.5 else 1


class Rebuilt:
    """A solver whose costs all move with its `level`. With a `jitter`, it does not repeat its results."""

    def __init__(self, gain, jitter=None):
        self.gain, self.jitter, self.level = gain, jitter, 100

    def __call__(self, values, instance, rng):
        return (self.level + 4 * (self.jitter or rng).random()) * _factor(values, self.gain)


def rebuilt(folder, seed, gain, repeats=True, continued=False):
    solver = Rebuilt(gain, None if repeats else random.Random(seed))
    commands = Commands(folder, solver, space=X, seed=seed, runs=200)
    commands.run()
    solver.level = 95
    if continued:
        return says_better(commands.run(name="second", continue_from=["study"]))
    return says_better(commands.run(runs=400))


def rebuilt_and_continued(folder, seed, gain):
    return rebuilt(folder, seed, gain, continued=True)


def rebuilt_and_noisy(folder, seed, gain):
    return rebuilt(folder, seed, gain, repeats=False)


def luck(seed, gain):
    """Returns a cost that any change of x draws afresh on each instance, and no seed does."""

    def cost(values, instance, _):
        return random.Random(f"{seed} {instance} {values}").gauss(100, 4) * _factor(values, gain)

    return cost


def ignores_its_seed(folder, seed, gain):
    instances = named(range(1, 13))
    return says_better(
        Commands(folder, luck(seed, gain), space=X, seed=seed, instances=instances, unseen=[]).run(runs=300)
    )


def _noise(gain):
    return lambda values, instance, rng: rng.gauss(100, 4) * _factor(values, gain)


def looked_at_often(folder, seed, gain):
    """It is ended early, and then grown five times: by turns its search and its validation."""
    commands = Commands(folder, _noise(gain), space=X, seed=seed, runs=100)
    commands.run(killed_after=50)
    told = [says_better(commands.run(finish=60))]
    for runs, validated in ((100, 24), (200, 24), (200, 48), (300, 48), (300, 96)):
        study = commands.run(runs=runs, validation={"runs": validated, "unseen_runs": validated})
        told.append(says_better(study))
    return any(told)


def evaluated_on_its_own_instances(folder, seed, gain):
    """Each configuration suits some instances by luck, and the winner is the luckiest."""
    suited = luck(seed, gain)
    keys = {"space": X, "seed": seed, "instances": named(range(1, 13)), "unseen": [], "runs": 300}
    commands = Commands(folder, lambda values, instance, rng: suited(values, instance, rng) + rng.gauss(0, 1), **keys)
    commands.run()
    (pair,) = commands.evaluate(["study"], runs=36).export()["pairs"]
    return pair["difference_shown"] and pair["gain"] > 0


def redone(folder, seed, gain):
    """Without a gain, x above 0.5 is 5% cheaper and crashes at random. With one, it crashes until the mending."""
    chance, machine = random.Random(seed), {"is_mended": False}

    def cost(values, instance, rng):
        crashes = chance.random() < 0.15 if not gain else not machine["is_mended"]
        if values["x"] > 0.5 and crashes:
            return None
        return rng.gauss(100, 1) * _factor(values, gain or 0.05)

    commands = Commands(folder, cost, space=X, seed=seed, runs=120)
    commands.run()
    machine["is_mended"] = True
    return any(commands.run(redo_failed=True).summary()["outcome"] == "better" for _ in range(4))


def resumed_in_an_outage(seed, gain):
    """Returns a study that was killed at some time, and resumed while its one node still failed for a moment."""
    chance, noise = random.Random(seed), _noise(gain)
    killed_at, tail = chance.uniform(5, 45), chance.uniform(0.02, 0.3)
    outage = {"ends": 0.0}

    def cost(values, instance, rng):
        return None if pool.at < outage["ends"] else noise(values, instance, rng)

    def seconds(_, result):
        return 0.05 if math.isnan(result.costs[0]) else 1

    plan = formula_plan(cost, instances=4, runs=160, seed=seed)[0]
    history = opened("clocked", plan.header, None)
    pool = ClockedPool(plan, 4, seconds, killed_at=killed_at)
    with contextlib.suppress(Killed):
        run_clocked(plan, pool, history, stored=False)
    outage["ends"], pool = tail, ClockedPool(plan, 4, seconds)
    return run_clocked(plan, pool, history, stored=False)


def resumed_in_an_outages_tail(folder, seed, gain):
    return says_better(resumed_in_an_outage(seed, gain))


MISHAPS = {
    "The solver is rebuilt, and the study grown": rebuilt,
    "The same, with a solver that never repeats a result": rebuilt_and_noisy,
    "The solver is rebuilt, and a new study continues": rebuilt_and_continued,
    "The solver ignores its seed, undeclared": ignores_its_seed,
    "A study is finished early, and grown five times": looked_at_often,
    "Failed runs are redone four times": redone,
    "A winner is evaluated on the instances that chose it": evaluated_on_its_own_instances,
    "A study is resumed in the tail of an outage": resumed_in_an_outages_tail,
}
