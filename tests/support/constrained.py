"""Solvers whose cost falls as x rises, and whose metric rises with it, so that the truth of each bound is known."""

import random

from support.simulated import simulate

EDGE = 0.6
INSTANCES = 12
FACTORS = [0.5 + (number * 0.618) % 1 for number in range(INSTANCES)]


def _factor(instance):
    return FACTORS[(instance - 1) % INSTANCES]


def _noisy(x, instance, rng):
    return 0.01 * (x / EDGE) ** 2 * _factor(instance) * INSTANCES / sum(FACTORS) * rng.uniform(0.7, 1.3)


def _heavy_tailed(x, instance, rng):
    """It spans five orders of magnitude, and a run's noise is a log-normal factor with a mean of one."""
    return 0.01 * 10 ** (5 * (x - EDGE)) * _factor(instance) * INSTANCES / sum(FACTORS) * rng.lognormvariate(-0.32, 0.8)


def _bounded(x, instance, rng):
    return 0.01 * x / EDGE * _factor(instance) / max(FACTORS) * rng.uniform(0.8, 1.0)


def _on_one_instance(x, instance, rng):
    return int(x > EDGE + 0.03 * ((instance - 1) % INSTANCES))


def _ever_more_often(x, instance, rng):
    return int(rng.random() < 2 * (x - EDGE))


def _stopping(x, instance, rng):
    """It stops as soon as it is within its tolerance, which it cannot reach beyond the edge."""
    return rng.uniform(0, 0.01) if x <= EDGE else 0.01 + (x - EDGE) * rng.uniform(0.05, 0.1)


def _resting(x, instance, rng):
    """It improves up to its tolerance and no further, unless it begins within it."""
    return min(x / 20, 0.01) if x <= EDGE else _stopping(x, instance, rng)


# Each constraint holds on the study's instances up to the edge.
CASES = {
    "mean": ("mean(gap) <= 0.01", _noisy),
    "heavy-tailed mean": ("mean(gap) <= 0.01", _heavy_tailed),
    "worst case": ("max(gap) <= 0.01", _bounded),
    "count on one instance": ("max(gap) == 0", _on_one_instance),
    "count at random": ("max(gap) == 0", _ever_more_often),
    "mean of a count at zero": ("mean(gap) <= 0", _on_one_instance),
    "worst case at a tolerance": ("max(gap) <= 0.01", _stopping),
    "mean at a tolerance": ("mean(gap) <= 0.01", _resting),
}


def constrained_study(case, seed, runs=600, others=1, default=0.2, **keys):
    """Returns the study of a case. So many `others` of its parameters change only the cost."""
    constraint, gap = CASES[case]
    names = [f"y{number}" for number in range(others)]

    def solve(values, instance, rng):
        cost = 2 - values["x"] + sum((values[name] - 0.3) ** 2 for name in names)
        return {"cost": (1 + instance % 3) * cost * rng.uniform(0.95, 1.05), "gap": gap(values["x"], instance, rng)}

    space = {name: {"min": 0.0, "max": 1.0, "default": 0.7} for name in names}
    space["x"] = {"min": 0.0, "max": 1.0, "default": default}
    keys = {"objective": {"constraints": [constraint]}} | keys
    return simulate(solve, INSTANCES, space=space, seed=seed, runs=runs, **keys)


# Metrics whose mean is nearly all from rare runs, and about as high as their rate.
SPIKES = {
    "flag": lambda rate, rng: int(rng.random() < rate),
    "spike": lambda rate, rng: rng.uniform(0, 0.002) + rng.uniform(0.5, 1.5) * (rng.random() < rate),
}


def finding_at_rate(kind, rate, seed, runs=150):
    """Returns what a study says of its first rank, where all configurations have spikes at this rate."""

    def solve(values, instance, rng):
        return {"cost": 100 - 10 * values["x"] + rng.gauss(0, 1), "gap": SPIKES[kind](rate, rng)}

    study = simulate(solve, 4, seed=seed, runs=runs, objective={"constraints": ["mean(gap) <= 0.01"]})
    return study.export()["configurations"][0]["validation"]["constraints"][0]["finding"]


# How hard an instance is. Each has a mean of one.
HARDNESS = {
    "uniform": lambda rng: rng.uniform(0, 2),
    "log-normal": lambda rng: rng.lognormvariate(-0.125, 0.5),
}


def winner_on_a_sample(hardness, instances, seed, runs=200):
    """Returns the winner's x on instances that each seed draws anew. Over all instances, the mean gap is x."""

    def solve(values, instance, rng):
        factor = HARDNESS[hardness](random.Random(f"{seed} {instance}"))
        return {"cost": 2 - values["x"] + rng.random() / 250, "gap": values["x"] * factor * rng.uniform(0.99, 1.01)}

    objective = {"constraints": [f"mean(gap) <= {EDGE}"]}
    return simulate(solve, instances, seed=seed, runs=runs, objective=objective).winner["x"]
